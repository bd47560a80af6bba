"""Searches in wide or open boxes, which begin near the origin and go outwards."""

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.search.base import clip, widths
from bilevel_core.search.sqp import LocalResult, sqp
from bilevel_core.values import Objective

FARTHEST = 1e12
"""A variable that is still drawn outwards this far from its origin has run away."""
_WIDE = 1000  # times the origin's size; sampling copes with narrower ranges, whatever their natural scale
_GROWTH = 30  # of a window, per local search: more saves searches, and makes each less exact
_PRESSED = 0.01  # of a window: this near a face, a point may be held back by it


def origin_of(bounds: Matrix, start: Vector | None = None) -> Vector:
    """Where to begin: at `start`, else nearest to zero in a wide range and in the middle of a narrow one."""
    if start is not None:
        return start
    nearest = clip(np.zeros(len(bounds)), bounds)
    return np.where(is_wide(bounds, nearest), nearest, np.nan_to_num(bounds, posinf=0, neginf=0).mean(axis=1))


def is_wide(bounds: Matrix, origin: Vector | None = None) -> Mask:
    """Which ranges are open, or so wide that they may stand for open ones."""
    size = np.abs(clip(np.zeros(len(bounds)), bounds) if origin is None else origin)
    return widths(bounds) >= _WIDE * np.maximum(size, 1.0)


def window_around(centre: Vector, radii: Vector, bounds: Matrix) -> Matrix:
    """The part of the box within `radii` of `centre`. An infinite radius keeps a variable's range."""
    radii = np.maximum(radii, 1e-6 * np.abs(centre))
    return np.column_stack(
        [np.maximum(centre - radii, bounds[:, 0]), np.minimum(centre + radii, bounds[:, 1])]
    )


def pressed(point: Vector, window: Matrix, bounds: Matrix) -> Mask:
    """Which variables lie at or beyond a face of the window that is no bound of the box."""
    margin = _PRESSED * widths(window)
    at_face = np.column_stack([point <= window[:, 0] + margin, point >= window[:, 1] - margin])
    held: Mask = (at_face & (window != bounds)).any(axis=1)
    return held


def outward_sqp(objective: Objective, start: Vector, bounds: Matrix, radii: Vector) -> LocalResult:
    """SQP in a window around `start`, which moves and grows for as long as it holds the search back."""
    point, violation = start, np.inf
    while True:
        window = window_around(point, radii, bounds)
        found = sqp(objective, point, window, max_iterations=30, tolerance=1e-8)
        held = pressed(found.point, window, bounds)
        stays_infeasible = found.violation > 0 and found.violation >= violation
        if not held.any() or stays_infeasible or has_run_away(found.point, start, bounds).any():
            return found
        point, violation = found.point, found.violation
        radii = np.where(held, _GROWTH * widths(window), np.maximum(radii, np.abs(point - start)))


def has_run_away(point: Vector, origin: Vector, bounds: Matrix, distance: float = FARTHEST) -> Mask:
    gone = np.column_stack([origin - point, point - origin]) >= distance
    return np.asarray((gone & np.isinf(bounds)).any(axis=1))

"""What lies behind a picture of the nested loop: each level's objective, around where its search went."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.events.nested import FollowerSearch, NestedLoop, shown_variables
from bilevel_core.landscape.probe import Probe, Report, feasible, silent
from bilevel_core.landscape.slices import slice_of
from bilevel_core.landscape.window import Window
from bilevel_core.problem import Problem

_CLOSE = 0.4  # of a variable's range: a search within less is zoomed in on, and loses its context
_CLOSEST = 1e-9  # of the box: beyond it a grid would show rounding
_ON_LINE, _ON_SIDE = 121, 33


@dataclass(frozen=True, eq=False)
class Backdrop:
    """An objective in its own sense, on a grid of one variable or two. NaN where it is barred."""

    axes: tuple[Vector, ...]
    values: Array
    """With two variables, the first changes along a row."""


def leader_ranges(loop: NestedLoop, bounds: Matrix) -> Matrix:
    shown = shown_variables(len(bounds))
    return _around(np.array([search.x[shown] for search in loop.searches]), loop.leader, bounds[shown])


def follower_ranges(search: FollowerSearch, bounds: Matrix) -> Matrix:
    shown, sampling = shown_variables(len(bounds)), search.sampling
    points = np.vstack([search.points, search.y[shown]])
    return _around(points, sampling.gaussians[0] if sampling else None, bounds[shown])


def _around(points: Matrix, gaussian: Matrix | None, box: Matrix) -> Matrix:
    """Each variable's whole range, or the part around the search if that is small."""
    if gaussian is not None:
        reach = 2 * np.sqrt(gaussian[1:].diagonal())
        points = np.vstack([points, gaussian[0] - reach, gaussian[0] + reach])
    low, high, width = points.min(axis=0), points.max(axis=0), np.ptp(box, axis=1)
    middle, least = (low + high) / 2, _CLOSEST * np.where(np.isinf(width), 1.0, width)
    half = np.where(high - low > _CLOSE * width, width, 0.6 * np.maximum(high - low, least))
    return np.column_stack([np.maximum(middle - half, box[:, 0]), np.minimum(middle + half, box[:, 1])])


def leader_backdrop(
    problem: Problem, x: Vector, ranges: Matrix, lower_ranges: Matrix, report: Report = silent
) -> Backdrop:
    """F at the follower's best reply within `lower_ranges`, with the leader's other variables as in `x`."""
    variables = list(range(problem.n_upper))[shown_variables(problem.n_upper)]
    whole = np.vstack([problem.upper.bounds, problem.lower.bounds])
    part = np.vstack([problem.upper.bounds, lower_ranges])
    part[variables] = ranges
    cut = slice_of(problem, variables, x, report, Window(part, whole, problem.n_upper))
    values = np.where(cut.replies.allowed, cut.replies.F, np.nan)
    return Backdrop(cut.axes, values.reshape([len(axis) for axis in reversed(cut.axes)]))


def follower_backdrop(
    problem: Problem, search: FollowerSearch, ranges: Matrix, report: Report = silent
) -> Backdrop:
    """f at the sample's x, with the follower's other variables at its reply."""
    axes = tuple(np.linspace(low, high, _ON_LINE if len(ranges) == 1 else _ON_SIDE) for low, high in ranges)
    grid, probe = np.stack(np.meshgrid(*axes), axis=-1), Probe(problem, report)
    y = np.tile(search.y, (grid[..., 0].size, 1))
    y[:, shown_variables(problem.n_lower)] = grid.reshape(len(y), -1)
    found = probe.lower(search.x, y)
    # Hardly any point of a grid lies on an equality.
    allowed = feasible(np.maximum(found.inequalities, 0).sum(axis=1)) & np.isfinite(found.objective)
    values = np.where(allowed, probe.lower_sign * found.objective, np.nan)
    return Backdrop(axes, values.reshape(grid.shape[:-1]))

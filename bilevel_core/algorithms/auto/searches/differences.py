"""Derivatives by finite differences that stay inside the box and away from undefined points."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Indices, Matrix, Vector

_KINK_STRETCH = 10  # times the step, at which a curvature is measured again


@dataclass(slots=True, eq=False)
class Derivatives:
    """One row per variable, and the columns of a row of values."""

    slopes: Matrix
    hessian_diagonal: Matrix | None
    """Second derivatives along each variable, which central differences give unless a point is undefined."""


def differentiate(
    landscape: Landscape, point: Vector, row: Vector, step: float | Vector, central: bool
) -> Task[Derivatives]:
    size, first = len(point), np.where(point > 1 - step, -step, step)
    if central:
        second = np.where((point < step) | (first < 0), 2 * first, -first)
        offsets = np.concatenate([first, second])
    else:
        offsets = first
    variables = np.arange(len(offsets)) % size
    quotients = yield from _quotients(landscape, point, row, variables, offsets)
    if not np.isfinite(quotients[:, OBJECTIVE]).all():
        return (yield from _one_sided(landscape, point, row, quotients, first))
    if not central:
        return Derivatives(quotients, None)
    half_curvatures = (quotients[:size] - quotients[size:]) / (first - second)[:, None]
    return Derivatives(quotients[:size] - half_curvatures * first[:, None], 2 * half_curvatures)


def _quotients(
    landscape: Landscape, point: Vector, row: Vector, variables: Indices, offsets: Vector
) -> Task[Matrix]:
    points = point[None].repeat(len(offsets), axis=0)
    points[np.arange(len(offsets)), variables] += offsets
    quotients: Matrix = ((yield from landscape.nearby(point, points)) - row) / offsets[:, None]
    return quotients


def _one_sided(
    landscape: Landscape, point: Vector, row: Vector, quotients: Matrix, offsets: Vector
) -> Task[Derivatives]:
    """Difference each variable on whichever side is defined. With neither, its slope counts as zero."""
    slopes = quotients[: len(point)]
    undefined = ~np.isfinite(slopes[:, OBJECTIVE])
    retry = np.flatnonzero(undefined & (point - offsets >= 0) & (point - offsets <= 1))
    if len(retry):
        slopes[retry] = yield from _quotients(landscape, point, row, retry, -offsets[retry])
    return Derivatives(np.where(np.isfinite(slopes), slopes, 0.0), None)


def is_kinked(landscape: Landscape, point: Vector, row: Vector, diagonal: Vector, step: float) -> Task[bool]:
    """A kink inside the stencil passes for curvature, but that curvature fades with a longer step."""
    reach = _KINK_STRETCH * step
    sharpness = np.where((point > reach) & (point < 1 - reach), diagonal, 0.0)
    variable = int(sharpness.argmax())
    if sharpness[variable] * step**2 <= 100 * landscape.noise(row[OBJECTIVE]):
        return False
    offsets = np.array([reach, -reach])
    ahead, behind = yield from _quotients(landscape, point, row, np.array([variable, variable]), offsets)
    return not 0.5 * sharpness[variable] < (ahead[OBJECTIVE] - behind[OBJECTIVE]) / reach < np.inf


def lagrangian_hessian(
    landscape: Landscape, point: Vector, row: Vector, multipliers: Vector, step: float | Vector
) -> Task[Matrix | None]:
    """None if a point nearby is undefined."""
    size = len(point)
    steps = np.where(point > 1 - 2 * step, -step, step)
    moves = np.diag(steps)
    left, right = np.triu_indices(size)
    rows = yield from landscape.rows(point + np.concatenate([moves, moves[left] + moves[right]]))
    if not np.isfinite(rows[:, OBJECTIVE]).all():
        return None
    changes, count = rows - row, landscape.constraints
    rises = changes[:, OBJECTIVE] + changes[:, FIRST_CONSTRAINT:][:, :count] @ multipliers[:count]
    hessian = np.empty((size, size))
    mixed = (rises[size:] - rises[left] - rises[right]) / (steps[left] * steps[right])
    hessian[left, right] = hessian[right, left] = mixed
    return hessian

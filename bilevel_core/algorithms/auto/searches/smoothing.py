"""Local search under noise: Newton steps from differences that are wide enough to rise above it."""

import math
from collections.abc import Sequence

import numpy as np

from bilevel_core.algorithms.auto.searches.differences import differentiate, lagrangian_hessian
from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.line_search import LineSearch, Merit
from bilevel_core.algorithms.auto.searches.local_model import LocalModel
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, Minimum
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Matrix, Vector

_FIRST_STEP, _SHORTEST, _LONGEST = 0.02, 1e-5, 0.1  # of a difference: longer is less noisy, and more biased
_MAX_STEPS = 30  # more follow a curved valley further
_QUIET_STEPS = 3  # whose gain the noise hides; each still comes nearer, until the slopes are noise too
_FINAL_GAIN = 0.2  # of the noise: less locates the minimum better, by more steps
_INHERITED_STEPS = 2  # after which a Hessian is measured again
_LEAST_CURVATURE = 2  # times the noise, over one difference; less follows a flat valley faster, and astray


def smoothed_descent(
    landscape: Landscape, point: Vector, row: Vector | None, hessian: Matrix | None, known: Sequence[Minimum]
) -> Task[Minimum]:
    row = (yield from landscape.row(point)) if row is None else row
    if row[VIOLATION] == math.inf:
        return Minimum(point, row)
    merit, multipliers = Merit(landscape), np.zeros(landscape.constraints)
    noise, quiet, age = landscape.noise(row.item(OBJECTIVE)) or landscape.profile.rounding, 0, 0
    for _ in range(_MAX_STEPS):
        steps = _steps(hessian, noise, landscape.size)
        if hessian is None or age == _INHERITED_STEPS:
            measured = yield from lagrangian_hessian(landscape, point, row, multipliers, steps)
            hessian, age = _convex(measured, steps, noise), 0
        derivatives = yield from differentiate(landscape, point, row, steps, central=True)
        model = LocalModel(landscape, point, row, derivatives, steps.min())
        model.set_hessian(hessian)
        step, age = model.step(), age + 1
        merit.adapt(model, step)
        multipliers, search = (
            step.multipliers[: landscape.constraints],
            LineSearch(landscape, model, step, merit),
        )
        is_quiet = search.is_lost_in_noise()
        found = yield from (search.last_step() if is_quiet else search.run(steps.min() / 10))
        point, row = found or (point, row)
        quiet += is_quiet or found is None
        if quiet == _QUIET_STEPS or (is_quiet and merit.predicted_gain(model, step) < _FINAL_GAIN * noise):
            break
        for minimum in known:
            if np.abs(minimum.point - point).max() < minimum.radius:
                return minimum
    return Minimum(point, row, hessian=hessian, radius=float(np.median(steps)))


def _steps(hessian: Matrix | None, noise: float, size: int) -> Vector:
    """They balance a slope's noise against its bias, if curvature changes over a tenth of the box."""
    if hessian is None:
        return np.full(size, _FIRST_STEP)
    steps: Vector = np.cbrt(noise / hessian.diagonal()).clip(_SHORTEST, _LONGEST)
    return steps


def _convex(hessian: Matrix | None, steps: Vector, noise: float) -> Matrix:
    """With every curvature positive, and no smaller than the differences could have shown."""
    units = np.outer(steps, steps)
    curvatures, directions = np.linalg.eigh(0 * units if hessian is None else hessian * units)
    convex: Matrix = (directions * np.maximum(np.abs(curvatures), _LEAST_CURVATURE * noise)) @ directions.T
    return convex / units

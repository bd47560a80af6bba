"""Bounded BFGS for a stack of independent problems, which costs two batches per iteration however many."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Indices, Matrix, Vector
from bilevel_core.search.base import from_unit, to_unit
from bilevel_core.search.differences import slopes_and_curvatures
from bilevel_core.values import Values

StackedObjective: TypeAlias = Callable[[Indices, Matrix], Values]
"""Evaluates `points[i]` for problem `rows[i]`."""

_LONGEST_FIRST_STEP = 0.25
_STEP_LENGTHS = np.array([1.0, 3.0, 0.3, 0.06, 0.005])
_SETTLED = 1e-8


def iteration_cost(dimension: int) -> int:
    """Evaluations per problem and iteration."""
    return 2 * dimension + len(_STEP_LENGTHS)


def bfgs(
    evaluate: StackedObjective, starts: Matrix, values: Values, bounds: Matrix, iterations: int
) -> tuple[Matrix, Values]:
    """Descend from each start, whose `values` are known. The box is the only constraint."""
    count, size = starts.shape
    points, values = starts.copy(), values[np.arange(count)]
    inverse = np.zeros((count, size, size))
    last_move, last_slope = np.zeros((count, size)), np.zeros((count, size))
    fresh = np.ones(count, dtype=bool)
    rows = np.flatnonzero(np.isfinite(values.objective))

    def heights(probes: Array) -> Vector:
        return evaluate(rows.repeat(2 * size), from_unit(probes, bounds).reshape(-1, size)).objective

    for _ in range(iterations):
        if not len(rows):
            break
        unit, height = to_unit(points[rows], bounds), values.objective[rows]
        with np.errstate(all="ignore"):  # whatever overflows ends as a step of zero
            slope, curvature = (
                part[..., 0] for part in slopes_and_curvatures(heights, unit, height[:, None])
            )
            free = ~(((unit <= 0) & (slope > 0)) | ((unit >= 1) & (slope < 0)))
            updated = _updated(inverse[rows], last_move[rows], (slope - last_slope[rows]) * free)
            inverse[rows] = np.where(fresh[rows, None, None], _first_inverse(slope, curvature), updated)
            direction = -(inverse[rows] @ (slope * free)[:, :, None])[:, :, 0] * free
        direction = np.nan_to_num(direction, posinf=0.0, neginf=0.0)
        trials = from_unit(unit[:, None] + _STEP_LENGTHS[:, None] * direction[:, None], bounds)
        trials = trials.reshape(-1, size)
        tried = evaluate(rows.repeat(len(_STEP_LENGTHS)), trials)
        best = tried.objective.reshape(len(rows), -1).argmin(axis=1) + len(_STEP_LENGTHS) * np.arange(
            len(rows)
        )

        better = tried.objective[best] < height - 4 * np.spacing(np.abs(height))
        points[rows[better]], values[rows[better]] = trials[best[better]], tried[best[better]]
        last_move[rows], last_slope[rows] = to_unit(points[rows], bounds) - unit, slope
        stuck = np.abs(last_move[rows]).max(axis=1) < _SETTLED
        # A stale curvature estimate may be what stalls a search, so it ends only when a fresh one stalls.
        finished = stuck & fresh[rows]
        fresh[rows] = stuck
        rows = rows[~finished]
    return points, values


def _first_inverse(slope: Matrix, curvature: Matrix) -> Array:
    """Newton's step in each variable alone, kept short. It makes badly scaled variables harmless."""
    stiffness = np.maximum(np.abs(curvature), np.abs(slope) / _LONGEST_FIRST_STEP)
    stiffness = np.where(stiffness > 0, stiffness, stiffness.max(axis=1, keepdims=True))
    inverse: Array = np.eye(slope.shape[1]) / stiffness[:, None]
    return inverse


def _updated(inverse: Array, move: Matrix, change: Matrix) -> Array:
    """The BFGS update of inverse Hessians, skipped where the step showed no positive curvature."""
    agreement = np.vecdot(move, change)[:, None, None]
    weight = np.where(agreement > 0, 1 / agreement, 0.0)
    pulled, step = inverse @ change[:, :, None], move[:, :, None]
    stretch = 1 + weight * (change[:, None] @ pulled)
    updated: Array = inverse + weight * (stretch * step * step.mT - pulled * step.mT - step * pulled.mT)
    return updated

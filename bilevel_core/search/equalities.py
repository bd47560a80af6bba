"""Moves sampled points onto equality constraints, which sampling alone would never meet."""

from collections.abc import Callable
from functools import partial

import numpy as np

from bilevel_core.arrays import Array, Indices, Matrix
from bilevel_core.search.base import from_unit, to_unit
from bilevel_core.search.differences import forward_slopes
from bilevel_core.values import EQUALITY_TOLERANCE, Values

_STEP = 1e-7
_NEWTON_STEPS = 4


def onto_equalities(
    evaluate: Callable[[Indices, Matrix], Values], points: Matrix, bounds: Matrix
) -> tuple[Matrix, Values]:
    """Take least-norm Newton steps from each point, and return the moved points with their values.

    `evaluate(rows, trials)` evaluates `trials[i]` as a stand-in for `points[rows[i]]`.
    """
    points, size = points.copy(), points.shape[1]
    values = evaluate(np.arange(len(points)), points)

    def residuals(rows: Indices, probes: Array) -> Matrix:
        return evaluate(rows.repeat(size), from_unit(probes, bounds).reshape(-1, size)).equalities

    for _ in range(_NEWTON_STEPS):
        miss = np.abs(values.equalities).max(axis=1, initial=0.0)
        rows = np.flatnonzero((miss > EQUALITY_TOLERANCE) & np.isfinite(miss))
        if not len(rows):
            break
        unit, residual = to_unit(points[rows], bounds), values.equalities[rows]
        slopes = forward_slopes(partial(residuals, rows), unit, residual, _STEP)
        move = _newton_move(slopes, residual)
        pinned = ((unit <= 0) & (move < 0)) | ((unit >= 1) & (move > 0))
        points[rows] = from_unit(unit + _newton_move(slopes * ~pinned[:, :, None], residual), bounds)
        values[rows] = evaluate(rows, points[rows])
    return points, values


def _newton_move(slopes: Matrix, residual: Matrix) -> Matrix:
    move: Matrix = -(residual[:, None] @ np.linalg.pinv(slopes, rcond=1e-7))[:, 0]
    return move

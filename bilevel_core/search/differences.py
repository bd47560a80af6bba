"""Finite differences on the unit cube, for one point or a stack of them, with all probes in one batch.

`unit` has the shape (..., variables), and `here`, the finite values there, (..., values). `evaluate` maps
probes (..., probes, variables) to their values in the same order. Slopes are (..., variables, values).
No probe leaves the cube. A rise that is not finite, or that reaches `limit`, counts as zero.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from bilevel_core.arrays import Array

FORWARD_STEP = 1e-8
CENTRAL_STEP = 1e-6
"""Shorter steps lose more to rounding, and longer ones to curvature."""
_NO_RUN = 1e-300  # so that a variable with neither side has a slope of zero


def forward_slopes(
    evaluate: Callable[[Array], Array],
    unit: Array,
    here: Array,
    step: float = FORWARD_STEP,
    limit: float = np.inf,
) -> Array:
    """One probe per variable, taken backwards at an upper bound."""
    run = np.where(unit + step <= 1, step, -step)[..., None]
    there = evaluate(unit[..., None, :] + run * _axes(unit.shape[-1], 1))
    return _slopes(there.reshape(*unit.shape, -1) - here[..., None, :], run, limit)


def central_slopes(
    evaluate: Callable[[Array], Array],
    unit: Array,
    here: Array | None = None,
    limit: float = np.inf,
    step: float = CENTRAL_STEP,
) -> Array:
    """Two probes per variable. One-sided at a bound and, if `here` is given, beside an undefined point."""
    size = unit.shape[-1]
    there, runs = _both_sides(evaluate, unit, step)
    if here is not None:
        defined = np.isfinite(there).all(axis=-1, keepdims=True)
        there, runs = np.where(defined, there, here[..., None, :]), runs * defined
        runs[..., :size, :] += _NO_RUN
    rise = there[..., :size, :] - there[..., size:, :]
    return _slopes(rise, runs[..., :size, :] - runs[..., size:, :], limit)


def slopes_and_curvatures(
    evaluate: Callable[[Array], Array], unit: Array, here: Array
) -> tuple[Array, Array]:
    """The mean of each variable's one-sided slopes, and its second derivative, or zero if it lacks a side."""
    there, runs = _both_sides(evaluate, unit)
    rise = there - here[..., None, :]
    usable = np.isfinite(rise) & (np.abs(runs) > CENTRAL_STEP / 2)
    ahead, behind = np.split(_slopes(rise, np.where(usable, runs, np.inf)), 2, axis=-2)
    two_sided = np.logical_and(*np.split(usable, 2, axis=-2))
    return (ahead + behind) / (1 + two_sided), np.where(two_sided, (ahead - behind) / CENTRAL_STEP, 0.0)


def _both_sides(
    evaluate: Callable[[Array], Array], unit: Array, step: float = CENTRAL_STEP
) -> tuple[Array, Array]:
    """The values a step ahead in each variable and then a step behind, and those steps as a column."""
    runs = np.minimum(np.maximum(np.concatenate([1 - unit, -unit], axis=-1), -step), step)
    there = evaluate(unit[..., None, :] + runs[..., None] * _axes(unit.shape[-1], 2))
    return there.reshape(*runs.shape, -1), runs[..., None]


@lru_cache(maxsize=8)
def _axes(size: int, sides: int) -> Array:
    return np.tile(np.eye(size), (sides, 1))


def _slopes(rise: Array, run: Array, limit: float = np.inf) -> Array:
    slopes: Array = np.where(np.abs(rise) < limit, rise, 0.0) / run
    return slopes

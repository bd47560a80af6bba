"""The same problem in other coordinates, so that no algorithm can gain from how it happens to be written."""

from collections.abc import Callable, Collection
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Matrix, Rng
from bilevel_core.errors import InputError
from bilevel_core.problem import Function, Level, Problem

Map: TypeAlias = Callable[[Array], Array]

DISGUISES = ("shift", "shuffle", "rescale")
_LONGEST_SHIFT = 20  # longer than the benchmarks' ranges, so that the origin mostly leaves the box
_DECADES = 2  # of a scale either way; more would test rounding and not the search


def disguised(
    problem: Problem, seed: int, kinds: Collection[str] = DISGUISES, scale_objectives: bool = False
) -> Problem:
    """Each level's variables shifted with their box, shuffled, or mirrored and rescaled by 0.01 to 100.

    The optimal F and f stay, unless `scale_objectives` multiplies each by 0.01 to 100.
    """
    if problem.is_game or problem.upper.integrality.any() or problem.lower.integrality.any():
        raise InputError("A problem with whole numbers or followers in equilibrium cannot be disguised.")
    rng = np.random.default_rng([seed, 1])
    x, y = (_Coordinates(level.bounds, kinds, rng) for level in (problem.upper, problem.lower))
    factors = 10 ** rng.uniform(-_DECADES, _DECADES, 2) if scale_objectives else np.ones(2)
    upper, lower = (
        seen_through(level, own.bounds, x.original, y.original, factor, own.moved)
        for level, own, factor in zip((problem.upper, problem.lower), (x, y), factors, strict=True)
    )
    known = problem.optimum
    optimum = known and {"F": factors[0] * known.F, "f": None if known.f is None else factors[1] * known.f}
    return Problem(
        upper,
        lower,
        name=f"disguised {problem.name}",
        optimum=optimum,
        vectorized=problem.vectorized,
        ties=problem.ties,
    )


class _Coordinates:
    """One level's new box, and the maps between it and the old one."""

    def __init__(self, bounds: Matrix, kinds: Collection[str], rng: Rng) -> None:
        size = len(bounds)
        order = rng.permutation(size)
        scales = 10 ** rng.uniform(-_DECADES, _DECADES, size) * rng.choice([-1, 1], size)
        shifts = rng.uniform(-_LONGEST_SHIFT, _LONGEST_SHIFT, size)
        self._order = order if "shuffle" in kinds else np.arange(size)
        self._scales = scales if "rescale" in kinds else np.ones(size)
        self._shifts = shifts if "shift" in kinds else np.zeros(size)
        self._back, (self._low, self._high) = np.argsort(self._order), bounds.T
        self.bounds = np.sort(self.moved(bounds.T).T, axis=1)

    def moved(self, points: Array) -> Array:
        moved: Array = ((points + self._shifts) * self._scales)[..., self._order]
        return moved

    def original(self, points: Array) -> Array:
        return np.clip(points[..., self._back] / self._scales - self._shifts, self._low, self._high)


def seen_through(
    level: Level, bounds: Matrix, x_map: Map, y_map: Map, factor: float = 1.0, start_map: Map | None = None
) -> Level:
    """The level in a new box, given the maps from the new x and y to the old."""

    def mapped(function: Function | None) -> Function | None:
        return None if function is None else lambda x, y: function(x_map(x), y_map(y))

    def objective(x: Array, y: Array) -> object:
        value = level.objective(x_map(x), y_map(y))
        return value if factor == 1 else factor * value

    return Level(
        objective,
        bounds,
        inequalities=mapped(level.inequalities),
        equalities=mapped(level.equalities),
        maximize=level.maximize,
        start=None if level.start is None or start_map is None else start_map(level.start),
    )

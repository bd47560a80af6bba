"""The same problem in other coordinates, so that no algorithm can gain from how it happens to be written."""

from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Rng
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

    Whole numbers are shifted by whole numbers and not rescaled. Independent followers become one.
    The optimal F and f stay, unless `scale_objectives` multiplies each by 0.01 to 100.
    """
    if problem.is_game:
        raise InputError("A problem with followers in equilibrium cannot be disguised.")
    rng = np.random.default_rng([seed, 1])
    x, y = (_Coordinates(level, kinds, rng) for level in (problem.upper, problem.lower))
    factors = 10 ** rng.uniform(-_DECADES, _DECADES, 2) if scale_objectives else np.ones(2)
    upper, lower = (
        seen_through(level, x.original, y.original, factor, **own.variables)
        for level, own, factor in zip((problem.upper, problem.lower), (x, y), factors, strict=True)
    )
    known = problem.optimum
    optimum = known and {"F": factors[0] * known.F, "f": None if known.f is None else factors[1] * known.f}
    solver = problem.follower_solver
    return Problem(
        upper,
        lower,
        name=f"disguised {problem.name}",
        optimum=optimum,
        vectorized=problem.vectorized,
        ties=problem.ties,
        follower_solver=None if solver is None else lambda point: y.reply(solver(x.original(point))),
    )


class _Coordinates:
    """One level's new box, and the maps between it and the old one."""

    def __init__(self, level: Level, kinds: Collection[str], rng: Rng) -> None:
        bounds, size, whole = level.bounds, len(level.bounds), level.integrality
        order = rng.permutation(size)
        scales = 10 ** rng.uniform(-_DECADES, _DECADES, size) * rng.choice([-1, 1], size)
        shifts = rng.uniform(-_LONGEST_SHIFT, _LONGEST_SHIFT, size)
        self._order = order if "shuffle" in kinds else np.arange(size)
        self._scales = np.where(whole, np.sign(scales), scales) if "rescale" in kinds else np.ones(size)
        self._shifts = np.where(whole, shifts.round(), shifts) if "shift" in kinds else np.zeros(size)
        self._back, (self._low, self._high) = np.argsort(self._order), bounds.T
        self.variables: dict[str, Any] = {
            "bounds": np.sort(self.moved(bounds.T).T, axis=1),
            "names": level.names and [level.names[column] for column in self._order],
            "start": None if level.start is None else self.moved(level.start),
            "integrality": whole[self._order],
        }
        """All that a `Level` holds per variable."""

    def moved(self, points: Array) -> Array:
        moved: Array = ((points + self._shifts) * self._scales)[..., self._order]
        return moved

    def reply(self, returned: Any) -> Any:
        """What a follower_solver returned, moved if it is a point. The evaluator judges anything else."""
        try:
            point = np.atleast_1d(np.array(returned, dtype=float))
        except (TypeError, ValueError):
            return returned
        return self.moved(point) if returned is not None and point.shape == self._order.shape else returned

    def original(self, points: Array) -> Array:
        return np.clip(points[..., self._back] / self._scales - self._shifts, self._low, self._high)


def seen_through(level: Level, x_map: Map, y_map: Map, factor: float = 1.0, **changes: Any) -> Level:
    """The level with every function behind the maps from the new x and y to the old, and other `changes`."""

    def mapped(function: Function) -> Function:
        return lambda x, y: function(x_map(x), y_map(y))

    parts: dict[str, Any] = {
        name: mapped(part) if callable(part) else part for name, part in vars(level).items()
    }
    if factor != 1:
        parts["objective"] = lambda x, y: factor * level.objective(x_map(x), y_map(y))
    return Level(**parts | changes)

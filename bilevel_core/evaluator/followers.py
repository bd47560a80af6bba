"""Independent followers as one level, whose objective is the sum of theirs, each in its own direction."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from bilevel_core.arrays import Array
from bilevel_core.errors import InputError
from bilevel_core.evaluator.calling import LevelCaller
from bilevel_core.problem import Follower, Function, Level


def joined(levels: Sequence[Level]) -> tuple[Level, tuple[Follower, ...]]:
    """The whole lower level, and each follower with functions that take all of y."""
    starts = [level.start for level in levels if level.start is not None]
    if 0 < len(starts) < len(levels):
        raise InputError("Give a start to every follower, or to none.")
    ends = list(accumulate((len(level.bounds) for level in levels), initial=0))
    parts = [
        (LevelCaller(level, f"follower {at + 1}'s"), slice(ends[at], ends[at + 1]))
        for at, level in enumerate(levels)
    ]
    names = [
        (name, at + 1)
        for at, level in enumerate(levels)
        for name in level.names or [f"y{column + 1}" for column in range(ends[at], ends[at + 1])]
    ]
    are_distinct = len(dict(names)) == len(names)
    whole = _level(
        parts,
        names=[name if are_distinct else f"{name}[{number}]" for name, number in names],
        start=np.concatenate(starts) if starts else None,
    )
    return whole, tuple(
        Follower(f"Follower {at + 1}", _level([part]), part[1]) for at, part in enumerate(parts)
    )


def _level(
    parts: Sequence[tuple[LevelCaller, slice]], names: list[str] | None = None, start: Array | None = None
) -> Level:
    levels = [caller.level for caller, _ in parts]
    maximize = all(level.maximize for level in levels)

    def constraints(role: str) -> Function | None:
        having = [part for part in parts if getattr(part[0].level, role)]
        return partial(_side_by_side, having, role) if having else None

    return Level(
        partial(_sum, parts, -1 if maximize else 1),
        np.vstack([level.bounds for level in levels]),
        inequalities=constraints("inequalities"),
        equalities=constraints("equalities"),
        maximize=maximize,
        names=names,
        start=start,
        integrality=np.concatenate([level.integrality for level in levels]),
    )


def _sum(parts: Sequence[tuple[LevelCaller, slice]], sign: int, x: Array, y: Array) -> Array:
    total: Array = np.sum([caller.objective(x, y[..., own]) for caller, own in parts], axis=0)
    return sign * total


def _side_by_side(parts: Sequence[tuple[LevelCaller, slice]], role: str, x: Array, y: Array) -> Array:
    return np.hstack([caller.constraints(role, x, y[..., own]) for caller, own in parts])

"""Searches as coroutines, so that any number of them share one batch of evaluations.

A task yields the requests it waits for, and finds their `rows` filled in when it is resumed.
"""

from collections.abc import Generator, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from bilevel_core.arrays import Matrix

T = TypeVar("T")

LOWER, UPPER = LEVELS = False, True
"""A level is named by whether it is the upper one."""


@dataclass(slots=True, eq=False)
class Request:
    """Pairs to evaluate at one level, each a row (x, y) in the unit cube."""

    upper: bool
    pairs: Matrix
    rows: Matrix = field(init=False)
    """Per pair: the objective, the violation, then every constraint. All infinite where undefined."""


Task: TypeAlias = Generator[list[Request], None, T]


def evaluate(upper: bool, pairs: Matrix) -> Task[Matrix]:
    request = Request(upper, pairs)
    yield [request]
    return request.rows


def together(tasks: Iterable[Task[T]], width: int | None = None) -> Task[list[T]]:
    """Advance tasks side by side, at most `width` of them at a time, and return their results in order."""
    waiting = list(enumerate(tasks))
    results: list[Any] = [None] * len(waiting)
    while len(waiting) > 1:
        requests: list[Request] = []
        unfinished = []
        for entry in waiting[:width]:
            try:
                requests += next(entry[1])
                unfinished.append(entry)
            except StopIteration as end:
                results[entry[0]] = end.value
        waiting[:width] = unfinished
        if requests:
            yield requests
    for index, task in waiting:
        results[index] = yield from task
    return results

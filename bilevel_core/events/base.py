"""The events that any algorithm may yield."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bilevel_core.arrays import Matrix, Vector
from bilevel_core.values import Pair


@dataclass(frozen=True, eq=False)
class Event:
    """Something an algorithm reports. Objective values are minimised; the trace knows how to turn them back.

    Events are stored with saved runs, so class and field names are part of the file format, and a field
    added later needs a default. Fields hold numbers, text, None, string enums, arrays that are never edited
    afterwards, and tuples or frozen dataclasses of these.
    """

    latest_only: ClassVar[bool] = False
    """True for a snapshot that makes the earlier ones of its channel needless."""

    @property
    def channel(self) -> str | int:
        """Events of one type and channel form a series, which a trace thins on its own."""
        return ""


@dataclass(frozen=True, eq=False)
class Best(Event):
    """The answer if the run stopped now. It closes an iteration, so Step runs up to the next one."""

    pair: Pair
    contender: Pair | None = None
    """This iteration's best pair, if it is another. A run with a target also stops on it."""
    provisional: bool = False
    """The follower has not been solved for this pair, so it cannot meet a target."""


@dataclass(frozen=True, eq=False)
class Population(Event):
    """The pairs that one iteration evaluated, one row each."""

    x: Matrix
    y: Matrix
    F: Vector
    violation: Vector

    @classmethod
    def of(cls, pairs: list[Pair]) -> "Population":
        return cls(
            *(np.array([getattr(pair, part) for pair in pairs]) for part in ("x", "y", "F", "violation"))
        )


@dataclass(frozen=True, eq=False)
class Finding(Event):
    """A sentence on what the algorithm found out or did. It replaces the last one on its topic."""

    latest_only = True

    topic: str
    text: str

    @property
    def channel(self) -> str:
        return self.topic

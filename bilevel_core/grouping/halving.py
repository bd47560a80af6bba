"""The interaction test (Huang and Wang, eq. 5) on whole sets of variables, and its bisection."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array

Variables: TypeAlias = frozenset[int]


@dataclass(frozen=True)
class SetTest:
    """Does `first` interact with any of the `units`, once the variables `given` have moved?"""

    first: Variables
    units: list[Variables]
    given: Variables = frozenset()

    @property
    def second(self) -> Variables:
        return frozenset().union(*self.units)

    def corners(self) -> list[Variables]:
        """The variables that are moved at each of the four probes: neither set, one, the other, both."""
        first, second = self.given | self.first, self.given | self.second
        return [self.given, first, second, first | second]

    def halves(self) -> list["SetTest"]:
        middle = len(self.units) // 2
        return [replace(self, units=self.units[:middle]), replace(self, units=self.units[middle:])]

    def narrowed(self, interact: Iterable[bool]) -> list["SetTest"]:
        """The smaller tests that hold this one's links, given which of its `halves` interact.

        Its difference is that of one half, plus that of the other once the former has moved. So a link
        that neither half shows alone is found there.
        """
        one, other = self.halves()
        return list(compress((one, other), interact)) or [replace(other, given=self.given | one.second)]


def singletons(variables: Iterable[int]) -> list[Variables]:
    return [frozenset([variable]) for variable in sorted(variables)]


def with_moved(sets: list[Variables], base: Array, moved: Array) -> Array:
    """For each set, `base` with those variables as in `moved`. Variables are the last axis."""
    points = np.repeat(base[None], len(sets), axis=0)
    for point, variables in zip(points, map(list, sets), strict=True):
        point[..., variables] = moved[..., variables]
    return points

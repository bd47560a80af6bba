"""Landscapes that are made from others."""

import math

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE, VIOLATION, unconstrained
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.follower.ties import WeightedSum


class Relaxed(Landscape):
    """Another landscape without its constraints."""

    def __init__(self, whole: Landscape) -> None:
        self.size, self.counter, self.nested, self._whole = whole.size, whole.counter, whole.nested, whole

    @property
    def is_inexact(self) -> bool:
        return self._whole.is_inexact

    def rows(self, points: Matrix) -> Task[Matrix]:
        return self.stripped((yield from self._whole.rows(points)))

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        return self.stripped((yield from self._whole.nearby(centre, points)))

    def stripped(self, rows: Matrix) -> Matrix:
        return np.hstack([unconstrained(rows), rows[:, FIRST_CONSTRAINT + self._whole.constraints :]])


class Axis(Landscape):
    """Another landscape along one variable, through a point."""

    size = 1

    def __init__(self, whole: Landscape, through: Vector, variable: int) -> None:
        self.counter, self.nested = whole.counter, whole.nested
        self.inequalities, self.equalities = whole.inequalities, whole.equalities
        self._whole, self._through, self._variable = whole, through[None], variable

    def rows(self, points: Matrix) -> Task[Matrix]:
        placed = self._through.repeat(len(points), axis=0)
        placed[:, self._variable] = points[:, 0]
        return self._whole.rows(placed)


class BothLevels(Landscape):
    """A weighted sum of both levels' objectives, under the constraints of both."""

    def __init__(self, lower: Landscape, upper: Landscape, weights: WeightedSum) -> None:
        self._lower, self._upper, self._weights = lower, upper, weights
        self.size, self.counter = lower.size, lower.counter
        self.inequalities = lower.inequalities + upper.inequalities
        self.equalities = lower.equalities + upper.equalities

    def rows(self, points: Matrix) -> Task[Matrix]:
        return self._joined(*(yield from together([self._lower.rows(points), self._upper.rows(points)])))

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        levels = self._lower.nearby(centre, points), self._upper.nearby(centre, points)
        return self._joined(*(yield from together(levels)))

    def _joined(self, lower: Matrix, upper: Matrix) -> Matrix:
        ours, theirs = (FIRST_CONSTRAINT + level.inequalities for level in (self._lower, self._upper))
        rows = np.hstack(
            [lower[:, :ours], upper[:, FIRST_CONSTRAINT:theirs], lower[:, ours:], upper[:, theirs:]]
        )
        rows[:, OBJECTIVE] = self._weights.objective(lower[:, OBJECTIVE], upper[:, OBJECTIVE])
        rows[:, VIOLATION] += upper[:, VIOLATION]
        rows[rows[:, VIOLATION] == math.inf] = math.inf
        return rows

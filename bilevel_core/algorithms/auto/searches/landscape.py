"""What the searches see: a single-level problem on the unit cube, whichever level it comes from."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, VIOLATION, order_of
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.values import INEQUALITY_TOLERANCE

EQUALITY_TOLERANCE = 1e-7
"""Stricter than the evaluator's, so that no answer lives off the slack."""
ROUNDING = 1e-15  # the relative error of one evaluation
SNAP = 1e-13  # a point this close to a bound is put on it


@dataclass(slots=True)
class Counter:
    """Counts the evaluations spent on one part of the problem."""

    own: int = 0
    parts: tuple["Counter", ...] = ()

    @property
    def count(self) -> int:
        return self.own + sum(part.own for part in self.parts)


class Landscape:
    """An objective and constraints over `size` variables in [0, 1].

    A leader's rows may end in active-set margins, which reach zero where the follower's active set changes.
    """

    size: int
    counter: Counter
    inequalities = 0
    equalities = 0
    nested = False
    """True if each value rests on a follower's solve, which makes it dear and less exact."""

    @property
    def constraints(self) -> int:
        return self.inequalities + self.equalities

    @property
    def is_inexact(self) -> bool:
        """Whether its values are too coarse for the usual finite differences."""
        return False

    def rows(self, points: Matrix) -> Task[Matrix]:
        raise NotImplementedError

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        """Rows for finite differences around a point that has been evaluated."""
        return self.rows(points)

    def row(self, point: Vector) -> Task[Vector]:
        rows = yield from self.rows(point[None])
        row: Vector = rows[0]
        return row

    def best_of(self, points: Matrix) -> Task[tuple[Vector, Vector]]:
        """The best of these points, and its row."""
        rows = yield from self.rows(points)
        best = order_of(rows)[0]
        return points[best], rows[best]

    def noise(self, value: float) -> float:
        """The least change in the objective that means anything."""
        return abs(value) * (100 * ROUNDING if self.nested else ROUNDING)

    def with_violation(self, rows: Matrix) -> Matrix:
        """Fill in the violation of these rows from their own constraints."""
        if self.constraints:
            split = FIRST_CONSTRAINT + self.inequalities
            excess = np.maximum(rows[:, FIRST_CONSTRAINT:split] - INEQUALITY_TOLERANCE, 0.0)
            rows[:, VIOLATION] = np.add.reduce(excess, axis=1)
            if self.equalities:
                miss = np.abs(rows[:, split : split + self.equalities]) - EQUALITY_TOLERANCE
                rows[:, VIOLATION] += np.add.reduce(np.maximum(miss, 0.0), axis=1)
        return rows


def inside(points: Array) -> Array:
    """Clip to the unit cube, and put what is within rounding of a bound on it."""
    clipped: Array = np.where(points > SNAP, np.where(points < 1 - SNAP, points, 1.0), 0.0)
    return clipped

"""What the searches see: a single-level problem on the unit cube, and those that are made from others."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.searches.profiles import DIRECT, Profile
from bilevel_core.algorithms.auto.searches.rows import (
    FIRST_CONSTRAINT,
    OBJECTIVE,
    VIOLATION,
    Minimum,
    order_of,
)
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Array, Indices, Matrix, Vector
from bilevel_core.follower.ties import WeightedSum
from bilevel_core.values import INEQUALITY_TOLERANCE

EQUALITY_TOLERANCE = 1e-7
"""Stricter than the evaluator's, so that no answer lives off the slack."""
NOISE_MARGIN = 3  # deviations by which a noisy constraint may seem broken, and is kept inside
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
    profile: Profile = DIRECT
    steps: Vector | None = None
    """If any variable is whole: for each, the steps across its range, or zero if it is continuous."""
    deviations: Vector | None = None
    """If the values are noisy: the standard deviation of each column of the rows."""

    @property
    def constraints(self) -> int:
        return self.inequalities + self.equalities

    def _resemble(self, whole: "Landscape") -> None:
        self.size, self.counter, self.profile = whole.size, whole.counter, whole.profile
        self.inequalities, self.equalities = whole.inequalities, whole.equalities
        self.steps, self.deviations = whole.steps, whole.deviations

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
        rounding = abs(value) * self.profile.rounding
        return rounding if self.deviations is None else rounding + self.deviations.item(OBJECTIVE)

    def with_violation(self, rows: Matrix) -> Matrix:
        """Fill in the violation of these rows from their own constraints."""
        if self.constraints:
            split, end = self.inequalities, self.constraints
            values = rows[:, FIRST_CONSTRAINT : FIRST_CONSTRAINT + end]
            if self.equalities:
                values = np.hstack([values[:, :split], np.abs(values[:, split:]) - EQUALITY_TOLERANCE])
            if self.deviations is not None:
                values = values - NOISE_MARGIN * self.deviations[FIRST_CONSTRAINT : FIRST_CONSTRAINT + end]
            rows[:, VIOLATION] = np.add.reduce(np.maximum(values - INEQUALITY_TOLERANCE, 0.0), axis=1)
        return rows


def inside(points: Array) -> Array:
    """Clip to the unit cube, and put what is within rounding of a bound on it."""
    clipped: Array = np.where(points > SNAP, np.where(points < 1 - SNAP, points, 1.0), 0.0)
    return clipped


def unconstrained(rows: Matrix) -> Matrix:
    bare = np.zeros((len(rows), FIRST_CONSTRAINT))
    bare[:, OBJECTIVE] = rows[:, OBJECTIVE]
    bare[rows[:, OBJECTIVE] == np.inf, VIOLATION] = np.inf
    return bare


class Relaxed(Landscape):
    """Another landscape without its constraints."""

    def __init__(self, whole: Landscape) -> None:
        self._resemble(whole)
        self._whole, self.inequalities, self.equalities = whole, 0, 0

    def rows(self, points: Matrix) -> Task[Matrix]:
        return self.stripped((yield from self._whole.rows(points)))

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        return self.stripped((yield from self._whole.nearby(centre, points)))

    def stripped(self, rows: Matrix) -> Matrix:
        return np.hstack([unconstrained(rows), rows[:, FIRST_CONSTRAINT + self._whole.constraints :]])


class Section(Landscape):
    """Another landscape along some of its continuous variables, through a point."""

    def __init__(self, whole: Landscape, through: Vector, variables: Indices | list[int]) -> None:
        self._resemble(whole)
        self.size, self.steps = len(variables), None
        self._whole, self._through, self._variables = whole, through[None], variables

    def rows(self, points: Matrix) -> Task[Matrix]:
        return self._whole.rows(self._placed(points))

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        return self._whole.nearby(self._placed(centre[None])[0], self._placed(points))

    def lifted(self, minimum: Minimum, smooth: bool = True) -> Minimum:
        """As one of the whole landscape's."""
        return Minimum(self._placed(minimum.point[None])[0], minimum.row, smooth, radius=minimum.radius)

    def _placed(self, points: Matrix) -> Matrix:
        placed = self._through.repeat(len(points), axis=0)
        placed[:, self._variables] = points
        return placed


class BothLevels(Landscape):
    """A weighted sum of both levels' objectives, under the constraints of both."""

    def __init__(self, lower: Landscape, upper: Landscape, weights: WeightedSum) -> None:
        self._lower, self._upper, self._weights = lower, upper, weights
        self.size, self.counter, self.steps = lower.size, lower.counter, lower.steps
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

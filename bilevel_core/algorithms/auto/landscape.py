"""What the searches see: a single-level problem on the unit cube, whichever level it comes from."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from bilevel_core.algorithms.auto.tasks import Request, Task
from bilevel_core.arrays import Indices, Matrix, Vector
from bilevel_core.values import INEQUALITY_TOLERANCE

OBJECTIVE, VIOLATION, FIRST_CONSTRAINT = 0, 1, 2
"""The columns of a row of values. Inequalities come first, then equalities, then guides."""

EQUALITY_TOLERANCE = 1e-7
"""Stricter than the evaluator's, so that no answer lives off the slack."""
ROUNDING = 1e-15
_SAME_POINT = 1e-4

Rank: TypeAlias = tuple[float, float]


def rank_of(row: Vector) -> Rank:
    """Sorts rows by the feasibility rule, best first."""
    return row.item(VIOLATION), row.item(OBJECTIVE)


def matters(better: Rank, worse: Rank) -> bool:
    """Whether one outcome beats another by more than the solves' own error."""
    if better[0] or worse[0]:
        return better[0] < 0.99 * worse[0]
    size = abs(worse[1])
    return better[1] < worse[1] - (1e-9 + 1e-7 * min(size, 10.0) + 1e-11 * size)


def order_of(rows: Matrix) -> Indices:
    return np.lexsort((rows[:, OBJECTIVE], rows[:, VIOLATION]))


@dataclass(slots=True, eq=False)
class Minimum:
    """Where a local search ended."""

    point: Vector
    row: Vector
    smooth: bool = True
    """False if it ended at a kink, a jump or the edge of the defined region."""
    multipliers: Vector | None = None
    """Of the constraints, then of the lower and the upper bounds."""
    hessian: Matrix | None = None
    """Of the Lagrangian, as far as the search learnt it."""
    beyond: Vector | None = None
    """A point just past the guide that stopped the search, if one did."""
    outward: Vector | None = None
    """For a minimum on the edge of the defined region: a direction that leaves the region."""
    dropped: bool = False
    """The search was left shortly before the minimum, being unable to catch a better one."""
    rank: Rank = field(init=False)

    def __post_init__(self) -> None:
        self.rank = rank_of(self.row)


def is_same(one: Minimum, other: Minimum) -> bool:
    return bool(np.abs(one.point - other.point).max() < _SAME_POINT)


@dataclass(slots=True)
class Meter:
    """Counts the evaluations spent on one part of the problem."""

    own: int = 0
    parts: tuple["Meter", ...] = ()

    @property
    def count(self) -> int:
        return self.own + sum(part.own for part in self.parts)


class Landscape:
    """An objective and constraints over `size` variables in [0, 1].

    Guides are columns that stay negative within one smooth piece of the landscape and reach zero at its edge.
    """

    size: int
    meter: Meter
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


class Constraints:
    """A choice among one level's constraints, which are numbered with the inequalities first."""

    def __init__(self, upper: bool, chosen: list[int], level_inequalities: int) -> None:
        self.upper = upper
        self.chosen = sorted(chosen)
        self.level_inequalities = level_inequalities
        self.inequalities = sum(index < level_inequalities for index in chosen)
        self.equalities = len(chosen) - self.inequalities
        # The objective stands in for the violation, which is worked out from the chosen constraints.
        self.columns = np.array([OBJECTIVE, OBJECTIVE, *(FIRST_CONSTRAINT + index for index in self.chosen)])


class Slice(Landscape):
    """One level along some variables, with the others held at `context`."""

    def __init__(self, context: Vector, variables: Indices, constraints: Constraints, meter: Meter) -> None:
        self.size, self.meter = len(variables), meter
        self.inequalities, self.equalities = constraints.inequalities, constraints.equalities
        self._context, self._variables, self._chosen = context[None], variables, constraints

    def rows(self, points: Matrix) -> Task[Matrix]:
        pairs = self._context.repeat(len(points), axis=0)
        pairs[:, self._variables] = points
        self.meter.own += len(pairs)
        request = Request(self._chosen.upper, pairs)
        yield [request]
        if self._chosen.chosen:
            return self.with_violation(request.rows.take(self._chosen.columns, axis=1))
        return request.rows if request.rows.shape[1] == FIRST_CONSTRAINT else unconstrained(request.rows)


def unconstrained(rows: Matrix) -> Matrix:
    bare = np.zeros((len(rows), FIRST_CONSTRAINT))
    bare[:, OBJECTIVE] = rows[:, OBJECTIVE]
    bare[rows[:, OBJECTIVE] == np.inf, VIOLATION] = np.inf
    return bare


class Relaxed(Landscape):
    """Another landscape without its constraints."""

    def __init__(self, whole: Landscape) -> None:
        self.size, self.meter, self.nested, self._whole = whole.size, whole.meter, whole.nested, whole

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
        self.meter, self.nested = whole.meter, whole.nested
        self.inequalities, self.equalities = whole.inequalities, whole.equalities
        self._whole, self._through, self._variable = whole, through[None], variable

    def rows(self, points: Matrix) -> Task[Matrix]:
        placed = self._through.repeat(len(points), axis=0)
        placed[:, self._variable] = points[:, 0]
        return self._whole.rows(placed)

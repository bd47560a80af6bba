"""An evaluation's row of values, a local search's minimum, and how they compare."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Indices, Matrix, Vector

OBJECTIVE, VIOLATION, FIRST_CONSTRAINT = 0, 1, 2
"""The columns of a row of values. Inequalities come first, then equalities, then active-set margins."""

_ABSOLUTE_ERROR, _SOLVE_ERROR, _RELATIVE_ERROR = 1e-9, 1e-7, 1e-11
"""Of F at a solved reply. Less would restart searches for noise; more would ignore real gains."""
_SAME_POINT = 1e-4  # less keeps closer minima apart, and tracks more copies of one

Rank: TypeAlias = tuple[float, float]


def rank_of(row: Vector) -> Rank:
    """Sorts rows by the feasibility rule, best first."""
    return row.item(VIOLATION), row.item(OBJECTIVE)


def clearly_better(better: Rank, worse: Rank) -> bool:
    """Whether one outcome beats another by more than the solves' own error."""
    if better[0] or worse[0]:
        return better[0] < 0.99 * worse[0]
    size = abs(worse[1])
    return better[1] < worse[1] - (_ABSOLUTE_ERROR + _SOLVE_ERROR * min(size, 10.0) + _RELATIVE_ERROR * size)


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
    """A point just past the change of active set that stopped the search, if one did."""
    outward: Vector | None = None
    """For a minimum on the edge of the defined region: a direction that leaves the region."""
    pruned: bool = False
    """The search was ended early, being too slow to reach a better known minimum."""
    radius: float = _SAME_POINT
    """Within it, another minimum is this one."""
    rank: Rank = field(init=False)

    def __post_init__(self) -> None:
        self.rank = rank_of(self.row)


def is_same(one: Minimum, other: Minimum) -> bool:
    return bool(np.abs(one.point - other.point).max() < one.radius)


def improves(new: Minimum, old: Minimum, tolerance: float) -> bool:
    """Whether `new` is better by a margin that matters."""
    if new.rank[0] or old.rank[0]:
        return new.rank[0] < old.rank[0] * (1 - 1e-3)
    return new.rank[1] < old.rank[1] - tolerance

"""The result of a local search, and how two of them compare."""

from dataclasses import dataclass, field

import numpy as np

from bilevel_core.algorithms.auto.searches.rows import Rank, rank_of
from bilevel_core.arrays import Matrix, Vector

_SAME_POINT = 1e-4  # less keeps closer minima apart, and tracks more copies of one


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
    rank: Rank = field(init=False)

    def __post_init__(self) -> None:
        self.rank = rank_of(self.row)


def is_same(one: Minimum, other: Minimum) -> bool:
    return bool(np.abs(one.point - other.point).max() < _SAME_POINT)


def improves(new: Minimum, old: Minimum, tolerance: float) -> bool:
    """Whether `new` is better by a margin that matters."""
    if new.rank[0] or old.rank[0]:
        return new.rank[0] < old.rank[0] * (1 - 1e-3)
    return new.rank[1] < old.rank[1] - tolerance

"""Follower replies and evaluated pairs in batches, as TCEA and QBCA-2 keep them."""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from bilevel_core.arrays import Indices, Mask, Matrix, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Population
from bilevel_core.search.equalities import onto_equalities
from bilevel_core.search.quasi_newton import bfgs
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Pair, Values, ranking

_BATCH_CELLS = 1500


@dataclass(frozen=True, eq=False)
class Pairs:
    """Evaluated pairs, one row each."""

    x: Matrix
    y: Matrix
    F: Vector
    f: Vector
    violation: Vector

    @classmethod
    def evaluated(cls, box: BlackBox, x: Matrix, y: Matrix, follower: Values) -> "Pairs":
        leader = box.upper(x, y)
        return cls(x, y, leader.objective, follower.objective, leader.violation + follower.violation)

    @classmethod
    def joined(cls, *batches: "Pairs") -> "Pairs":
        return cls(
            *(np.concatenate([getattr(batch, part.name) for batch in batches]) for part in fields(cls))
        )

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice | Indices | Mask | list[int]) -> "Pairs":
        return Pairs(*(getattr(self, part.name)[rows] for part in fields(self)))

    def replaced(self, rows: Indices, others: "Pairs") -> "Pairs":
        order = np.arange(len(self))
        order[rows] = len(self) + np.arange(len(rows))
        return Pairs.joined(self, others)[order]

    def ranking(self) -> Indices:
        return ranking(self.F, self.violation)

    def pair(self, row: int) -> Pair:
        values = float(self.F[row]), float(self.f[row]), float(self.violation[row])
        return Pair(self.x[row].copy(), self.y[row].copy(), *values)

    def event(self) -> Population:
        return Population(self.x.copy(), self.y.copy(), self.F.copy(), self.violation.copy())


def batches(count: int, box: BlackBox, most: int) -> list[Indices]:
    """Rows in batches of at most `most`, and fewer for large followers, whose searches fill memory."""
    size = max(1, min(most, _BATCH_CELLS // len(box.lower_bounds)))
    return [np.arange(start, min(start + size, count)) for start in range(0, count, size)]


def polished(box: BlackBox, x: Matrix, starts: Matrix, iterations: int) -> tuple[Matrix, Values]:
    """A local follower solve from each start: BFGS on all at once, or under constraints SLSQP on each."""
    values = box.lower(x, starts)
    if not values.inequalities.size and not values.equalities.size:
        return bfgs(lambda rows, y: box.lower(x[rows], y), starts, values, box.lower_bounds, iterations)
    found = [
        sqp(partial(box.lower, choice), start, box.lower_bounds, max_iterations=iterations)
        for choice, start in zip(x, starts, strict=True)
    ]
    return np.array([result.point for result in found]), Values.joined([result.values for result in found])


def settled(box: BlackBox, pairs: Pairs, iterations: int) -> Pairs:
    """Move solved pairs onto the leader's equalities, which an x repaired for a guessed y can still miss."""
    missed = np.flatnonzero((pairs.violation > 0) & np.isfinite(pairs.violation))
    if not box.upper_has_equalities or not len(missed):
        return pairs
    starts = pairs.y[missed]

    def leader_values(rows: Indices, x: Matrix) -> Values:
        return box.upper(x, polished(box, x, starts[rows], iterations)[0])

    x, _ = onto_equalities(leader_values, pairs.x[missed], box.upper_bounds)
    return pairs.replaced(missed, Pairs.evaluated(box, x, *polished(box, x, starts, iterations)))

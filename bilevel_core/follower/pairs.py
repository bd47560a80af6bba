"""Pairs whose follower has been solved: one at a time, or in batches as TCEA and QBCA-2 keep them."""

from dataclasses import dataclass, fields

import numpy as np

from bilevel_core.arrays import Indices, Mask, Matrix, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Population
from bilevel_core.search.sqp import LocalResult
from bilevel_core.values import Pair, Values, ranking


def paired(box: BlackBox, x: Vector, reply: LocalResult) -> Pair:
    """Evaluate the leader at x and the follower's reply."""
    return Pair.of(x, reply.point, box.upper(x, reply.point), reply.values)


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

"""Among replies that the follower likes equally, finds the leader's favourite, or a pessimist's worst."""

import math

import numpy as np

from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.searches.global_search import GlobalSearch, Plan
from bilevel_core.algorithms.auto.searches.landscape import BothLevels, Counter, Landscape, unconstrained
from bilevel_core.algorithms.auto.searches.local import local_minimize, minimize_closely, refine_nonsmooth
from bilevel_core.algorithms.auto.searches.rows import (
    FIRST_CONSTRAINT,
    OBJECTIVE,
    VIOLATION,
    Rank,
    clearly_better,
    rank_of,
)
from bilevel_core.algorithms.auto.slices import Constraints, Slice
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.follower.ties import stages

_LARGE_WEIGHT, _SMALL_WEIGHT = 1e-2, 1e-4
"""Weights of F beside f, each measured by its own spread."""


def lower_constraints(blocks: list[Block]) -> Constraints:
    chosen = [index for block in blocks for index in block.constraints.indices]
    return Constraints(blocks[0].constraints.level, chosen)


class Harm(Landscape):
    """One of the leader's objective and constraints, times a negative `factor`, under no constraint."""

    def __init__(self, upper: Landscape, column: int, factor: float) -> None:
        self._resemble(upper)
        self._upper, self._column, self._factor = upper, column, factor
        self.inequalities = self.equalities = 0

    def rows(self, points: Matrix) -> Task[Matrix]:
        rows = yield from self._upper.rows(points)
        harms = unconstrained(rows)
        harms[:, OBJECTIVE] = np.where(harms[:, VIOLATION], math.inf, self._factor * rows[:, self._column])
        return harms


class TieBreaker:
    """Moves a reply along the follower's set of optima, {y : f(x, y) ≤ φ(x)}, to where F is least.

    For a pessimist it goes to where F, or failing that a constraint of the leader's, is greatest.
    """

    def __init__(
        self, blocks: list[Block], constraints: Constraints, counter: Counter, pessimistic: bool, rng: Rng
    ) -> None:
        self.blocks, self._pessimistic = blocks, pessimistic
        self._harms = [(OBJECTIVE, -1.0)]
        self.variables = np.concatenate([block.variables for block in blocks])
        self._inputs = np.concatenate([block.inputs for block in blocks])
        self._all_constraints = self._upper_constraints = constraints
        self._lower_constraints = lower_constraints(blocks)
        self._counter, self._rng = counter, rng
        self.has_helped = False
        self.spread_ratio = 0.0
        """The spread of f per unit of the spread of F."""
        self._weights = [_LARGE_WEIGHT, _SMALL_WEIGHT]
        self._hessians: dict[float, Matrix | None] = {}

    def break_ties(self, pair: Vector, row: Vector, is_near: bool) -> Task[tuple[Vector, Vector]]:
        """`pair` and its row of leader's values, or a tied pair that takes its place.

        `is_near` says that `pair` is only a finite difference away from one whose ties were broken.
        """
        if not self.spread_ratio:
            yield from self._measure(pair)
        context = self.blocks[0].context.copy()
        context[self._inputs] = pair[self._inputs]
        lower = Slice(context, self.variables, self._lower_constraints, self._counter)
        upper = Slice(pair, self.variables, self._upper_constraints, self._counter)
        start = pair[self.variables]
        optimal = (yield from lower.row(start)).item(OBJECTIVE)
        ceiling, points = (0.0, optimal + self._tolerance(optimal)), [start]
        is_rugged = self._pessimistic or lower.steps is not None
        globally = is_rugged and not is_near and any(block.traits.tied for block in self.blocks)
        for goal in [Harm(upper, *harm) for harm in self._harms] if self._pessimistic else [upper]:
            if (point := (yield from self._tied_point(lower, goal, start, ceiling, globally))) is not None:
                points.append(point)
        if len(points) == 1:
            return pair, row
        ranks = list(map(rank_of, rows := (yield from upper.rows(np.array(points)))))
        chosen = ranks.index(max(ranks) if self._pessimistic else min(ranks))
        if not chosen:
            return pair, row
        self.has_helped |= clearly_better(*sorted([ranks[0], ranks[chosen]]))
        whole, pair = Slice(pair, self.variables, self._all_constraints, self._counter), pair.copy()
        pair[self.variables] = point = points[chosen]
        return pair, rows[chosen] if upper.constraints == whole.constraints else (yield from whole.row(point))

    def _tied_point(
        self, lower: Landscape, upper: Landscape, point: Vector, ceiling: Rank, globally: bool
    ) -> Task[Vector | None]:
        *sums, last = stages(((1.0, w * self.spread_ratio) for w in self._weights), upper.constraints > 0)
        # Where f rises sharply off its optima, even the large weight leaves the reply among them.
        for weight, stage in zip(self._weights, sums, strict=True):
            both = BothLevels(lower, upper, stage)
            weighted = yield from local_minimize(both, point, hessian=self._hessians.get(weight))
            if globally and weight == _LARGE_WEIGHT:
                search = GlobalSearch(both, Plan(1.0), self._rng)
                yield from search.run([weighted])
                weighted = search.minima.best
            self._hessians[weight] = weighted.hessian
            point = (yield from refine_nonsmooth(both, weighted)).point
            if weight == _LARGE_WEIGHT and rank_of((yield from lower.row(point))) <= ceiling:
                return point
        if weighted.rank[0] == 0 and not (lower.constraints or self._pessimistic or lower.steps is not None):
            self._weights = [_SMALL_WEIGHT]
        for landscape in [BothLevels(lower, upper, last), lower] if last.keeps_upper else [lower]:
            found = yield from minimize_closely(landscape, point)
            if found.rank <= ceiling:
                return found.point
        return None

    def _tolerance(self, value: float) -> float:
        measured = [block for block in self.blocks if block.traits.tie_gap] or self.blocks
        return min(block.traits.tie_tolerance(value) for block in measured)

    def _measure(self, pair: Vector) -> Task[None]:
        """Find the spread ratio, and which of the leader's constraints depend on these variables."""
        everything = self._all_constraints
        upper = Slice(pair, self.variables, everything, self._counter)
        rows = yield from upper.rows(self._rng.random((9, upper.size)))
        rows = rows[rows[:, VIOLATION] < math.inf]
        spread = 0.0
        if len(rows) > 2:
            spread = float(np.median(rows[:, OBJECTIVE]) - rows[:, OBJECTIVE].min())
            varying = np.flatnonzero(np.ptp(rows[:, FIRST_CONSTRAINT:], axis=0))
            chosen = [everything.indices[column] for column in varying]
            self._upper_constraints = Constraints(everything.level, chosen)
            for at, column in enumerate(varying.tolist()):
                factor = (spread or 1.0) / np.ptp(rows[:, FIRST_CONSTRAINT + column])
                signs = (-1,) if column < everything.inequalities else (-1, 1)
                self._harms += [(FIRST_CONSTRAINT + at, sign * factor) for sign in signs]
        scale = min((block.traits.scale for block in self.blocks if block.traits.scale), default=0.0)
        self.spread_ratio = scale / spread if scale and spread else 1 / _SMALL_WEIGHT

"""Among replies that the follower likes equally, finds the leader's favourite."""

import math

import numpy as np

from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.landscape import (
    FIRST_CONSTRAINT,
    OBJECTIVE,
    VIOLATION,
    Constraints,
    Landscape,
    Meter,
    Slice,
    rank_of,
)
from bilevel_core.algorithms.auto.local import settle, sharpen
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Rng, Vector

_NUDGE = 1e-4
"""The weight of F beside f, each measured by its own spread."""


class Blend(Landscape):
    """A weighted sum of both levels' objectives, under the constraints of both."""

    def __init__(self, lower: Landscape, upper: Landscape, lower_weight: float, upper_weight: float) -> None:
        self._lower, self._upper, self._weights = lower, upper, (lower_weight, upper_weight)
        self.size, self.meter = lower.size, lower.meter
        self.inequalities = lower.inequalities + upper.inequalities
        self.equalities = lower.equalities + upper.equalities

    def rows(self, points: Matrix) -> Task[Matrix]:
        lower, upper = yield from together([self._lower.rows(points), self._upper.rows(points)])
        ours, theirs = (FIRST_CONSTRAINT + level.inequalities for level in (self._lower, self._upper))
        rows = np.hstack(
            [lower[:, :ours], upper[:, FIRST_CONSTRAINT:theirs], lower[:, ours:], upper[:, theirs:]]
        )
        rows[:, OBJECTIVE] = self._weights[0] * lower[:, OBJECTIVE] + self._weights[1] * upper[:, OBJECTIVE]
        rows[:, VIOLATION] += upper[:, VIOLATION]
        rows[rows[:, VIOLATION] == math.inf] = math.inf
        return rows


def lower_constraints(blocks: list[Block]) -> Constraints:
    chosen = [index for block in blocks for index in block.constraints.chosen]
    return Constraints(False, chosen, blocks[0].constraints.level_inequalities)


class Slider:
    """Moves a reply along the follower's set of optima, {y : f(x, y) ≤ φ(x)}, to where F is least.

    The constraint f ≤ φ has no interior and no slope, so it is not given to SQP as it stands. A small
    multiple of F is added to f instead, and taken away again; the result counts only if f is back at φ.
    """

    def __init__(self, blocks: list[Block], constraints: Constraints, meter: Meter, rng: Rng) -> None:
        self.blocks = blocks
        self.variables = np.concatenate([block.variables for block in blocks])
        self._inputs = np.concatenate([block.inputs for block in blocks])
        self._upper_constraints, self._lower_constraints = constraints, lower_constraints(blocks)
        self._meter, self._rng = meter, rng
        self._weight: float | None = None
        self._hessian: Matrix | None = None

    def slide(self, pair: Vector, row: Vector, weight: float = _NUDGE) -> Task[tuple[Vector, Vector]]:
        """`pair` and its row of leader's values, or a tied pair that the leader prefers."""
        context = self.blocks[0].context.copy()
        context[self._inputs] = pair[self._inputs]
        lower = Slice(context, self.variables, self._lower_constraints, self._meter)
        upper = Slice(pair, self.variables, self._upper_constraints, self._meter)
        start = pair[self.variables]
        optimal = (yield from lower.row(start)).item(OBJECTIVE)
        ceiling = 0.0, optimal + min(self._tolerances(optimal))
        if self._weight is None:
            self._weight = yield from self._exchange_rate(upper)
        blend = Blend(lower, upper, 1.0, weight * self._weight)
        nudged = yield from settle(blend, start, hessian=self._hessian)
        self._hessian = nudged.hessian
        nudged = yield from sharpen(blend, nudged)
        for landscape in [Blend(lower, upper, 1.0, 0.0), lower] if upper.constraints else [lower]:
            found = yield from sharpen(landscape, (yield from settle(landscape, nudged.point)))
            if found.rank <= ceiling:
                new_row = yield from upper.row(found.point)
                if rank_of(new_row) < rank_of(row):
                    pair, row = pair.copy(), new_row
                    pair[self.variables] = found.point
                break
        return pair, row

    def _tolerances(self, value: float) -> list[float]:
        scaled = [block for block in self.blocks if block.scale] or self.blocks
        return [block.tie_tolerance(value) for block in scaled]

    def _exchange_rate(self, upper: Landscape) -> Task[float]:
        """The spread of f per unit of the spread of F."""
        values = (yield from upper.rows(self._rng.random((9, upper.size))))[:, OBJECTIVE]
        values = values[np.isfinite(values)]
        spread = float(np.median(values) - values.min()) if len(values) else 0.0
        scale = min((block.scale for block in self.blocks if block.scale), default=0.0)
        return scale / spread if scale and spread else 1 / _NUDGE

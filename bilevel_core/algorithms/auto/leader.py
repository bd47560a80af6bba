"""One group as the leader sees it: F as a function of x alone, with the follower's reply inside."""

import math
from collections import deque
from itertools import compress, islice

import numpy as np

from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.outcomes import Outcome, ReplySelector
from bilevel_core.algorithms.auto.replies import Effort, Reply
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.landscape import Counter, Landscape
from bilevel_core.algorithms.auto.searches.profiles import DIRECT, INEXACT, NESTED
from bilevel_core.algorithms.auto.searches.rows import order_of, rank_of
from bilevel_core.algorithms.auto.slices import Constraints, Slice
from bilevel_core.algorithms.auto.structure import Part
from bilevel_core.algorithms.auto.tasks import UPPER, Task, together
from bilevel_core.arrays import Matrix, Rng, Vector

_MAX_OUTCOMES = 300  # cached; more save solves and take memory
_SHOWN = 40  # recent outcomes kept for the charts
_MAX_COMPARISONS = 4  # nearby x tested for a wrong reply, at one or two evaluations each
_OTHER_BASIN = 0.05  # replies further apart than this count as different minima
_NUMBERS_AT_ONCE = 2_000_000  # bounds the memory of one batch of finite differences


class Group(Landscape):
    """The landscape of an independent part of the problem. It keeps the best outcome that it has seen."""

    def __init__(
        self, part: Part, blocks: list[Block], scheduler: Scheduler, context: Vector, rng: Rng
    ) -> None:
        self.blocks, self.context = blocks, context
        self.variables = np.array(sorted(part.variables))
        self.x_indices = self.variables[self.variables < scheduler.n_upper]
        self.own_constraints = Constraints(scheduler.levels[UPPER], part.constraints)
        self.counter = Counter(parts=tuple(block.counter for block in blocks))
        self._level = Slice(context, self.variables, self.own_constraints, self.counter)
        self.selector = ReplySelector(self._level, blocks, scheduler.pessimistic, rng)
        self.size, self.has_integers = len(self.x_indices), self._level.steps is not None
        # The user's solver stops at its own tolerance.
        self.profile = NESTED if blocks else INEXACT if scheduler.size == scheduler.n_upper else DIRECT
        if self._level.steps is not None and self._level.steps[: self.size].any():
            self.steps = self._level.steps[: self.size]
        self.inequalities = self._level.inequalities + self.selector.follower_constrained
        self.equalities = self._level.equalities
        self.best: Outcome | None = None
        self.recent: deque[Outcome] = deque(maxlen=_SHOWN)
        self._tie_trials = 2
        self._outcomes: dict[bytes, Outcome] = {}

    def rows(self, points: Matrix) -> Task[Matrix]:
        if not self.blocks:
            return (yield from self._plain_rows(points))
        outcomes = yield from together(self.outcome(point) for point in points)
        return np.array([outcome.row for outcome in outcomes])

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        if not self.blocks:
            return (yield from self._level.rows(points))
        if self.deviations is not None:
            return (yield from self.rows(points))
        base = yield from self.outcome(centre)
        yield from together(map(Block.measure_hessian, self.blocks, base.replies, base.chosen))
        width = max(_NUMBERS_AT_ONCE // (len(self.context) * len(self.variables)), 1)
        rows = yield from together((self._sensitivity_row(base, point) for point in points), width)
        return np.array(rows)

    def outcome(self, point: Vector) -> Task[Outcome]:
        if (outcome := self._outcomes.get(point.tobytes())) is not None:
            return outcome
        pair = self._placed(point)
        replies = yield from self.replies(pair)
        outcome = yield from self.selector.outcome(pair, replies)
        if self._is_best(outcome) and any(map(Block.needs_survey, self.blocks, replies)):
            before = [reply.minima[:] for reply in replies]
            yield from together(
                block.reply(reply.x, Effort.SURVEY)
                for block, reply in zip(self.blocks, replies, strict=True)
                if block.needs_survey(reply)
            )
            if before != [reply.minima for reply in replies]:
                outcome = yield from self.selector.outcome(pair, replies)
        untried = self.selector.tie_breaker is None and self._tie_trials
        if untried and any(len(tied) > 1 for tied in self.selector.ties(replies)):
            self._tie_trials -= 1
            outcome = yield from self.selector.try_tie_breaking(outcome, starts=2)
        self._record(point, outcome)
        return outcome

    def replies(self, pair: Vector, effort: Effort = Effort.LOCAL) -> Task[list[Reply]]:
        return together(block.reply(pair[block.inputs], effort) for block in self.blocks)

    def proposed(self, proposal: Vector) -> Task[Outcome]:
        """The outcome at a pair's x, where the follower is also shown the pair's y."""
        replies = yield from self.replies(proposal)
        yield from together(
            block.consider(reply, proposal[block.variables])
            for block, reply in zip(self.blocks, replies, strict=True)
        )
        outcome = yield from self.selector.outcome(self._placed(proposal[self.x_indices]), replies)
        self._record(proposal[self.x_indices], outcome)
        return outcome

    def verified(self, point: Vector, effort: Effort) -> Task[Outcome]:
        """The outcome at `point` after a global search for the reply and for ties. It is not recorded."""
        pair = self._placed(point)
        outcome = yield from self.selector.outcome(pair, (yield from self.replies(pair, effort)))
        starts = 4 if effort == Effort.THOROUGH else 2
        # A leader's constraint that the reply just misses may be met by one that is as good within rounding.
        everywhere = effort == Effort.THOROUGH and outcome.rank[0] > 0
        return (yield from self.selector.try_tie_breaking(outcome, starts, everywhere))

    def misleading_blocks(self, best: Outcome) -> Task[list[Block]]:
        """The blocks whose wrong replies near `best` have made a better x look worse.

        A wrong reply that makes F look worse is never part of the best pair, so nothing else verifies it.
        """
        nearest = sorted(
            self._outcomes.values(), key=lambda other: np.abs(other.point - best.point)[: self.size].sum()
        )
        verdicts = yield from together(self._has_misled(at, best, nearest) for at in range(len(self.blocks)))
        return list(compress(self.blocks, verdicts))

    def _has_misled(self, index: int, best: Outcome, others: list[Outcome]) -> Task[bool]:
        """Whether, at a nearby x, both levels would rather have this block reply as it does in `best`."""
        block, point = self.blocks[index], best.chosen[index].point
        if not (block.traits.disagree and len(block.inputs)):
            return False
        apart = (other for other in others if np.abs(other.chosen[index].point - point).max() > _OTHER_BASIN)
        for other in islice(apart, _MAX_COMPARISONS):
            if (yield from block.prefers(point, other.replies[index])):
                pair = other.pair
                pair[block.variables] = point
                if rank_of((yield from self._level.row(pair[self.variables]))) < best.rank:
                    return True
        return False

    def restart_from(self, outcome: Outcome) -> None:
        """Forget all other outcomes, whose replies may be wrong."""
        self._outcomes, self.best = {}, None
        self._record(outcome.point[: self.size], outcome)

    def expire(self) -> None:
        """Every x is to be solved again."""
        self._outcomes = {}
        for block in self.blocks:
            block.expire()

    def _placed(self, point: Vector) -> Vector:
        pair = self.context.copy()
        pair[self.x_indices] = point
        return pair

    def _plain_rows(self, points: Matrix) -> Task[Matrix]:
        rows = yield from self._level.rows(points)
        best = order_of(rows)[0] if len(rows) > 1 else 0
        outcome = Outcome(self._level, points[best].copy(), rows[best].copy(), [], [])
        self.recent.append(outcome)
        if self._is_best(outcome):
            self.best = outcome
        return rows

    def _is_best(self, outcome: Outcome) -> bool:
        return self.best is None or outcome.rank < self.best.rank

    def _record(self, point: Vector, outcome: Outcome) -> None:
        if len(self._outcomes) >= _MAX_OUTCOMES:
            del self._outcomes[next(iter(self._outcomes))]
        self._outcomes[point.tobytes()] = outcome
        self.recent.append(outcome)
        if self.selector.tie_breaker is not None:
            outcome.set_warm_starts()
        if self._is_best(outcome):
            self.best = outcome
            is_exact = all(minimum.smooth or len(minimum.point) == 1 for minimum in outcome.chosen)
            if self.blocks:
                self.profile = (
                    NESTED if is_exact and self.blocks[0].constraints.level.profile is DIRECT else INEXACT
                )

    def _sensitivity_row(self, base: Outcome, point: Vector) -> Task[Vector]:
        pair, chosen = self._placed(point), base.chosen[:]
        moved = pair != base.pair
        affected = {index: block for index, block in enumerate(self.blocks) if moved[block.inputs].any()}
        minima = yield from together(
            block.sensitivity_step(base.replies[index], chosen[index], pair[block.inputs])
            for index, block in affected.items()
        )
        for index, minimum in zip(affected, minima, strict=True):
            chosen[index] = minimum
        if any(minimum.rank[0] for minimum in minima) and not any(m.rank[0] for m in base.chosen):
            return np.full(len(base.row), math.inf)  # past the edge of the x that have a reply
        return (yield from self.selector.outcome(pair, base.replies, chosen)).row

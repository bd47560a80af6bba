"""The leader's values at the follower's replies."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.replies import Reply
from bilevel_core.algorithms.auto.searches.rows import (
    FIRST_CONSTRAINT,
    OBJECTIVE,
    VIOLATION,
    Minimum,
    Rank,
    clearly_better,
    order_of,
    rank_of,
)
from bilevel_core.algorithms.auto.slices import Slice
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.algorithms.auto.ties import TieBreaker
from bilevel_core.arrays import Rng, Vector


@dataclass(eq=False)
class Outcome:
    """A choice of the leader's with its reply. `point` holds only the group's variables, x first."""

    level: Slice
    point: Vector
    row: Vector
    replies: list[Reply]
    chosen: list[Minimum]

    @property
    def pair(self) -> Vector:
        return self.level.placed(self.point)

    @property
    def rank(self) -> Rank:
        return rank_of(self.row)

    def set_warm_starts(self) -> None:
        """Let the replies at neighbouring x start from the tied ones chosen here."""
        for reply, minimum in zip(self.replies, self.chosen, strict=True):
            reply.warm_start = minimum.point


class ReplySelector:
    """Evaluates one group's upper level at the follower's replies, with their ties broken.

    Where the follower has constraints, its least violation is one more inequality of the leader's.
    """

    def __init__(self, level: Slice, blocks: list[Block], pessimistic: bool, rng: Rng) -> None:
        self._level, self._blocks, self.pessimistic, self._rng = level, blocks, pessimistic, rng
        self.follower_constrained = any(block.constraints.indices for block in blocks)
        self._has_margins = level.size - sum(len(block.variables) for block in blocks) > 1
        """Only a leader of several variables uses the active-set margins."""
        is_exact = bool(blocks) and blocks[0].constraints.level.deviations is None
        self.tie_breaker = self._new_tie_breaker(blocks) if pessimistic and is_exact else None
        """Set once moving along tied replies has improved F. A pessimist cannot wait for that."""
        self.broke_ties = False

    def outcome(
        self,
        pair: Vector,
        replies: list[Reply],
        chosen: list[Minimum] | None = None,
        tie_breaker: TieBreaker | None = None,
    ) -> Task[Outcome]:
        """The outcome at the `chosen` minima, by default those that the reading of ties picks."""
        choose, pair = chosen is None, pair.copy()
        chosen = [reply.minima[0] for reply in replies] if chosen is None else chosen[:]
        for block, minimum in zip(self._blocks, chosen, strict=True):
            pair[block.variables] = minimum.point
        row = yield from self._level.row(pair[self._level.variables])
        lower_violation = sum(minimum.rank[0] for minimum in chosen)
        if choose and not lower_violation:
            row = yield from self._choose_among_ties(pair, row, replies, chosen)
        if (tie_breaker := tie_breaker or self.tie_breaker) is not None and not lower_violation:
            pair, row = yield from tie_breaker.break_ties(pair, row, is_near=not choose)
            self.broke_ties |= self.pessimistic and tie_breaker.has_helped
            for index, block in enumerate(self._blocks):
                if block in tie_breaker.blocks:
                    chosen[index] = replace(chosen[index], point=pair[block.variables])
        row = self._whole_row(row, lower_violation, chosen)
        return Outcome(self._level, pair[self._level.variables], row, replies, chosen)

    def ties(self, replies: list[Reply]) -> list[list[Minimum]]:
        return list(map(Block.ties, self._blocks, replies))

    def try_tie_breaking(self, outcome: Outcome, starts: int, everywhere: bool = False) -> Task[Outcome]:
        """Break ties from several tied replies. If that helps any of them, do so for all later replies."""
        blocks = [block for block in self._blocks if block.traits.tied or everywhere]
        if self.pessimistic or not blocks or any(minimum.rank[0] for minimum in outcome.chosen):
            return outcome
        tie_breaker = self._new_tie_breaker(blocks)
        ties = self.ties(outcome.replies)
        turns = range(min(starts, max(map(len, ties))))
        origins = [[tied[turn % len(tied)] for tied in ties] for turn in turns]
        results = yield from together(
            self.outcome(outcome.pair, outcome.replies, origin, tie_breaker) for origin in origins
        )
        best = min(outcome, *results, key=lambda found: found.rank)
        if tie_breaker.has_helped and (best.rank[0] == 0 or not everywhere):
            self.tie_breaker, self.broke_ties = tie_breaker, True
            for block in blocks:
                block.traits.continuum = True
            best.set_warm_starts()
        return best

    def _new_tie_breaker(self, blocks: list[Block]) -> TieBreaker:
        return TieBreaker(blocks, self._level.chosen, self._level.counter, self.pessimistic, self._rng)

    def _choose_among_ties(
        self, pair: Vector, row: Vector, replies: list[Reply], chosen: list[Minimum]
    ) -> Task[Vector]:
        """Try each block's equal minima in turn, editing `pair` and `chosen`."""
        for index, (block, reply) in enumerate(zip(self._blocks, replies, strict=True)):
            if len(reply.minima) < 2 or not (others := block.ties(reply)[1:]):
                continue
            trials = np.tile(pair, (len(others), 1))
            trials[:, block.variables] = [other.point for other in others]
            rows = yield from self._level.rows(trials[:, self._level.variables])
            best = order_of(rows)[-1 if self.pessimistic else 0]
            ranks = (rank_of(rows[best]), rank_of(row))[:: -1 if self.pessimistic else 1]
            if ranks[0] < ranks[1]:
                self.broke_ties |= clearly_better(*ranks)
                pair[:], row, chosen[index] = trials[best], rows[best], others[best]
        return row

    def _whole_row(self, row: Vector, lower_violation: float, chosen: list[Minimum]) -> Vector:
        parts = [row]
        if self.follower_constrained:
            split = FIRST_CONSTRAINT + self._level.inequalities
            parts = [row[:split], np.array([lower_violation]), row[split:]]
        if self._has_margins:
            replies = zip(self._blocks, chosen, strict=True)
            parts += [block.active_set_margins(minimum) for block, minimum in replies if len(block.inputs)]
        whole = np.concatenate(parts)
        whole[VIOLATION] += lower_violation
        if whole[VIOLATION] == math.inf:
            whole[OBJECTIVE:] = math.inf
        return whole

"""What a choice of the leader's comes to, once the follower has replied."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.replies import Reply
from bilevel_core.algorithms.auto.searches.minimum import Minimum
from bilevel_core.algorithms.auto.searches.rows import (
    FIRST_CONSTRAINT,
    OBJECTIVE,
    VIOLATION,
    Rank,
    matters,
    order_of,
    rank_of,
)
from bilevel_core.algorithms.auto.slices import Slice
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.algorithms.auto.ties import Slider
from bilevel_core.arrays import Rng, Vector


@dataclass(eq=False)
class Outcome:
    """A choice of the leader's with the follower's reply, as a whole pair in the unit cube."""

    pair: Vector
    row: Vector
    replies: list[Reply]
    chosen: list[Minimum]

    @property
    def rank(self) -> Rank:
        return rank_of(self.row)

    def leave_hints(self) -> None:
        """Let the replies at neighbouring x start from the tied ones chosen here."""
        for reply, minimum in zip(self.replies, self.chosen, strict=True):
            reply.hint = minimum.point


class Judge:
    """Evaluates one group's upper level at the follower's replies, with ties broken in the leader's favour.

    Where the follower has constraints, its least violation is one more inequality of the leader's.
    """

    def __init__(self, level: Slice, blocks: list[Block], rng: Rng) -> None:
        self._level, self._blocks, self._rng = level, blocks, rng
        self.may_refuse = any(block.constraints.indices for block in blocks)
        self._guided = level.size - sum(len(block.variables) for block in blocks) > 1
        """Only a leader of several variables follows guides."""
        self.slider: Slider | None = None
        """Set once sliding along tied replies has proved worth its cost."""
        self.broke_ties = False

    def outcome(
        self,
        pair: Vector,
        replies: list[Reply],
        chosen: list[Minimum] | None = None,
        slider: Slider | None = None,
    ) -> Task[Outcome]:
        """The outcome at the `chosen` minima, by default the leader's favourites among the best."""
        choose, pair = chosen is None, pair.copy()
        chosen = [reply.minima[0] for reply in replies] if chosen is None else chosen[:]
        for block, minimum in zip(self._blocks, chosen, strict=True):
            pair[block.variables] = minimum.point
        row = yield from self._level.row(pair[self._level.variables])
        refusal = sum(minimum.rank[0] for minimum in chosen)
        if choose and not refusal:
            row = yield from self._choose_among_ties(pair, row, replies, chosen)
        if (slider := slider or self.slider) is not None and not refusal:
            pair, row = yield from slider.slide(pair, row)
            for index, block in enumerate(self._blocks):
                if block in slider.blocks:
                    chosen[index] = replace(chosen[index], point=pair[block.variables])
        return Outcome(pair, self._whole_row(row, refusal, chosen), replies, chosen)

    def ties(self, replies: list[Reply]) -> list[list[Minimum]]:
        return list(map(Block.ties, self._blocks, replies))

    def try_sliding(self, outcome: Outcome, starts: int, everywhere: bool = False) -> Task[Outcome]:
        """Slide from several tied replies. If that helps any of them, all later replies will slide."""
        blocks = [block for block in self._blocks if block.traits.tied or everywhere]
        if not blocks or any(minimum.rank[0] for minimum in outcome.chosen):
            return outcome
        slider = Slider(blocks, self._level.chosen, self._level.meter, self._rng)
        ties = self.ties(outcome.replies)
        turns = range(min(starts, max(map(len, ties))))
        origins = [[tied[turn % len(tied)] for tied in ties] for turn in turns]
        slid = yield from together(
            self.outcome(outcome.pair, outcome.replies, origin, slider) for origin in origins
        )
        best = min(outcome, *slid, key=lambda found: found.rank)
        if slider.has_helped and (best.rank[0] == 0 or not everywhere):
            self.slider, self.broke_ties = slider, True
            for block in blocks:
                block.traits.slides = True
            best.leave_hints()
        return best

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
            best = order_of(rows)[0]
            if rank_of(rows[best]) < rank_of(row):
                self.broke_ties |= matters(rank_of(rows[best]), rank_of(row))
                pair[:], row, chosen[index] = trials[best], rows[best], others[best]
        return row

    def _whole_row(self, row: Vector, refusal: float, chosen: list[Minimum]) -> Vector:
        parts = [row]
        if self.may_refuse:
            split = FIRST_CONSTRAINT + self._level.inequalities
            parts = [row[:split], np.array([refusal]), row[split:]]
        if self._guided:
            parts += [
                b.guides(minimum) for b, minimum in zip(self._blocks, chosen, strict=True) if len(b.inputs)
            ]
        whole = np.concatenate(parts)
        whole[VIOLATION] += refusal
        if whole[VIOLATION] == math.inf:
            whole[OBJECTIVE:] = math.inf
        return whole

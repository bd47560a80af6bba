"""The whole run: find the structure, solve the groups side by side, and test the structure again at the answer."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.campaign import Campaign
from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.landscape import FIRST_CONSTRAINT, OBJECTIVE, VIOLATION, matters
from bilevel_core.algorithms.auto.leader import Group
from bilevel_core.algorithms.auto.local import settle
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.structure import Part, Prober, find_blocks, find_groups, singletons
from bilevel_core.algorithms.auto.tasks import Task, evaluate, together
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.settings import option
from bilevel_core.stopping import StopReason

_MAX_REGROUPINGS = 3
_PROBES_PER_VARIABLE = 12
_DEFINED_WANTED = 4
_NEAR = 0.03


@dataclass(frozen=True)
class Settings:
    effort: float = option(
        1.0,
        "Multiplies the samples and restarts of every global search, at both levels.",
        minimum=0.5,
        maximum=20,
    )
    grouping: bool = option(True, "Find out which variables are independent, and solve them apart.")
    extra_rounds: int = option(
        3,
        "With a budget: rounds in a row, each twice as wide as the last, that may find nothing better.",
        minimum=0,
        maximum=10,
    )


class Solver:
    """Holds what is known so far, so that the answer can be read off at any moment."""

    def __init__(self, scheduler: Scheduler, settings: Settings, rng: Rng) -> None:
        self._scheduler, self._settings, self._rng = scheduler, settings, rng
        self._n_upper, self._size = scheduler.n_upper, scheduler.size
        self._base = rng.uniform(0.05, 0.95, self._size)
        self._contexts: dict[bool, Vector] = {}
        self._defined: dict[bool, Matrix] = {}
        self._constraint_counts: dict[bool, int] = {}
        self._block_parts = [Part(unit) for unit in singletons(range(self._n_upper, self._size))]
        self._group_parts = [Part(unit) for unit in singletons(range(self._size))]
        self.blocks: dict[Part, Block] = {}
        self.campaigns: dict[Part, Campaign] = {}
        self.has_reply = False
        self.regroupings = 0
        self.rounds = 0

    def answer(self) -> Vector:
        pair = self._base.copy()
        for campaign in self.campaigns.values():
            if (best := campaign.answer) is not None:
                pair[campaign.group.variables] = best.pair[campaign.group.variables]
        return pair

    def run(self) -> Task[StopReason]:
        yield from self._find_defined_pairs()
        yield from self._split_follower(self._random_trials(False))
        yield from self._first_reply()
        yield from self._split_leader(self._random_trials(True))
        yield from self._solve(self._settings.effort)
        fruitless = 0
        while fruitless < self._patience():
            self.rounds += 1
            before = yield from self._rank()
            yield from self._solve(self._settings.effort * 2 ** min(self.rounds, 6))
            fruitless = 0 if matters((yield from self._rank()), before) else fruitless + 1
        return StopReason.CONVERGED if (yield from self._rank())[0] == 0 else StopReason.STAGNATED

    def _patience(self) -> int:
        """A limit on time alone is more often a safeguard than an invitation, so it earns one round."""
        if min(self._scheduler.cap(False), self._scheduler.cap(True)) < math.inf:
            return self._settings.extra_rounds
        return min(self._settings.extra_rounds, int(self._scheduler.has_budget))

    def _rank(self) -> Task[tuple[float, float]]:
        upper, lower = yield from together(evaluate(level, self.answer()[None]) for level in (True, False))
        return upper.item(0, VIOLATION) + lower.item(0, VIOLATION), upper.item(0, OBJECTIVE)

    def _solve(self, breadth: float) -> Task[None]:
        done: list[Campaign] = []
        while fresh := [campaign for campaign in self.campaigns.values() if campaign not in done]:
            yield from together(campaign.run(breadth) for campaign in fresh)
            done += fresh
            yield from self._audit()

    def _find_defined_pairs(self) -> Task[None]:
        """A few pairs at which each level gives numbers. The first at which both do is the starting point."""
        found = {level: np.empty((0, self._size)) for level in (False, True)}
        start = None
        for count in (_DEFINED_WANTED, 8, 32, 128, 512):
            margin = 0.05 if count < 32 else 0.0
            pairs = self._rng.uniform(margin, 1 - margin, (count, self._size))
            both = np.ones(count, dtype=bool)
            for level in found:
                rows = yield from evaluate(level, pairs)
                self._constraint_counts[level] = rows.shape[1] - FIRST_CONSTRAINT
                defined = rows[:, VIOLATION] < math.inf
                found[level] = np.vstack([found[level], pairs[defined]])
                both &= defined
            if start is None and both.any():
                start = self._base = pairs[both.argmax()]
            if start is not None and min(map(len, found.values())) >= _DEFINED_WANTED:
                break
        self._defined = found

    def _random_trials(self, upper: bool) -> Prober | None:
        pairs = self._defined[upper]
        if len(pairs) < _DEFINED_WANTED or not self._may_probe(upper):
            return None
        return Prober(upper, np.array([self._context(upper), pairs[1]]), pairs[2:4])

    def _may_probe(self, upper: bool) -> bool:
        cap = self._scheduler.cap(upper)
        return self._settings.grouping and cap >= _PROBES_PER_VARIABLE * self._size

    def _context(self, upper: bool) -> Vector:
        return self._contexts.get(upper, self._base)

    def _split_follower(self, prober: Prober | None) -> Task[None]:
        count = self._constraint_counts[False]
        if prober is None:
            variables = frozenset(range(self._n_upper, self._size))
            self._block_parts = [Part(variables, frozenset(range(count)), frozenset(range(self._n_upper)))]
        else:
            self._block_parts = yield from find_blocks(prober, self._block_parts, self._n_upper, count)

    def _first_reply(self) -> Task[None]:
        """Solve the follower roughly, so that no block has to be seen through the others' large values."""
        blocks = [self._block(part, self._base) for part in self._block_parts]
        minima = yield from together(
            settle(block.landscape(self._base[block.inputs]), self._base[block.variables]) for block in blocks
        )
        pair = self._base.copy()
        for block, minimum in zip(blocks, minima, strict=True):
            pair[block.variables] = minimum.point
        yield from self._move_to(pair)

    def _move_to(self, pair: Vector) -> Task[None]:
        """Make `pair` the answer, and the context of each level that is defined there."""
        self._contexts = {level: self._context(level) for level in (False, True)}
        self._base = pair
        for level in self._contexts:
            if (yield from evaluate(level, pair[None]))[0, VIOLATION] < math.inf:
                self._contexts[level] = pair

    def _block(self, part: Part, context: Vector) -> Block:
        return Block(part, self._scheduler.inequalities[False], context, self._settings.effort, self._rng)

    def _split_leader(self, prober: Prober | None) -> Task[None]:
        count = self._constraint_counts[True]
        if prober is None:
            self._group_parts = [Part(frozenset(range(self._size)), frozenset(range(count)))]
        else:
            self._group_parts = yield from find_groups(prober, self._group_parts, self._block_parts, count)
        self._build()

    def _build(self) -> None:
        """Make the blocks and campaigns that the structure calls for, keeping those that it has not changed."""
        lower_context, old_blocks, old_campaigns = self._context(False), self.blocks, self.campaigns
        self.blocks, self.campaigns = {}, {}
        for part in self._group_parts:
            own = [block for block in self._block_parts if block.variables <= part.variables]
            if part in old_campaigns and all(block in old_blocks for block in own):
                self.blocks.update((block, old_blocks[block]) for block in own)
                self.campaigns[part] = old_campaigns[part]
                continue
            blocks = {block: self._block(block, lower_context) for block in own}
            inequalities = self._scheduler.inequalities[True]
            group = Group(
                part, [*blocks.values()], inequalities, self._context(True), self._n_upper, self._rng
            )
            self.blocks.update(blocks)
            self.campaigns[part] = Campaign(group, self._base, self._rng)
        self.has_reply = True

    def _audit(self) -> Task[None]:
        """Links can hide from random points and show only near the answer, so look for them again there."""
        whole = len(self._block_parts) == 1 and len(self._block_parts[0].inputs) == self._n_upper
        if whole or self.regroupings > _MAX_REGROUPINGS:
            return
        before = self._block_parts, self._group_parts
        answer = self.answer()
        lower, upper = yield from together(self._trials_at(answer, level) for level in (False, True))
        yield from self._move_to(answer)
        yield from self._split_follower(lower)
        yield from self._split_leader(upper)
        self.regroupings += before != (self._block_parts, self._group_parts)

    def _trials_at(self, answer: Vector, upper: bool) -> Task[Prober | None]:
        if self.regroupings == _MAX_REGROUPINGS or not self._may_probe(upper):
            return None
        near = np.abs(answer + self._rng.uniform(-_NEAR, _NEAR, self._size))
        candidates = np.array([answer, 1 - np.abs(1 - near), *self._defined[upper][-1:]])
        defined = (yield from evaluate(upper, candidates))[:, VIOLATION] < math.inf
        if not defined[0]:
            return None
        targets = candidates[1:][defined[1:]]
        return Prober(upper, np.tile(answer, (len(targets), 1)), targets) if len(targets) else None

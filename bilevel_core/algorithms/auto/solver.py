"""The whole run: split the problem, solve the groups side by side, and test the split again at the answer."""

import math

import numpy as np

from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.group_search import GroupSearch
from bilevel_core.algorithms.auto.layout import Layout
from bilevel_core.algorithms.auto.leader import Group
from bilevel_core.algorithms.auto.noisy_search import NoisySearch
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.local import local_minimize
from bilevel_core.algorithms.auto.searches.profiles import DIRECT, THRIFTY
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, Rank, clearly_better
from bilevel_core.algorithms.auto.settings import Settings
from bilevel_core.algorithms.auto.structure import Part
from bilevel_core.algorithms.auto.tasks import LEVELS, LOWER, UPPER, Task, evaluate, together
from bilevel_core.arrays import Rng, Vector
from bilevel_core.events.phases import Phase
from bilevel_core.stopping import StopReason

_MAX_REGROUPINGS = 3  # each solves the joined groups again; after this many, all are solved as one
_MAX_DOUBLINGS = 6  # of a round's breadth, so that a large budget buys more rounds and not endless ones
_AMPLE_BUDGET = {LOWER: 600, UPPER: 100}
"""Evaluations per variable that a budget should allow at each level."""
_FEW_VARIABLES = 8  # up to which a descent without the split costs less than the tests for it
_NEAR_CENTRE = 0.3  # of the box: where the only descent starts, unless the problem says
_CANCELLATION_RATIO = 1e6
"""If an objective has shrunk by this factor, its earlier rounding error spoilt the parts' solutions."""
_SPARE_SAMPLES = 300
"""For thorough searches, shared out among the follower's blocks."""
_DENSITY = 4 / 3  # of the leader's samples and starts; more find narrower optima
_DENSE_BELOW = 14  # variables; smaller problems are cheap, so they get up to twice the samples
_VARIABLES_AT_ONCE = 20_000  # larger batches save calls and take more memory
_REPEATS = 4, 16, 256
"""Calls per value as a noisy answer is refined. The last is for the reply alone, whose error shows in F."""
_PRECISE = 1e-5  # of F: with less noise at a reply, averaging is not worth its calls

SPLIT = Phase("split", "Tested for noise, and which variables interact.")
_FIRST_REPLY = Phase("first reply", "Solved the follower once, at the leader's start.")
_DESCENT = Phase("first descent", "Took a few steps downhill, since the budget is small.")
SEARCH = Phase("search", "Searched the groups.")
_AVERAGING = Phase("average", "Solved again near the answer, with the noise averaged over repeated calls.")
_AUDIT = Phase("audit", "Tested again, from the answer, that the groups are independent.")


class Solver:
    """Holds what is known so far, so that the answer can be read off at any moment."""

    def __init__(self, scheduler: Scheduler, settings: Settings, rng: Rng) -> None:
        self._scheduler, self._settings, self._rng = scheduler, settings, rng
        self.layout = Layout(scheduler, settings.grouping, rng)
        self._base = self.layout.contexts[LOWER]
        self._blocks: dict[Part, Block] = {}
        self.searches: dict[Part, GroupSearch] = {}
        self.regroupings = 0
        self.rounds = 0
        self.found_nothing = False
        self.phase = SPLIT

    def answer(self) -> Vector:
        pair = self._base.copy()
        for search in self.searches.values():
            if (best := search.answer) is not None:
                pair[search.group.variables] = best.point
        return pair

    def run(self) -> Task[StopReason]:
        yield from self.layout.find_defined_pairs()
        yield from self.layout.measure_noise()
        scheduler, drawn = self._scheduler, self.layout.contexts[LOWER]
        is_tight = any(scheduler.cap(level) < _AMPLE_BUDGET[level] * scheduler.size for level in LEVELS)
        self._base = np.where(np.isnan(scheduler.start), drawn, scheduler.start)
        if is_tight and scheduler.size <= _FEW_VARIABLES:
            self._base = np.where(np.isnan(scheduler.start), 0.5 + _NEAR_CENTRE * (drawn - 0.5), self._base)
            yield from self._descend([self.layout.whole_block()])
            self.phase = SPLIT
        yield from self.layout.split(LOWER)
        yield from self._solve_follower_once()
        if is_tight and scheduler.size > _FEW_VARIABLES:
            yield from self._descend(self.layout.blocks)
        self.phase = SPLIT
        yield from self.layout.split(UPPER)
        self._build(self.layout.groups)
        rank, fruitless = (yield from self._round()), 0
        if self._scheduler.noise:  # Wider rounds would never stop finding luckier values.
            return (yield from self._average_out_noise(rank))
        # Before saying that nothing is feasible, look once more.
        while fruitless < self._patience() or (rank[0] > 0 and not self.rounds):
            self.rounds += 1
            before, rank = rank, (yield from self._round())
            fruitless = 0 if clearly_better(rank, before) or clearly_better(before, rank) else fruitless + 1
        self.found_nothing = rank[0] > 0
        return StopReason.STAGNATED if self.found_nothing else StopReason.CONVERGED

    def _average_out_noise(self, rank: Rank) -> Task[StopReason]:
        self.phase = _AVERAGING
        yield from self.layout.move_to(self._base)
        yield from self.layout.measure_noise()
        searches = [search for search in self.searches.values() if isinstance(search, NoisySearch)]
        for repeats in _REPEATS:
            deviations = [search.deviation for search in searches]
            if all(search.group.size for search in searches) and max(deviations) < _PRECISE * max(
                abs(rank[1]), 1.0
            ):
                break
            self._scheduler.average(repeats)
            yield from together((search.refine(repeats < _REPEATS[-1]) for search in searches), self._width())
        self.found_nothing = any(search.answer is None or search.answer.rank[0] for search in searches)
        return StopReason.STAGNATED if self.found_nothing else StopReason.CONVERGED

    def _patience(self) -> int:
        """Rounds without a gain before stopping. A time limit alone is usually a safeguard, so one."""
        if min(map(self._scheduler.cap, LEVELS)) < math.inf:
            return self._settings.extra_rounds
        return min(self._settings.extra_rounds, int(self._scheduler.has_budget))

    def _solve_follower_once(self) -> Task[None]:
        """Solve the follower once, so that no block's values are lost in the rounding of the others'."""
        self.phase, self._base = _FIRST_REPLY, self._base.copy()
        yield from together(map(self._solve_block, self.layout.blocks), self._width())
        yield from self.layout.move_to(self._base)

    def _solve_block(self, part: Part) -> Task[None]:
        block, base = self._block(part), self._base
        minimum = yield from local_minimize(block.landscape(base[block.inputs]), base[block.variables])
        base[block.variables] = minimum.point

    def _descend(self, parts: list[Part]) -> Task[None]:
        """A tight budget may not last through the tests and scans, so go downhill first, and cheaply."""
        self.phase, lower, whole = _DESCENT, self._scheduler.levels[LOWER], self.layout.whole_group()
        lower.profile = THRIFTY
        self.searches = {whole: self._search(whole, [self._block(part) for part in parts if part.variables])}
        yield from self.searches[whole].descend()
        self._base, self.searches, lower.profile = self.answer(), {}, DIRECT
        yield from self.layout.move_to(self._base)

    def _round(self) -> Task[Rank]:
        breadth = self._settings.effort * 2 ** min(self.rounds, _MAX_DOUBLINGS)
        density = _DENSITY * min(max(math.sqrt(_DENSE_BELOW / self._scheduler.size), 1.0), 2.0)
        done: set[GroupSearch] = set()
        while fresh := [search for search in self.searches.values() if search not in done]:
            self.phase = SEARCH
            yield from together((search.run(breadth, density) for search in fresh), self._width())
            done.update(fresh)
            self._base = self.answer()
            if not self.layout.is_whole:
                yield from self._audit()
        upper, lower = yield from together(evaluate(level, self._base[None]) for level in (UPPER, LOWER))
        return upper.item(0, VIOLATION) + lower.item(0, VIOLATION), upper.item(0, OBJECTIVE)

    def _audit(self) -> Task[None]:
        self.phase, layout = _AUDIT, self.layout
        parts, before = (layout.blocks, layout.groups), layout.magnitudes.copy()
        yield from layout.audit(self._base)
        if parts != (layout.blocks, layout.groups):
            self.regroupings += 1
            if self.regroupings > _MAX_REGROUPINGS:
                yield from layout.give_up_splitting()
        if any(before[level] > _CANCELLATION_RATIO * max(layout.magnitudes[level], 1.0) for level in LEVELS):
            self._blocks, self.searches = {}, {}
        self._build(layout.groups)

    def _build(self, groups: list[Part]) -> None:
        """Make the blocks and searches that the layout calls for, keeping those that it has not changed."""
        layout = self.layout
        old_blocks, old_searches = self._blocks, self.searches
        self._blocks, self.searches = {}, {}
        for part in groups:
            own = [block for block in layout.blocks if block.variables <= part.variables]
            unchanged = part in old_searches and all(block in old_blocks for block in own)
            blocks = {block: old_blocks[block] if unchanged else self._block(block) for block in own}
            self._blocks.update(blocks)
            if unchanged:
                self.searches[part] = old_searches[part]
                continue
            self.searches[part] = self._search(part, [*blocks.values()])

    def _search(self, part: Part, blocks: list[Block]) -> GroupSearch:
        group = Group(part, blocks, self._scheduler, self.layout.contexts[UPPER], self._rng)
        return (NoisySearch if self._scheduler.noise else GroupSearch)(group, self._base, self._rng)

    def _block(self, part: Part) -> Block:
        context, samples = self.layout.contexts[LOWER], _SPARE_SAMPLES // len(self.layout.blocks)
        return Block(part, self._scheduler, context, self._base, self._settings.effort, samples, self._rng)

    def _width(self) -> int:
        """How many parts may be searched at once without their batches filling the memory."""
        return max(_VARIABLES_AT_ONCE // self._scheduler.size, 1)

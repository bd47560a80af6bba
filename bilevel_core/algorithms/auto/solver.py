"""The whole run: split the problem, solve the groups side by side, and test the split again at the answer."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.group_search import GroupSearch
from bilevel_core.algorithms.auto.layout import Layout
from bilevel_core.algorithms.auto.leader import Group
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.local import local_minimize
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, Rank, clearly_better
from bilevel_core.algorithms.auto.structure import Part
from bilevel_core.algorithms.auto.tasks import LEVELS, LOWER, UPPER, Task, evaluate, together
from bilevel_core.arrays import Rng, Vector
from bilevel_core.events.phases import Phase
from bilevel_core.settings import option
from bilevel_core.stopping import StopReason

_MAX_REGROUPINGS = 3  # each solves the joined groups again; after this many, all are solved as one
_MAX_DOUBLINGS = 6  # of a round's breadth, so that a large budget buys more rounds and not endless ones
_AMPLE_BUDGET = {LOWER: 600, UPPER: 100}
"""Evaluations per variable that a budget should allow at each level."""
_CANCELLATION_RATIO = 1e6
"""If an objective has shrunk by this factor, its earlier rounding error spoilt the parts' solutions."""
_SPARE_SAMPLES = 300
"""For thorough searches, shared out among the follower's blocks."""
_DENSE_BELOW = 14  # variables; smaller problems are cheap, so they get up to twice the samples
_VARIABLES_AT_ONCE = 20_000  # larger batches save calls and take more memory

SPLIT = Phase("split", "Tested which variables interact.")
_FIRST_REPLY = Phase("first reply", "Solved the follower once, at the leader's start.")
_DESCENT = Phase("first descent", "Took a few steps downhill, since the budget is small.")
SEARCH = Phase("search", "Searched the groups.")
_AUDIT = Phase("audit", "Tested again, from the answer, that the groups are independent.")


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
        "With a budget, ever wider rounds of search follow the first. It stops after this many in a row "
        "have found nothing better.",
        minimum=0,
        maximum=10,
    )
    use_formulas: bool | None = option(
        None,
        "Read the formulas, and prove the answer as exact does. Unless set, that is done for problems from "
        "files and the editor, but not for built-in ones or in experiments.",
    )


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
                pair[search.group.variables] = best.pair[search.group.variables]
        return pair

    def run(self) -> Task[StopReason]:
        yield from self.layout.find_defined_pairs()
        start = self._scheduler.start
        self._base = np.where(np.isnan(start), self.layout.contexts[LOWER], start)
        yield from self.layout.split(LOWER)
        yield from self._solve_follower_once()
        if any(self._scheduler.cap(level) < _AMPLE_BUDGET[level] * self._scheduler.size for level in LEVELS):
            yield from self._initial_descent()
        self.phase = SPLIT
        yield from self.layout.split(UPPER)
        self._build(self.layout.groups)
        rank, fruitless = (yield from self._round()), 0
        # Before saying that nothing is feasible, look once more.
        while fruitless < self._patience() or (rank[0] > 0 and not self.rounds):
            self.rounds += 1
            before, rank = rank, (yield from self._round())
            fruitless = 0 if clearly_better(rank, before) or clearly_better(before, rank) else fruitless + 1
        self.found_nothing = rank[0] > 0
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

    def _initial_descent(self) -> Task[None]:
        """A tight budget may not last through the tests and scans, so take a few steps downhill first."""
        self.phase = _DESCENT
        self._build([self.layout.whole_group()])
        for search in self.searches.values():
            yield from search.initial_descent()
        self._base, self.searches = self.answer(), {}
        yield from self.layout.move_to(self._base)

    def _round(self) -> Task[Rank]:
        breadth = self._settings.effort * 2 ** min(self.rounds, _MAX_DOUBLINGS)
        density = min(max(math.sqrt(_DENSE_BELOW / self._scheduler.size), 1.0), 2.0)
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
        layout, scheduler = self.layout, self._scheduler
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
            context, inequalities = layout.contexts[UPPER], scheduler.inequalities[UPPER]
            group = Group(part, [*blocks.values()], inequalities, context, scheduler.n_upper, self._rng)
            self.searches[part] = GroupSearch(group, self._base, self._rng)

    def _block(self, part: Part) -> Block:
        context, samples = self.layout.contexts[LOWER], _SPARE_SAMPLES // len(self.layout.blocks)
        return Block(part, self._scheduler, context, self._settings.effort, samples, self._rng)

    def _width(self) -> int:
        """How many parts may be searched at once without their batches filling the memory."""
        return max(_VARIABLES_AT_ONCE // self._scheduler.size, 1)

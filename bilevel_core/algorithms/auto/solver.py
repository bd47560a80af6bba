"""The whole run: split the problem, solve the groups side by side, and test the split again at the answer."""

import math
from dataclasses import dataclass

from bilevel_core.algorithms.auto.campaign import Campaign
from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.layout import Layout
from bilevel_core.algorithms.auto.leader import Group
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.local import settle
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, Rank, matters
from bilevel_core.algorithms.auto.structure import Part
from bilevel_core.algorithms.auto.tasks import LEVELS, LOWER, UPPER, Task, evaluate, together
from bilevel_core.arrays import Rng, Vector
from bilevel_core.settings import option
from bilevel_core.stopping import StopReason

_MAX_REGROUPINGS = 3
_MAX_DOUBLINGS = 6
_AMPLE = {LOWER: 600, UPPER: 100}
"""Evaluations per variable that a budget should allow at each level."""
_DROWNED = 1e6
"""An objective that has shrunk by this factor hid the parts' values in its rounding."""
_SPARE_SAMPLES = 300
"""For thorough searches, shared out among the follower's blocks."""
_VARIABLES_AT_ONCE = 20_000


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


class Solver:
    """Holds what is known so far, so that the answer can be read off at any moment."""

    def __init__(self, scheduler: Scheduler, settings: Settings, rng: Rng) -> None:
        self._scheduler, self._settings, self._rng = scheduler, settings, rng
        self.layout = Layout(scheduler, settings.grouping, rng)
        self._base = self.layout.contexts[LOWER]
        self._blocks: dict[Part, Block] = {}
        self.campaigns: dict[Part, Campaign] = {}
        self.regroupings = 0
        self.rounds = 0
        self.found_nothing = False

    def answer(self) -> Vector:
        pair = self._base.copy()
        for campaign in self.campaigns.values():
            if (best := campaign.answer) is not None:
                pair[campaign.group.variables] = best.pair[campaign.group.variables]
        return pair

    def run(self) -> Task[StopReason]:
        yield from self.layout.find_defined_pairs()
        self._base = self.layout.contexts[LOWER]
        yield from self.layout.split(LOWER)
        yield from self._reply_roughly()
        if any(self._scheduler.cap(level) < _AMPLE[level] * self._scheduler.size for level in LEVELS):
            yield from self._glance()
        yield from self.layout.split(UPPER)
        self._build(self.layout.groups)
        rank, fruitless = (yield from self._round()), 0
        # Before saying that nothing is feasible, look once more.
        while fruitless < self._patience() or (rank[0] > 0 and not self.rounds):
            self.rounds += 1
            before, rank = rank, (yield from self._round())
            fruitless = 0 if matters(rank, before) or matters(before, rank) else fruitless + 1
        self.found_nothing = rank[0] > 0
        return StopReason.STAGNATED if self.found_nothing else StopReason.CONVERGED

    def _patience(self) -> int:
        """A limit on time alone is more often a safeguard than an invitation, so it earns one round."""
        if min(map(self._scheduler.cap, LEVELS)) < math.inf:
            return self._settings.extra_rounds
        return min(self._settings.extra_rounds, int(self._scheduler.has_budget))

    def _reply_roughly(self) -> Task[None]:
        """Solve the follower once, so that no block has to be seen through the others' large values."""
        self._base = self._base.copy()
        yield from together((self._settle(self._block(part)) for part in self.layout.blocks), self._width())
        yield from self.layout.move_to(self._base)

    def _settle(self, block: Block) -> Task[None]:
        minimum = yield from settle(block.landscape(self._base[block.inputs]), self._base[block.variables])
        self._base[block.variables] = minimum.point

    def _glance(self) -> Task[None]:
        """A tight budget may not last through the tests and scans, so take a few steps downhill first."""
        self._build([self.layout.whole_group()])
        for campaign in self.campaigns.values():
            yield from campaign.glance()
        self._base, self.campaigns = self.answer(), {}
        yield from self.layout.move_to(self._base)

    def _round(self) -> Task[Rank]:
        breadth = self._settings.effort * 2 ** min(self.rounds, _MAX_DOUBLINGS)
        # A small problem is cheap, so it can be searched more densely.
        density = min(max(math.sqrt(14 / self._scheduler.size), 1.0), 2.0)
        done: set[Campaign] = set()
        while fresh := [campaign for campaign in self.campaigns.values() if campaign not in done]:
            yield from together((campaign.run(breadth, density) for campaign in fresh), self._width())
            done.update(fresh)
            self._base = self.answer()
            if not self.layout.is_whole:
                yield from self._audit()
        upper, lower = yield from together(evaluate(level, self._base[None]) for level in (UPPER, LOWER))
        return upper.item(0, VIOLATION) + lower.item(0, VIOLATION), upper.item(0, OBJECTIVE)

    def _audit(self) -> Task[None]:
        layout = self.layout
        parts, magnitudes = (layout.blocks, layout.groups), layout.magnitudes.copy()
        yield from layout.audit(self._base)
        if parts != (layout.blocks, layout.groups):
            self.regroupings += 1
            if self.regroupings > _MAX_REGROUPINGS:
                yield from layout.give_up_splitting()
        if any(magnitudes[level] > _DROWNED * max(layout.magnitudes[level], 1.0) for level in LEVELS):
            self._blocks, self.campaigns = {}, {}  # each part was seen through the others' rounding
        self._build(layout.groups)

    def _build(self, groups: list[Part]) -> None:
        """Make the blocks and campaigns that the layout calls for, keeping those that it has not changed."""
        layout, scheduler = self.layout, self._scheduler
        old_blocks, old_campaigns = self._blocks, self.campaigns
        self._blocks, self.campaigns = {}, {}
        for part in groups:
            own = [block for block in layout.blocks if block.variables <= part.variables]
            unchanged = part in old_campaigns and all(block in old_blocks for block in own)
            blocks = {block: old_blocks[block] if unchanged else self._block(block) for block in own}
            self._blocks.update(blocks)
            if unchanged:
                self.campaigns[part] = old_campaigns[part]
                continue
            context, inequalities = layout.contexts[UPPER], scheduler.inequalities[UPPER]
            group = Group(part, [*blocks.values()], inequalities, context, scheduler.n_upper, self._rng)
            self.campaigns[part] = Campaign(group, self._base, self._rng)

    def _block(self, part: Part) -> Block:
        context, inequalities = self.layout.contexts[LOWER], self._scheduler.inequalities[LOWER]
        samples = _SPARE_SAMPLES // len(self.layout.blocks)
        return Block(part, inequalities, context, self._settings.effort, samples, self._rng)

    def _width(self) -> int:
        """How many parts may be searched at once without their batches filling the memory."""
        return max(_VARIABLES_AT_ONCE // self._scheduler.size, 1)

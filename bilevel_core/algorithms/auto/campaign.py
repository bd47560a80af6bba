"""The search of one group: descend, look everywhere, doubt the winner's reply, and start over if it falls."""

import numpy as np

from bilevel_core.algorithms.auto.joint import descend_jointly, high_points
from bilevel_core.algorithms.auto.leader import Group
from bilevel_core.algorithms.auto.outcomes import Outcome
from bilevel_core.algorithms.auto.replies import Effort
from bilevel_core.algorithms.auto.searches.descent import Descent
from bilevel_core.algorithms.auto.searches.explore import Explorer, Plan
from bilevel_core.algorithms.auto.searches.local import NESTED, settle
from bilevel_core.algorithms.auto.searches.rows import matters
from bilevel_core.algorithms.auto.searches.starts import hop
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Rng, Vector

_MAX_ATTEMPTS = 4
_FEW_CHOICES = 2
_GLANCE_STEPS = 8


class Campaign:
    """Its first search begins at `start`, a whole pair; later ones at the best x so far."""

    def __init__(self, group: Group, start: Vector, rng: Rng) -> None:
        self.group, self._start, self._rng = group, start, rng
        self.has_rivals = False
        """Whether the leader has several local minima here."""
        self.overturned = 0
        self._proven: Outcome | None = None

    @property
    def answer(self) -> Outcome | None:
        """Once a reply has survived a thorough search, only another that has can take its place."""
        return self.group.best if self._proven is None or self._proven.rank[0] else self._proven

    def run(self, breadth: float, density: float) -> Task[None]:
        """Search once more. `density` multiplies the leader's samples and starts, but not its allowance."""
        group = self.group
        allowance = breadth * (12_000 + 1800 * len(group.variables))
        plan = Plan(breadth * (density * 4 / 3 if group.nested else 2 * density), allowance)
        if not group.nested:
            yield from self._search(plan)
            return
        if self._proven is not None:
            yield from self._doubt_again()
        elif group.size:
            group.restart_from((yield from group.verified(self._start[group.choices], Effort.SURVEY)))
        else:
            self._proven = yield from group.verified(np.empty(0), Effort.THOROUGH)
            group.restart_from(self._proven)
        for _ in range(_MAX_ATTEMPTS if group.size else 0):
            slid = group.judge.slider is not None
            yield from self._search(plan)
            if (yield from self._confirm()) and slid == (group.judge.slider is not None):
                break

    def glance(self) -> Task[None]:
        """A few cheap steps downhill."""
        yield from Descent(self.group, NESTED).run(self._best_choice(), max_steps=_GLANCE_STEPS)

    def _doubt_again(self) -> Task[None]:
        for block in self.group.blocks:
            block.search_wider()
        self._proven = None
        yield from self._confirm()

    def _best_choice(self) -> Vector:
        pair = self._start if self.group.best is None else self.group.best.pair
        return pair.take(self.group.choices)

    def _search(self, plan: Plan) -> Task[None]:
        group = self.group
        if group.judge.slider is not None and group.size > 1:
            rugged = yield from self._search_jointly(group.judge.slider.exchange_rate, plan)
            if group.size > _FEW_CHOICES and not rugged:
                return
        # A line's scan gives a better start than any descent from a random point would.
        scanned = group.nested and group.size == 1
        known = [] if scanned else [(yield from settle(group, self._best_choice()))]
        infeasible = group.best is not None and group.best.rank[0] > 0
        hard_to_meet = group.nested and (infeasible or (group.judge.may_refuse and not scanned))
        hints = (yield from high_points(group, self._rng)) if hard_to_meet else []
        explorer = Explorer(group, plan, self._rng)
        yield from explorer.run(known, hints)
        self.has_rivals |= explorer.minima.has_rivals

    def _search_jointly(self, rate: float, plan: Plan) -> Task[bool]:
        """Restart until the best value recurs. Tell whether that failed with evaluations to spare."""
        group, limit = self.group, self.group.meter.count + plan.allowance
        breadth = 0.75 * plan.breadth
        best = yield from descend_jointly(group, self._best_choice(), rate)
        repeats = misses = 0
        while group.meter.count < limit and repeats < breadth * min(2 + misses, 4) and misses < 10 * breadth:
            start = hop(self._best_choice(), self._rng) if misses % 2 else self._rng.random(group.size)
            found = yield from descend_jointly(group, start, rate)
            if matters(found.rank, best.rank):
                best, repeats, misses = found, 0, misses + 1
            elif matters(best.rank, found.rank):
                misses += 1
            else:
                repeats += 1
        return misses >= 10 * breadth and group.meter.count < limit

    def _confirm(self) -> Task[bool]:
        """Search thoroughly for a better reply to the best x. Tell whether the leader's view has held."""
        group, claimed = self.group, self.group.best
        assert claimed is not None
        true = yield from group.verified(claimed.pair[group.choices], Effort.THOROUGH)
        fooled = [
            block
            for block, now, before in zip(group.blocks, true.replies, claimed.chosen, strict=True)
            if block.beats(now.minima[0], before)
        ]
        if not fooled and claimed.rank < true.rank:
            true = claimed  # the same value for the follower, and a luckier choice among its ties
        if self._proven is None or true.rank < self._proven.rank:
            self._proven = true
        held = not (matters(claimed.rank, true.rank) or matters(true.rank, claimed.rank))
        if held:
            fooled = yield from group.misleading_blocks(true)
        group.restart_from(self._proven)
        self.overturned += bool(fooled)
        for block in fooled:
            block.escalate()
        return not fooled and (held or group.judge.slider is not None)

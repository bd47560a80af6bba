"""The search of one group: descend, search globally, verify the best reply, and restart if it was wrong."""

import numpy as np

from bilevel_core.algorithms.auto.follower import Block
from bilevel_core.algorithms.auto.joint import descend_jointly, high_points
from bilevel_core.algorithms.auto.leader import Group
from bilevel_core.algorithms.auto.outcomes import Outcome
from bilevel_core.algorithms.auto.replies import Effort
from bilevel_core.algorithms.auto.searches.descent import Descent
from bilevel_core.algorithms.auto.searches.global_search import GlobalSearch, Plan
from bilevel_core.algorithms.auto.searches.local import local_minimize
from bilevel_core.algorithms.auto.searches.profiles import DIRECT
from bilevel_core.algorithms.auto.searches.rows import clearly_better
from bilevel_core.algorithms.auto.searches.starts import hop, sacrifices
from bilevel_core.algorithms.auto.slices import Slice
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Rng, Vector

_BASE_ALLOWANCE, _ALLOWANCE_PER_VARIABLE = 12_000, 1800
"""Evaluations after which no optional stage begins: more find narrower optima of a multimodal leader."""
_DIRECT_DENSITY = 1.5  # a leader's point that needs no reply is cheap, so it gets more samples
_SOLVE_COST = 40  # evaluations that a call of the user's solver counts as
_MAX_MISSES = 10  # joint descents that end at other values, before the leader counts as rugged
MAX_ATTEMPTS = 4  # restarts after a wrong reply; each costs a whole search
_SMALL_LEADER = 2  # variables, up to which a nested search is cheap enough to follow the joint one
_INITIAL_DESCENT_STEPS = 10  # more give a better early answer, and leave less of a tight budget


class GroupSearch:
    """Its first search begins at `start`, a whole pair; later ones at the best x so far."""

    def __init__(self, group: Group, start: Vector, rng: Rng) -> None:
        self.group, self._start, self._rng = group, start, rng
        self.disagreed = self.showed_several = False
        """Whether its local searches have ended at different values, and at true local minima."""
        self.overturned = 0
        self.stage = "starting"
        self._verified: Outcome | None = None

    @property
    def answer(self) -> Outcome | None:
        """Once a reply has survived a thorough search, only another that has can take its place."""
        return self.group.best if self._verified is None or self._verified.rank[0] else self._verified

    def run(self, breadth: float, density: float) -> Task[None]:
        """Search once more. `density` multiplies the leader's samples and starts, but not its allowance."""
        group = self.group
        allowance = breadth * (_BASE_ALLOWANCE + _ALLOWANCE_PER_VARIABLE * len(group.variables))
        if group.profile is DIRECT:
            density *= _DIRECT_DENSITY
        elif not group.blocks:
            allowance /= _SOLVE_COST
        yield from self._run(Plan(breadth * density, allowance))
        self.stage = "done"

    def _run(self, plan: Plan) -> Task[None]:
        group = self.group
        if not group.blocks:
            yield from self._search(plan)
            return
        if self._verified is not None:
            for block in group.blocks:
                block.search_wider()
            self._verified = None
            yield from self._verify_best()
        elif group.size:
            group.restart_from((yield from group.verified(self._start[group.x_indices], Effort.SURVEY)))
        else:
            self._verified = yield from group.verified(np.empty(0), Effort.THOROUGH)
            group.restart_from(self._verified)
        for _ in range(MAX_ATTEMPTS if group.size else 0):
            broke_ties = group.selector.tie_breaker is not None
            yield from self._search(plan)
            if (yield from self._verify_best()) and broke_ties == (group.selector.tie_breaker is not None):
                break

    def descend(self) -> Task[None]:
        """A few cheap steps downhill."""
        self.stage, group = "descending", self.group
        x = self._best_x()
        if group.blocks:
            yield from group.outcome(x)
        if group.steps is not None:
            yield from local_minimize(group, x)
        else:
            yield from Descent(group, group.profile.stencil).run(
                x, max_steps=_INITIAL_DESCENT_STEPS + group.size
            )

    def _best_x(self) -> Vector:
        best = self.group.best
        return self._start[self.group.x_indices] if best is None else best.point[: self.group.size]

    def _search(self, plan: Plan) -> Task[None]:
        self.stage, group = "descending", self.group
        is_smooth = not (group.has_integers or group.selector.pessimistic)
        if group.selector.tie_breaker is not None and group.size > 1 and is_smooth:
            rugged = yield from self._search_jointly(group.selector.tie_breaker.spread_ratio, plan)
            if group.size > _SMALL_LEADER and not rugged:
                return
        # A line's scan gives a better start than any descent from a random point would.
        scanned = group.profile is not DIRECT and group.size == 1
        known = [] if scanned else [(yield from local_minimize(group, self._best_x()))]
        infeasible = group.best is not None and group.best.rank[0] > 0
        hard_to_meet = infeasible or (group.selector.follower_constrained and not scanned)
        can_relax = bool(group.blocks) and not group.has_integers
        guesses = (yield from high_points(group, self._rng)) if hard_to_meet and can_relax else []
        self.stage, search = "searching globally", GlobalSearch(group, plan, self._rng)
        yield from search.run(known, guesses)
        self.disagreed |= search.minima.multimodal
        self.showed_several |= search.minima.showed_several

    def _search_jointly(self, spread_ratio: float, plan: Plan) -> Task[bool]:
        """Restart until the best value recurs. Tell whether that failed with evaluations to spare."""
        group, limit = self.group, self.group.counter.count + plan.allowance
        breadth = 0.75 * plan.breadth
        best = yield from descend_jointly(group, self._best_x(), spread_ratio)
        at_reply = Slice(best.pair, group.x_indices, group.own_constraints, group.counter)
        for start in (
            (yield from sacrifices(at_reply, self._best_x(), self._rng)) if at_reply.constraints else ()
        ):
            best = min(
                best, (yield from descend_jointly(group, start, spread_ratio)), key=lambda found: found.rank
            )
        repeats, misses, most = 0, 0, _MAX_MISSES * breadth
        while group.counter.count < limit and repeats < breadth * min(2 + misses, 4) and misses < most:
            start = hop(self._best_x(), self._rng) if misses % 2 else self._rng.random(group.size)
            found = yield from descend_jointly(group, start, spread_ratio)
            if clearly_better(found.rank, best.rank):
                best, repeats, misses = found, 0, misses + 1
            elif clearly_better(best.rank, found.rank):
                misses += 1
            else:
                repeats += 1
        return misses >= most and group.counter.count < limit

    def _verify_best(self) -> Task[bool]:
        """Search thoroughly for a better reply to the best x. Tell whether the best pair stands."""
        self.stage, group, claimed = "verifying the reply", self.group, self.group.best
        assert claimed is not None
        true = yield from group.verified(claimed.point[: group.size], Effort.THOROUGH)
        wrong, pessimistic = self._beaten_blocks(true, claimed), group.selector.pessimistic
        if not wrong:  # Both are the follower's best.
            true = (max if pessimistic else min)(true, claimed, key=lambda outcome: outcome.rank)
        if self._verified is None or true.rank < self._verified.rank:
            self._verified = true
        held = not (clearly_better(claimed.rank, true.rank) or clearly_better(true.rank, claimed.rank))
        if held:
            wrong = yield from group.misleading_blocks(true)
        group.restart_from(self._verified)
        return not self._overturn(wrong) and (held or not (pessimistic or group.selector.tie_breaker is None))

    def _beaten_blocks(self, true: Outcome, claimed: Outcome) -> list[Block]:
        replies = zip(self.group.blocks, true.replies, claimed.chosen, strict=True)
        return [block for block, now, before in replies if block.beats(now.minima[0], before)]

    def _overturn(self, wrong: list[Block]) -> bool:
        if wrong:  # Wrong replies may have made those minima.
            self.overturned, self.disagreed, self.showed_several = self.overturned + 1, False, False
        for block in wrong:
            block.escalate()
        return bool(wrong)

"""Type III: a group with variables of both levels, solved by the inner algorithm."""

from contextlib import closing, suppress

import numpy as np

from bilevel_core.algorithms.go.many_optima import leaders_favourite, slide_towards_leader
from bilevel_core.algorithms.go.one_level import Turns, polish, spread_starts
from bilevel_core.algorithms.go.settings import inner_settings
from bilevel_core.algorithms.go.solvers import GroupSolver
from bilevel_core.algorithms.go.subproblem import ShareSpent
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.events import Best, Population
from bilevel_core.search.convergence import Stall, collapsed
from bilevel_core.search.sqp import LocalResult, sqp
from bilevel_core.stopping import StopReason
from bilevel_core.values import Pair, Values, ranking

_FEWEST_CHOICES = 10  # an algorithm may try one x per iteration, and one x has no spread


class BilevelGroup(GroupSolver):
    @property
    def label(self) -> str:
        return self._inner.label

    def _solve(self) -> Turns:
        self._best: Pair | None = None
        self._latest: Population | None = None
        return self._search_then_finish()

    def _search_then_finish(self) -> Turns:
        try:
            if not self.box.is_whole:
                self._remove_other_groups_terms()
            reason = yield from self._search()
        except ShareSpent as spent:
            reason = spent.reason
        if self._settings.polish_groups and self._best:
            self.box.release_reserve()
            with suppress(ShareSpent):
                self._finish(self._best)
        return reason

    def _remove_other_groups_terms(self) -> None:
        """Count F and f from their values at the follower's local reply to the context."""
        box = self.box
        reply = sqp(lambda y: box.lower(self.x, y), self.y, box.lower_bounds, max_iterations=30)
        pair = self._pair(self.x, reply)
        box.upper_view.move_zero_to(pair.F)
        box.lower_view.move_zero_to(pair.f)
        self.y = reply.point

    def _search(self) -> Turns:
        box, limits = self.box, self._limits
        settings = inner_settings(self._inner.settings, self._settings, box.group, limits)
        stall, choices = Stall(limits.upper_window), np.empty((0, len(self.x)))
        with closing(self._inner.search(box, settings, self._rng)) as events:
            while True:
                try:
                    event = next(events)
                except StopIteration as end:
                    return StopReason(end.value)
                if isinstance(event, Population):
                    self._latest = event
                    choices = np.vstack([choices, event.x])[-max(_FEWEST_CHOICES, len(event.x)) :]
                if not isinstance(event, Best):
                    continue
                self._best, self.follower_solved = event.pair, not event.provisional
                if len(choices) >= _FEWEST_CHOICES and collapsed(choices, box.upper_bounds):
                    return StopReason.CONVERGED
                if not event.provisional and stall.after(box.upper_evaluations, *event.pair.rank):
                    return StopReason.STAGNATED
                if box.upper_evaluations >= limits.upper:
                    return StopReason.UPPER_BUDGET
                if box.lower_evaluations >= limits.lower:
                    return StopReason.LOWER_BUDGET
                yield

    def _finish(self, best: Pair) -> None:
        """Solve the follower again for the best pair and for the latest generation's, and keep the better.

        The best pair may owe its F to a badly solved follower, which the search has since left behind.
        """
        self._best = self._with_true_reply(best.x, best.y)
        self.follower_solved = True
        if latest := self._latest:
            row = ranking(latest.F, latest.violation)[0]
            if not np.array_equal(latest.x[row], best.x):
                rival = self._with_true_reply(latest.x[row], latest.y[row])
                self._best = min(self._best, rival, key=lambda pair: pair.rank)
        if self._best.violation and not best.violation:
            # At an active G the exact reply often lies just outside. The check says whether that matters.
            self._best = best

    def _with_true_reply(self, x: Vector, y: Vector) -> Pair:
        box, bounds = self.box, self.box.lower_bounds

        def follower(replies: Matrix) -> Values:
            return box.lower(x, replies)

        starts = spread_starts(follower, bounds, 3, self._rng)
        elsewhere = min((sqp(follower, start, bounds) for start in starts), key=lambda end: end.rank)
        replies = [polish(follower, start, bounds) for start in (y, elsewhere.point)]
        pair = self._pair(x, leaders_favourite(box, x, replies))
        if pair.violation > 0:  # the leader's constraints may hold at another of the follower's optima
            pair = self._pair(x, leaders_favourite(box, x, [*replies, slide_towards_leader(box, x, y)]))
        return pair

    def _pair(self, x: Vector, reply: LocalResult) -> Pair:
        leader = self.box.upper(x, reply.point)
        violation = float(leader.violation[0]) + reply.violation
        return Pair(x, reply.point, float(leader.objective[0]), reply.objective, violation)

    def _after_turn(self) -> None:
        if best := self._best:
            self.x, self.y, self.violation = best.x, best.y, best.violation
            self.value = self.box.upper_view.true_value(best.F)

"""Type III: a group with variables of both levels, solved by the inner algorithm."""

from contextlib import closing, suppress

import numpy as np

from bilevel_core.algorithms.go.finishing import Finisher
from bilevel_core.algorithms.go.one_level import Turns
from bilevel_core.algorithms.go.settings import inner_settings
from bilevel_core.algorithms.go.solvers import GroupSolver
from bilevel_core.algorithms.go.subproblem import ShareSpent
from bilevel_core.events import Best, Population
from bilevel_core.follower.pairs import paired
from bilevel_core.search.base import to_unit
from bilevel_core.search.convergence import Stall, collapsed
from bilevel_core.search.sqp import sqp
from bilevel_core.stopping import Budget, StopReason
from bilevel_core.values import Pair, ranking

_FEWEST_CHOICES = 10  # an algorithm may try one x per iteration, and one x has no spread
# A lone leader variable goes to the line search once it has stayed this long in this share of its range.
_RESTING_EVALUATIONS = 40
_RESTING_RANGE = 0.05


class BilevelGroup(GroupSolver):
    _shortest_turn = 0
    _best: Pair | None = None
    _latest: Population | None = None

    @property
    def label(self) -> str:
        return self._inner.label + (
            " + line search" if self._settings.polish_groups and len(self.x) == 1 else ""
        )

    def _solve(self) -> Turns:
        try:
            if self._settings.normalise_groups and not self.box.is_whole:
                self._remove_other_groups_terms()
            reason = yield from self._search()
        except ShareSpent as spent:
            reason = spent.reason
        if self._settings.polish_groups and (found := self._best):
            self.box.budget = Budget()  # the share was the inner algorithm's
            with suppress(ShareSpent):
                self._finish(found)
            if self._best.violation and not found.violation:
                # At an active G the exact reply often lies just outside. The check says whether that matters.
                self._best = found
        return reason

    def _remove_other_groups_terms(self) -> None:
        """Count F and f from their values at the follower's local reply to the context."""
        box = self.box
        reply = sqp(lambda y: box.lower(self.x, y), self.y, box.lower_bounds, max_iterations=30)
        pair = paired(box, self.x, reply)
        box.upper_view.move_zero_to(pair.F)
        box.lower_view.move_zero_to(pair.f)
        self.y = reply.point

    def _search(self) -> Turns:
        box, limits = self.box, self._limits
        settings = inner_settings(self._inner.settings, self._settings, box.group, limits)
        stall, choices = Stall(limits.upper_window), np.empty((0, len(self.x)))
        hands_over = self._settings.polish_groups and len(self.x) == 1 and not box.is_whole
        resting, least_spread = Stall(_RESTING_EVALUATIONS, _RESTING_RANGE), self._settings.least_spread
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
                if len(choices) >= _FEWEST_CHOICES and collapsed(choices, box.upper_bounds, least_spread):
                    return StopReason.CONVERGED
                if not event.provisional and stall.after(box.upper_evaluations, *event.pair.rank):
                    return StopReason.STAGNATED
                if hands_over and not event.pair.violation:
                    place = float(to_unit(event.pair.x, box.upper_bounds)[0])
                    if resting.after(box.upper_evaluations, 0.0, place):
                        return StopReason.CONVERGED
                if box.upper_evaluations >= limits.upper:
                    return StopReason.UPPER_BUDGET
                if box.lower_evaluations >= limits.lower:
                    return StopReason.LOWER_BUDGET
                yield

    def _finish(self, found: Pair) -> None:
        """Solve the follower again for the best pair and for the latest generation's, and keep the better.

        The best pair may owe its F to a badly solved follower, which the search has since left behind.
        """
        finisher = Finisher(self.box, self._settings.optimistic_groups, self._rng)
        with self.box.using_reserve():
            self._best = finisher.confirmed(found.x, found.y)
            self.follower_solved = True
            if latest := self._latest:
                row = ranking(latest.F, latest.violation)[0]
                if not np.array_equal(latest.x[row], found.x):
                    rival = finisher.confirmed(latest.x[row], latest.y[row])
                    self._best = min(self._best, rival, key=lambda pair: pair.rank)
        self.many_optima = finisher.ties_matter
        if len(self.x) == 1:
            for better in finisher.along_one_variable(self._best):
                self._best = better

    def _after_turn(self) -> None:
        if best := self._best:
            self.x, self.y, self.violation = best.x, best.y, best.violation
            self.value = self.box.upper_view.true_value(best.F)

"""One solver per type of group. Each advances a turn at a time and always holds its best answer."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bilevel_core.algorithms.base import Algorithm
from bilevel_core.algorithms.go.many_optima import (
    RunningAggregation,
    aggregated,
    has_many_optima,
    leaders_favourite,
    slide_towards_leader,
)
from bilevel_core.algorithms.go.one_level import OneLevelSearch, Turns
from bilevel_core.algorithms.go.settings import GoSettings, GroupLimits
from bilevel_core.algorithms.go.subproblem import ShareSpent, SubProblem
from bilevel_core.arrays import Matrix, Rng
from bilevel_core.search.convergence import unchanged
from bilevel_core.search.sqp import LocalResult, polish, sqp
from bilevel_core.stopping import StopReason
from bilevel_core.values import Objective, Values, with_constraints_of


class GroupSolver(ABC):
    _shortest_turn = 100
    """In evaluations. At one cheap generation a turn, a one-level group would lag far behind the others."""

    def __init__(
        self, box: SubProblem, inner: Algorithm[Any], settings: GoSettings, limits: GroupLimits, rng: Rng
    ) -> None:
        self.box, self._inner, self._settings, self._limits, self._rng = box, inner, settings, limits, rng
        self.x, self.y = box.context_x, box.context_y
        self.value, self.violation = math.nan, math.inf
        self.follower_solved = not len(self.y)
        self.many_optima = False
        self.stop: StopReason | None = None
        self._turns = self._solve()

    @property
    def label(self) -> str:
        by_sqp = len(self.x) + len(self.y) == 1 and self._settings.use_sqp
        return "multi-start SQP" if by_sqp else f"{self._inner.label}, one level"

    def take_turn(self) -> None:
        start = self._evaluations()
        try:
            next(self._turns)
            while self._evaluations() - start < self._shortest_turn:
                next(self._turns)
        except StopIteration as end:
            self.stop = end.value
        except ShareSpent as spent:
            self.stop = spent.reason
        self._after_turn()

    def _evaluations(self) -> int:
        return self.box.upper_evaluations + self.box.lower_evaluations

    def _one_level(self, objective: Objective, bounds: Matrix, window: int, limit: int) -> OneLevelSearch:
        evolve = self._inner.single_level
        return OneLevelSearch(objective, bounds, evolve, self._settings, window, limit, self._rng)

    def close(self) -> None:
        self._turns.close()

    @abstractmethod
    def _solve(self) -> Turns: ...

    @abstractmethod
    def _after_turn(self) -> None:
        """Bring the answer up to date, also after a turn that the budget cut short."""


class LeaderGroup(GroupSolver):
    """Type I (Algorithm 5)."""

    def _solve(self) -> Turns:
        # A follower's constraint on x alone binds the leader, who must leave the follower a reply.
        self._heeds_follower = self.box.lower_view.constrained
        self._search = self._new_search()
        reason = yield from self._search.run()
        best = self._search.best
        if best and not self._heeds_follower and np.isinf(self.box.lower(best.point, self.y).objective[0]):
            self._heeds_follower, self._search = True, self._new_search()
            reason = yield from self._search.run()
        return reason

    def _new_search(self) -> OneLevelSearch:
        bounds, limits = self.box.upper_bounds, self._limits
        return self._one_level(self._objective, bounds, limits.upper_window, limits.upper)

    def _objective(self, x: Matrix) -> Values:
        leader = self.box.upper(x, self.y)
        return with_constraints_of(self.box.lower(x, self.y), leader) if self._heeds_follower else leader

    def _after_turn(self) -> None:
        if best := self._search.best:
            self.x, self.violation = best.point, best.violation
            self.value = self.box.upper_view.true_value(best.objective)


class FollowerGroup(GroupSolver):
    """Type II (Algorithm 6)."""

    _favourite: LocalResult | None = None
    _scores: RunningAggregation | None = None
    """Eq. 10 and 11, once they have replaced f in the running search."""

    def _solve(self) -> Turns:
        self._search = self._new_search(lambda y: (self._scores or self._follower)(y), self._limits.lower)
        restoring = self._settings.restore_replies
        reason = yield from self._search.run(self._look_for_many_optima if restoring else self._switch_scores)
        if self._scores:
            return reason
        ends = sorted(self._search.ends, key=lambda end: end.rank)
        tied = [ends[0], *(end for end in ends[1:] if unchanged(end.objective, ends[0].objective))]
        self._look_for_many_optima(
            np.array([end.point for end in tied]), Values.joined([end.values for end in tied])
        )
        if self.many_optima:
            yield
            reason = yield from self._break_ties(tied)
        return reason

    def _follower(self, y: Matrix) -> Values:
        return self.box.lower(self.x, y)

    def _new_search(self, objective: Objective, most_evaluations: int) -> OneLevelSearch:
        return self._one_level(objective, self.box.lower_bounds, self._limits.lower_window, most_evaluations)

    def _look_for_many_optima(self, points: Matrix, values: Values) -> bool:
        settings, bounds = self._settings, self.box.lower_bounds
        found = settings.optimistic_groups and has_many_optima(points, values, bounds, settings)
        self.many_optima |= found
        return found

    def _switch_scores(self, points: Matrix, values: Values) -> bool:
        """Lines 15 to 18: the same population goes on under eq. 10 and 11. This never ends the search."""
        if not self.many_optima and self._look_for_many_optima(points, values):
            self._scores = RunningAggregation(self.box, self.x, LocalResult(points[0], values[:1], False))
            self._search.most_evaluations = self._search.evaluations + self._limits.upper
        return False

    def _break_ties(self, optima: list[LocalResult]) -> Turns:
        """A fresh search on eq. 10 and 11. Their minima are recorded first, so no stored score goes stale."""
        box, x, restoring = self.box, self.x, self._settings.restore_replies
        first = leaders_favourite(
            box, x, [polish(self._follower, end.point, box.lower_bounds) for end in optima]
        )
        found = [first, slide_towards_leader(box, x, first.point)] if restoring else [first]
        self._favourite = leaders_favourite(box, x, found)
        least_F = sqp(lambda y: box.upper(x, y), first.point, box.lower_bounds).objective
        if not math.isfinite(least_F):
            return StopReason.CONVERGED
        search = self._new_search(
            lambda y: aggregated(box.lower(x, y), box.upper(x, y), first.objective, least_F),
            self._limits.upper,
        )
        reason = yield from search.run_once() if restoring else search.run()
        end = min(search.ends, key=lambda end: end.rank).point
        if restoring:
            self._favourite = leaders_favourite(box, x, [*found, slide_towards_leader(box, x, end)])
        else:
            self._favourite = LocalResult(end, box.lower(x, end), converged=True)
        return reason

    def _after_turn(self) -> None:
        self.follower_solved = self.stop is not None or self._favourite is not None
        if best := self._scores.best if self._scores else self._favourite or self._search.best:
            self.y, self.violation = best.point, best.violation
            self.value = self.box.lower_view.true_value(best.objective)

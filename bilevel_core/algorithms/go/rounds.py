"""GO's two phases (Algorithm 1), and the round robin over the groups (Algorithm 4)."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from bilevel_core.algorithms.base import Algorithm, Search
from bilevel_core.algorithms.go.bilevel_group import BilevelGroup
from bilevel_core.algorithms.go.settings import GoSettings, GroupLimits
from bilevel_core.algorithms.go.solvers import FollowerGroup, GroupSolver, LeaderGroup
from bilevel_core.algorithms.go.subproblem import SubProblem
from bilevel_core.arrays import Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Event, Finding, Population
from bilevel_core.events.grouping import GroupPlan, GroupProgress, Probes
from bilevel_core.grouping.links import Group, GroupType, groups_of, links_of
from bilevel_core.grouping.probing import RETEST_COST, interior_point, probe, probe_cost
from bilevel_core.grouping.retesting import retested
from bilevel_core.stopping import Budget, StopReason
from bilevel_core.values import Pair, Values

_SOLVERS: dict[GroupType, type[GroupSolver]] = {
    GroupType.UPPER: LeaderGroup,
    GroupType.LOWER: FollowerGroup,
    GroupType.BOTH: BilevelGroup,
}
_MOST_FOR_EVERY_PAIR = 0.25
_MOST_FOR_PROBES = 0.5
_RESERVE = 0.05
"""The part of a budget that is kept for finishing the groups' answers."""
_UPPER_TO_FINISH = 10
_EVALUATIONS_BETWEEN_ANSWERS = 2000
_SWAMPING = 1e8  # rounding then nears the 1e-6 that the stop rules watch for
_LIMITS = StopReason.UPPER_BUDGET, StopReason.LOWER_BUDGET, StopReason.ITERATION_LIMIT


def go_search(box: BlackBox, inner: Algorithm[Any], settings: GoSettings, rng: Rng) -> Search:
    sizes, left = (len(box.upper_bounds), len(box.lower_bounds)), _budget_left(box)
    thrifty = probe_cost(*sizes)[0] > _MOST_FOR_EVERY_PAIR * left[0]
    cost = probe_cost(*sizes, "printed" if thrifty else settings.interaction_test)
    retests = RETEST_COST * sum(sizes) if settings.interaction_test == "safe" else 0
    cost = cost[0] + retests, cost[1] + retests
    if any(needed > _MOST_FOR_PROBES * allowed for needed, allowed in zip(cost, left, strict=True)):
        yield Finding(
            "groups",
            f"Finding the groups takes about {cost[0]:,} upper and {cost[1]:,} lower evaluations, "
            f"too much of this budget, so {inner.label} ran on the whole problem.",
        )
        return (yield from inner.search(box, settings, rng))
    context, *values = interior_point(box, rng)
    start = Best(_pair(context, len(box.upper_bounds), *values), provisional=True)
    for probes in probe(box, rng, settings.interaction_test, settings.link_threshold, thrifty=thrifty):
        yield probes
        yield start
    if math.isinf(start.pair.violation):
        context = probes.base
    return (yield from _solve_groups(box, probes, context, inner, settings, rng))


def _solve_groups(
    box: BlackBox, probes: Probes, context: Vector, inner: Algorithm[Any], settings: GoSettings, rng: Rng
) -> Search:
    """The optimisation phase. `context` is any (x, y) at which both levels are defined."""
    rounds = _Rounds(box, inner, settings, rng, context)
    groups = groups_of(links_of(probes), probes.n_upper)
    whole = Group(tuple(range(probes.n_upper)), tuple(range(len(box.lower_bounds))))
    while unsolved := tuple(group for group in groups if group not in rounds.solvers):
        yield Finding("groups", _described(groups))
        yield from rounds.solve(unsolved, probes)
        if len(groups) == 1 or min(_budget_left(box)) <= 2 * RETEST_COST * len(context):
            break
        if math.isinf(rounds.assembled.violation):
            groups = (whole,)
            yield Finding("undefined", "The groups' answers were undefined together, so all were joined.")
        elif settings.normalise_groups and rounds.context_swamps_answer():
            rounds.start_again_from_answer()
            yield Finding("context", "A steep term had rounded others away, so the groups were solved again.")
        elif probes.test == "safe":
            # The answer may lie where no random probe fell, as it does against a penalty wall.
            probes = retested(box, probes, rounds.point, context)
            yield probes
            before, groups = groups, groups_of(links_of(probes), probes.n_upper)
            if groups != before:
                yield Finding("regrouped", "A link showed only at the answer, so its groups were joined.")
    solvers = [rounds.solvers[group] for group in groups]
    if tied := sum(solver.many_optima for solver in solvers):
        yield Finding(
            "many optima",
            f"The follower has many optima in {tied} group(s); the best found for the leader was taken.",
        )
    reasons = {solver.stop for solver in solvers}
    return next((limit for limit in _LIMITS if limit in reasons), StopReason.CONVERGED)


class _Rounds:
    """The groups' solvers, and the point that their answers are assembled in."""

    def __init__(
        self, box: BlackBox, inner: Algorithm[Any], settings: GoSettings, rng: Rng, context: Vector
    ) -> None:
        self._box, self._inner, self._settings, self._rng = box, inner, settings, rng
        self._n_upper, self._planned = len(box.upper_bounds), 0
        self.solvers: dict[Group, GroupSolver] = {}
        self.point = context.copy()
        self.assembled = self._context = self._answer = self._evaluated()

    def solve(self, groups: tuple[Group, ...], probes: Probes) -> Iterator[Event]:
        box, settings = self._box, self._settings
        context = np.concatenate([self._context.x, self._context.y])
        with ExitStack() as running:
            numbered = {}
            for group, rng in zip(groups, self._rng.spawn(len(groups)), strict=True):
                part, limits = SubProblem(box, group, probes, context), GroupLimits.of(group, box, settings)
                if not settings.normalise_groups:
                    part.upper_view.unit = part.lower_view.unit = 1.0
                _ration(part, box, groups)
                solver = _SOLVERS[group.type](part, self._inner, settings, limits, rng)
                self.solvers[group] = numbered[self._planned] = running.enter_context(closing(solver))
                yield GroupPlan(self._planned, group.upper, group.lower, solver.label)
                self._planned += 1
            yield from self._round_robin(numbered)

    def context_swamps_answer(self) -> bool:
        """Whether an objective was so much larger at the context that its rounding hid what matters."""
        values = (self._context.F, self.assembled.F), (self._context.f, self.assembled.f)
        return any(abs(there) > _SWAMPING * max(1.0, abs(here)) for there, here in values)

    def start_again_from_answer(self) -> None:
        self._context = self.assembled
        self.solvers.clear()

    def _round_robin(self, solvers: dict[int, GroupSolver]) -> Iterator[Event]:
        """Give each running group a turn. The point is evaluated after each round, and within a long one."""
        answered_at = 0
        while active := [(number, solver) for number, solver in solvers.items() if solver.stop is None]:
            for number, solver in active:
                solver.take_turn()
                yield GroupProgress(
                    group=number,
                    value=solver.value,
                    violation=solver.violation,
                    upper_evaluations=solver.box.upper_evaluations,
                    lower_evaluations=solver.box.lower_evaluations,
                    many_optima=solver.many_optima,
                    stop=solver.stop,
                )
                self.point[solver.box.group.variables(self._n_upper)] = np.concatenate([solver.x, solver.y])
                spent = self._box.upper_evaluations + self._box.lower_evaluations
                if solver is active[-1][1] or spent - answered_at >= _EVALUATIONS_BETWEEN_ANSWERS:
                    answered_at = spent
                    yield from self._report(all(other.follower_solved for other in solvers.values()))

    def _report(self, follower_solved: bool) -> Iterator[Event]:
        if not np.array_equal(self.point, np.concatenate([self.assembled.x, self.assembled.y])):
            self.assembled = self._evaluated()
        if defined := math.isfinite(self.assembled.violation):
            self._answer = self.assembled
        yield Population.of([self.assembled])
        yield Best(self._answer, provisional=not (defined and follower_solved))

    def _evaluated(self) -> Pair:
        x, y = self.point[: self._n_upper], self.point[self._n_upper :]
        return _pair(self.point, self._n_upper, self._box.upper(x, y), self._box.lower(x, y))


def _budget_left(box: BlackBox) -> tuple[float, float]:
    return (
        (box.budget.upper or math.inf) - box.upper_evaluations,
        (box.budget.lower or math.inf) - box.lower_evaluations,
    )


def _ration(part: SubProblem, box: BlackBox, groups: tuple[Group, ...]) -> None:
    """Hold back what the bilevel groups need to finish, and tell each its share of the rest.

    Some algorithms pace themselves by their budget. A follower group may use the reserve, since no answer
    is valid before it is solved.
    """
    sizes = [len(group.upper + group.lower) for group in groups if group.type is GroupType.BOTH]
    if not sizes or part.group.type is GroupType.LOWER:
        return
    upper_left, lower_left = _budget_left(box)
    part.reserve = (
        1 + int(min(_RESERVE * upper_left, _UPPER_TO_FINISH * len(sizes))),
        1 + int(_RESERVE * lower_left) if box.budget.lower else 1,
    )
    if part.group.type is GroupType.BOTH:
        share = len(part.group.upper + part.group.lower) / sum(sizes)
        upper, lower = (
            max(1, int(share * (left - reserve))) if math.isfinite(left) else None
            for left, reserve in zip((upper_left, lower_left), part.reserve, strict=True)
        )
        part.budget = Budget(upper=upper, lower=lower)


def _pair(point: Vector, n_upper: int, leader: Values, follower: Values) -> Pair:
    return Pair.of(point[:n_upper].copy(), point[n_upper:].copy(), leader, follower)


def _described(groups: tuple[Group, ...]) -> str:
    if len(groups) == 1:
        return "All variables interact, directly or through others, so they form one group."
    count = Counter(group.type for group in groups)
    return (
        f"The variables fall into {len(groups)} groups: {count[GroupType.UPPER]} of the leader's alone, "
        f"{count[GroupType.LOWER]} of the follower's alone and {count[GroupType.BOTH]} of both levels."
    )

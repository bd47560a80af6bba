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
from bilevel_core.grouping import Group, GroupType, groups_of, links_of, probe, probe_cost
from bilevel_core.grouping.probing import interior_point
from bilevel_core.stopping import Budget, StopReason
from bilevel_core.values import Pair, Values

_SOLVERS: dict[GroupType, type[GroupSolver]] = {
    GroupType.UPPER: LeaderGroup,
    GroupType.LOWER: FollowerGroup,
    GroupType.BOTH: BilevelGroup,
}
_MOST_FOR_PROBES = 0.75
_RESERVE = 0.05
"""The part of a budget that is kept for finishing the groups' answers."""
_EVALUATIONS_BETWEEN_ANSWERS = 2000
_LIMITS = StopReason.UPPER_BUDGET, StopReason.LOWER_BUDGET, StopReason.ITERATION_LIMIT


def go_search(box: BlackBox, inner: Algorithm[Any], settings: GoSettings, rng: Rng) -> Search:
    cost = probe_cost(len(box.upper_bounds), len(box.lower_bounds), settings.interaction_test)
    if any(needed > _MOST_FOR_PROBES * left for needed, left in zip(cost, _budget_left(box), strict=True)):
        yield Finding(
            "groups",
            f"Finding the groups takes {cost[0]:,} upper and {cost[1]:,} lower evaluations, too much of "
            f"this budget, so {inner.label} ran on the whole problem.",
        )
        return (yield from inner.search(box, settings, rng))
    context, *values = interior_point(box, rng)
    start = Best(_pair(context, len(box.upper_bounds), *values), provisional=True)
    for probes in probe(box, rng, settings.interaction_test, settings.link_threshold):
        yield probes
        yield start
    return (yield from solve_groups(box, probes, context, inner, settings, rng))


def solve_groups(
    box: BlackBox, probes: Probes, context: Vector, inner: Algorithm[Any], settings: GoSettings, rng: Rng
) -> Search:
    """The optimisation phase. `context` is any (x, y) at which both levels are defined.

    Options of the inner algorithm that `settings` lacks keep their defaults.
    """
    groups = groups_of(links_of(probes), probes.n_upper)
    yield Finding("groups", _described(groups))
    with ExitStack() as running:
        solvers = []
        for number, (group, own_rng) in enumerate(zip(groups, rng.spawn(len(groups)), strict=True)):
            part = SubProblem(box, group, probes, context)
            _ration(part, box, groups)
            solver = _SOLVERS[group.type](
                part, inner, settings, GroupLimits.of(group, box, settings), own_rng
            )
            solvers.append(running.enter_context(closing(solver)))
            yield GroupPlan(number, group.upper, group.lower, solver.label)
        yield from _round_robin(box, solvers, context)
    if tied := sum(solver.many_optima for solver in solvers):
        yield Finding(
            "many optima",
            f"The follower has many optima in {tied} group(s); the best found for the leader was taken.",
        )
    reasons = {solver.stop for solver in solvers}
    return next((limit for limit in _LIMITS if limit in reasons), StopReason.CONVERGED)


def _round_robin(box: BlackBox, solvers: list[GroupSolver], context: Vector) -> Iterator[Event]:
    """Give each running group a turn. The answer is assembled after every round, and within a long one."""
    n_upper, point = len(box.upper_bounds), context.copy()
    answer: Pair | None = None
    answered_at = 0
    while active := [(number, solver) for number, solver in enumerate(solvers) if solver.stop is None]:
        for number, solver in active:
            solver.take_turn()
            yield _progress(number, solver)
            point[solver.box.group.variables(n_upper)] = np.concatenate([solver.x, solver.y])
            spent = box.upper_evaluations + box.lower_evaluations
            if solver is active[-1][1] or spent - answered_at >= _EVALUATIONS_BETWEEN_ANSWERS:
                x, y, answered_at = point[:n_upper], point[n_upper:], spent
                if answer is None or not (np.array_equal(x, answer.x) and np.array_equal(y, answer.y)):
                    answer = _pair(point, n_upper, box.upper(x, y), box.lower(x, y))
                yield Population.of([answer])
                yield Best(answer, provisional=not all(other.follower_solved for other in solvers))


def _budget_left(box: BlackBox) -> tuple[float, float]:
    return (
        (box.budget.upper or math.inf) - box.upper_evaluations,
        (box.budget.lower or math.inf) - box.lower_evaluations,
    )


def _ration(part: SubProblem, box: BlackBox, groups: tuple[Group, ...]) -> None:
    """Tell a bilevel group its share of the run's budget, since some algorithms pace themselves by it."""
    if part.group.type is not GroupType.BOTH:
        return
    sizes = [len(group.upper + group.lower) for group in groups if group.type is GroupType.BOTH]
    share = len(part.group.upper + part.group.lower) / sum(sizes)
    left = _budget_left(box)
    upper, lower = (max(1, int(share * count)) if math.isfinite(count) else None for count in left)
    part.budget = Budget(upper=upper, lower=lower)
    upper, lower = (1 + int(_RESERVE * count) if math.isfinite(count) else 1 for count in left)
    part.reserve = upper, lower


def _pair(point: Vector, n_upper: int, leader: Values, follower: Values) -> Pair:
    F, f = float(leader.objective[0]), float(follower.objective[0])
    violation = float(leader.violation[0] + follower.violation[0])
    return Pair(point[:n_upper].copy(), point[n_upper:].copy(), F, f, violation)


def _progress(number: int, solver: GroupSolver) -> GroupProgress:
    return GroupProgress(
        group=number,
        value=solver.value,
        violation=solver.violation,
        upper_evaluations=solver.box.upper_evaluations,
        lower_evaluations=solver.box.lower_evaluations,
        many_optima=solver.many_optima,
        stop=solver.stop,
    )


def _described(groups: tuple[Group, ...]) -> str:
    if len(groups) == 1:
        return "All variables interact, directly or through others, so they form one group."
    count = Counter(group.type for group in groups)
    return (
        f"The variables fall into {len(groups)} groups: {count[GroupType.UPPER]} of the leader's alone, "
        f"{count[GroupType.LOWER]} of the follower's alone and {count[GroupType.BOTH]} of both levels."
    )

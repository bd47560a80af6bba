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
from bilevel_core.grouping.probing import RETEST_COST, interior_point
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
    return (yield from solve_groups(box, probes, context, inner, settings, rng))


def solve_groups(
    box: BlackBox, probes: Probes, context: Vector, inner: Algorithm[Any], settings: GoSettings, rng: Rng
) -> Search:
    """The optimisation phase. `context` is any (x, y) at which both levels are defined.

    Options of the inner algorithm that `settings` lacks keep their defaults.
    """
    started: list[GroupSolver] = []
    point = context.copy()
    with ExitStack() as running:
        while True:
            groups = groups_of(links_of(probes), probes.n_upper)
            known = {solver.box.group for solver in started}
            if known.issuperset(groups):
                break
            if known:
                yield Finding(
                    "regrouped", "A link showed only at the answer; its groups were solved again as one."
                )
            yield Finding("groups", _described(groups))
            new = tuple(group for group in groups if group not in known)
            for group, own_rng in zip(new, rng.spawn(len(new)), strict=True):
                part = SubProblem(box, group, probes, context)
                _ration(part, box, new)
                solver = _SOLVERS[group.type](
                    part, inner, settings, GroupLimits.of(group, box, settings), own_rng
                )
                yield GroupPlan(len(started), group.upper, group.lower, solver.label)
                started.append(running.enter_context(closing(solver)))
            yield from _round_robin(box, started, point)
            # The answer may lie where no random probe fell, as it does against a penalty wall.
            if (
                probes.test == "safe"
                and len(groups) > 1
                and min(_budget_left(box)) > 2 * RETEST_COST * len(point)
            ):
                probes = retested(box, probes, point, context)
                yield probes
    solvers = [solver for solver in started if solver.box.group in groups]
    if tied := sum(solver.many_optima for solver in solvers):
        yield Finding(
            "many optima",
            f"The follower has many optima in {tied} group(s); the best found for the leader was taken.",
        )
    reasons = {solver.stop for solver in solvers}
    return next((limit for limit in _LIMITS if limit in reasons), StopReason.CONVERGED)


def _round_robin(box: BlackBox, solvers: list[GroupSolver], point: Vector) -> Iterator[Event]:
    """Give each running group a turn. `point` is evaluated after each round, and within a long one."""
    n_upper = len(box.upper_bounds)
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

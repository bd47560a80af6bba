"""The upper level of He, Zhou and Chen (2019): one CMA-ES over (x, y), with a refined elite."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from bilevel_core.algorithms.base import Search
from bilevel_core.algorithms.cma_family.recording import Recording
from bilevel_core.algorithms.cma_family.settings import CmaSettings, Limits
from bilevel_core.algorithms.cma_family.tasks import Ranking, Task, Tasks, evaluate_leader
from bilevel_core.algorithms.repair import repair_choices
from bilevel_core.arrays import Matrix, Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Population
from bilevel_core.events.allocation import Allocation, Roulette
from bilevel_core.events.nested import is_recorded
from bilevel_core.search.base import clip
from bilevel_core.search.cmaes import CmaStack
from bilevel_core.stopping import StopReason
from bilevel_core.values import ranking

Allocate: TypeAlias = Callable[[Tasks], Roulette | None]
"""Executes tasks until at least half have finished, and leaves every task's F up to date."""

_STAGNANT = 1e-6


def nested_search(
    box: BlackBox, settings: CmaSettings, rng: Rng, allocate: Allocate, rank: Ranking = ranking
) -> Search:
    limits, split = Limits.of(settings, box), len(box.upper_bounds)
    joint = CmaStack.anywhere_in(np.vstack([box.upper_bounds, box.lower_bounds]), rng)
    window = max(2, math.ceil(limits.upper_window / joint.constants.population))
    elite: Task | None = None
    history: list[tuple[float, float]] = []
    spent = wasted = 0
    recordings: list[Recording] = []

    def tasks_at(x: Matrix) -> Tasks:
        tasks = Tasks(box, x, joint, limits, rng)
        if is_recorded(len(history) + 1):
            recordings.append(Recording(tasks, joint))
        return tasks

    def refine(task: Task) -> None:
        """Solve the follower afresh. A reply that is no worse for it is adopted, even if F suffers."""
        if not settings.refine_elite:
            return
        again = tasks_at(task.x[None])
        again.run_to_end()
        found = again.all[0]
        if (found.lower_violation, found.f) <= (task.lower_violation, task.f):
            task.y, task.f, task.lower_violation = found.y, found.f, found.lower_violation
            evaluate_leader(box, [task])

    while True:
        expected_reply = clip(joint.mean[0, split:], box.lower_bounds)
        x = repair_choices(box, joint.ask(rng)[0, :, :split], expected_reply)
        tasks = tasks_at(x)
        roulette = allocate(tasks)
        finished = [task for task in tasks.all if task.finished]
        champion = min([task for task in finished if task.converged] or finished, key=lambda task: task.rank)
        if elite is None:
            yield Best(champion.pair, provisional=True)  # an answer, should the budget end in refinement
        elite = elite if settings.keep_elite else None

        if elite is None or champion.rank <= elite.rank or rng.random() < 0.5:
            refine(champion)
            if elite is None or champion.rank <= elite.rank:
                elite = replace(champion)
        else:
            refine(elite)

        order = rank(np.array([task.F for task in finished]), np.array([task.violation for task in finished]))
        parents = [finished[row] for row in order[: joint.constants.parents]]
        spent += sum(task.evaluations for task in tasks.all)
        wasted += sum(task.evaluations for task in tasks.all if task not in parents)
        yield Allocation(
            executed=np.array(tasks.executed),
            helpers=np.array(tasks.helpers),
            evaluations=np.array([task.evaluations for task in tasks.all]),
            finished=np.array([task.finished for task in tasks.all]),
            survived=np.array([task in parents for task in tasks.all]),
            F=np.array([task.F for task in tasks.all]),
            total_spent=spent,
            total_wasted=wasted,
            roulette=roulette,
        )
        while recordings:
            yield recordings.pop(0).event()
        yield Population.of([task.pair for task in tasks.all])
        yield Best(elite.pair, contender=champion.pair if settings.target_any_best else None)

        history.append(elite.rank)
        if box.upper_evaluations >= limits.upper_limit:
            return StopReason.UPPER_BUDGET
        if len(history) > window and _stagnant(history[0], history[-window], history[-1]):
            return StopReason.STAGNATED
        joint.tell(np.array([[np.concatenate([task.x, task.y]) for task in parents]]))
        joint.rebalance()


def _stagnant(first: tuple[float, float], earlier: tuple[float, float], now: tuple[float, float]) -> bool:
    """Each argument is the elite's (violation, F). An elite that is still becoming feasible is moving."""
    if earlier == now:
        return True
    still = abs(now[1] - earlier[1]) < _STAGNANT * min(1.0, abs(first[1]) + abs(now[1]))
    return still and abs(now[0] - earlier[0]) < _STAGNANT

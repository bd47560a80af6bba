"""DRC-CMA-ES: follower tasks compete for executions until half have finished (Xu et al. 2024, Alg. 2)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.cma_family.cooperation import Cooperation
from bilevel_core.algorithms.cma_family.nested import nested_search
from bilevel_core.algorithms.cma_family.selection import (
    Execution,
    Standings,
    basic_probability,
    performance_probability,
    potential_probability,
)
from bilevel_core.algorithms.cma_family.settings import (
    KEEP_HELP,
    REFINE_HELP,
    RELATIVE_HELP,
    TARGET_HELP,
    CmaSettings,
)
from bilevel_core.algorithms.cma_family.tasks import Tasks
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.errors import InputError
from bilevel_core.events.allocation import Roulette
from bilevel_core.settings import option


@dataclass(frozen=True)
class DrcSettings(CmaSettings):
    # These four are BL-CMA-ES's, and DRC's paper lacks them.
    keep_elite: bool = option(True, KEEP_HELP, published=False)
    refine_elite: bool = option(True, REFINE_HELP, published=False)
    relative_stops: bool = option(True, RELATIVE_HELP, published=False)
    target_any_best: bool = option(True, TARGET_HELP, published=False)
    basic_weight: float = option(0.1, "Weight of the chance that every task has.", minimum=0, maximum=1)
    performance_weight: float = option(0.7, "Weight of how good a task's F is.", minimum=0, maximum=1)
    potential_weight: float = option(0.2, "Weight of how fast a task's F improves.", minimum=0, maximum=1)
    discount: float = option(0.5, "γ: how much each older execution still counts.", minimum=0, maximum=1)
    potential_base: float = option(1.1, "ε: how sharply potential is rewarded.", minimum=1, maximum=100)
    cooperation: bool = option(True, "Let a task borrow from near tasks that have settled more.")
    cooperation_balance: float = option(
        0.5, "α: 1 weighs a lender by how settled it is, 0 by how near it is.", minimum=0, maximum=1
    )
    infeasible_score: Literal["worst", "own"] = option(
        "worst",
        "An infeasible task competes with its violation plus the worst feasible F, or plus its own F.",
        published="own",
    )

    def __post_init__(self) -> None:
        if self.basic_weight + self.performance_weight + self.potential_weight == 0:
            raise InputError("basic_weight, performance_weight and potential_weight cannot all be 0.")


class _Competition:
    def __init__(self, tasks: Tasks, settings: DrcSettings) -> None:
        self._tasks, self._settings = tasks, settings
        self._standings = Standings(len(tasks.all), settings.discount, settings.infeasible_score == "own")
        self._cooperation = Cooperation(tasks, settings.cooperation_balance) if settings.cooperation else None
        weights = np.array([settings.basic_weight, settings.performance_weight, settings.potential_weight])
        self._weights = weights / weights.sum()
        # Executions since the last update: (task, its new reply or None, its lower violation, finished).
        self._unscored: list[tuple[int, Vector | None, float, bool]] = []
        self._updates: list[tuple[int, Matrix, Vector, Vector]] = []

    def run(self) -> Roulette | None:
        tasks = self._tasks
        count = len(tasks.all)
        changed = tasks.execute(list(range(count)))
        for number in range(count):
            self._note(number, number in changed)
        left_in_round = count
        while count - len(tasks.unfinished()) < count // 2:
            # The probabilities hold until the round ends or a task finishes.
            wheel = np.cumsum(self._probabilities())
            for number in wheel.searchsorted(tasks.rng.random(left_in_round) * wheel[-1], "right").tolist():
                self._execute(number)
                left_in_round -= 1
                if tasks.all[number].finished:
                    break
            left_in_round = left_in_round or count
        self._score()
        return Roulette(*map(np.array, zip(*self._updates, strict=True))) if self._updates else None

    def _execute(self, number: int) -> None:
        tasks = self._tasks
        helper = self._cooperation.assist(number) if self._cooperation else -1
        changed = tasks.execute_one(number, navigator=tasks.all[helper].y if helper >= 0 else None)
        tasks.helpers[-1] = helper
        self._note(number, changed)

    def _note(self, number: int, reply_changed: bool) -> None:
        task = self._tasks.all[number]
        self._unscored.append(
            (number, task.y if reply_changed else None, task.lower_violation, task.finished)
        )
        if self._cooperation:
            self._cooperation.note_execution(number)

    def _score(self) -> None:
        """Evaluate F for every new reply. Nothing reads it between updates, so one batch serves."""
        tasks = self._tasks
        new = [(number, y) for number, y, _, _ in self._unscored if y is not None]
        outcomes = []
        if new:
            values = tasks.box.upper(tasks.x[[number for number, _ in new]], np.array([y for _, y in new]))
            outcomes = list(zip(values.objective.tolist(), values.violation.tolist(), strict=True))[::-1]
        executions = []
        for number, y, lower_violation, finished in self._unscored:
            task = tasks.all[number]
            if y is not None:
                task.F, task.upper_violation = outcomes.pop()
            executions.append(Execution(number, task.F, task.upper_violation + lower_violation, finished))
        self._standings.add(executions)
        self._unscored.clear()

    def _probabilities(self) -> Vector:
        """Algorithm 3 and eq. 8; 0 for tasks that have finished."""
        self._score()
        competing = np.array(self._tasks.unfinished())
        fitness, potential = self._standings.fitness(), self._standings.potential()
        parts = np.zeros((len(fitness), 3))
        parts[competing, 0] = basic_probability(len(competing))
        parts[competing, 1] = performance_probability(fitness[competing])
        parts[competing, 2] = potential_probability(potential[competing], self._settings.potential_base)
        parts *= self._weights
        self._updates.append((len(self._tasks.executed), parts, -fitness, potential))
        probabilities: Vector = parts.sum(axis=1)
        return probabilities


def _search(box: BlackBox, settings: DrcSettings, rng: Rng) -> Search:
    return nested_search(box, settings, rng, lambda tasks: _Competition(tasks, settings).run())


ALGORITHM = Algorithm(
    name="drc-cma-es",
    label="DRC-CMA-ES",
    summary="Follower tasks compete for evaluations, so hopeless leader samples are dropped half solved.",
    source="Xu, Ye, Zheng, Zhou, Yen and Jiang (2024)",
    settings=DrcSettings,
    search=_search,
    takes=(Feature.EQUALITIES, Feature.OPTIMISTIC_TIES),
)

"""Turns the solver's state into events, often enough to watch and seldom enough to cost little."""

from collections.abc import Iterator

import numpy as np

from bilevel_core.algorithms.auto.findings import findings
from bilevel_core.algorithms.auto.outcomes import Outcome
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION
from bilevel_core.algorithms.auto.solver import Solver
from bilevel_core.algorithms.auto.tasks import LOWER, UPPER
from bilevel_core.arrays import Vector
from bilevel_core.events import Best, Event, Finding, Population
from bilevel_core.values import Pair

_GROWTH = 0.06  # of the evaluations so far, between reports: each report may cost one at each level
_LEAST_GAP, _MOST_GAP = 20, 2000
_LEAST_UPPER_GAP = 4
_SHOWN = 60


class Reporter:
    """The groups' best parts have not been evaluated as one pair, so each new answer costs an evaluation."""

    def __init__(self, solver: Solver, scheduler: Scheduler) -> None:
        self._solver, self._scheduler = solver, scheduler
        self._answer: tuple[Vector, Pair] | None = None
        self._due = self._upper_due = 0.0
        self._told: dict[str, str] = {}

    def is_due(self) -> bool:
        return self._spent() >= self._due and self._scheduler.spent(UPPER) >= self._upper_due

    def report(self) -> Iterator[Event]:
        for topic, text in findings(self._solver, self._scheduler):
            if self._told.get(topic) != text:
                self._told[topic] = text
                yield Finding(topic, text)
        unit = self._solver.answer()
        if self._answer is None or (unit != self._answer[0]).any():
            self._answer = unit, self._scheduler.pair(unit)
        pair, searches = self._answer[1], self._solver.searches.values()
        self._due = self._spent() + min(max(_GROWTH * self._spent(), _LEAST_GAP), _MOST_GAP)
        self._upper_due = self._scheduler.spent(UPPER) + _LEAST_UPPER_GAP * bool(searches)
        yield self._population() or Population.of([pair])
        solved = all(search.answer is not None for search in searches)
        yield Best(pair, provisional=not (searches and solved))

    def _spent(self) -> int:
        return self._scheduler.spent(LOWER) + self._scheduler.spent(UPPER)

    def _population(self) -> Population | None:
        """A selection of the pairs tried since the last report."""
        outcomes: list[Outcome] = []
        for search in self._solver.searches.values():
            outcomes += search.group.recent
            search.group.recent.clear()
        if not outcomes:
            return None
        outcomes = outcomes[:: 1 + len(outcomes) // _SHOWN]
        x, y = self._scheduler.unscaled(np.array([outcome.pair for outcome in outcomes]))
        F, violation = np.array([outcome.row[[OBJECTIVE, VIOLATION]] for outcome in outcomes]).T
        return Population(x, y, F / self._scheduler.scales[UPPER], violation)

"""Turns the solver's state into events, often enough to watch and seldom enough to cost little."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from bilevel_core.algorithms.auto.group_search import GroupSearch
from bilevel_core.algorithms.auto.outcomes import Outcome
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE, VIOLATION
from bilevel_core.algorithms.auto.solver import SEARCH, Solver
from bilevel_core.algorithms.auto.tasks import LOWER, UPPER
from bilevel_core.arrays import Vector
from bilevel_core.errors import counted
from bilevel_core.events import Best, Event, Finding, Population
from bilevel_core.events.phases import Tile, Tiles
from bilevel_core.values import Pair

_GROWTH = 0.06  # of the evaluations so far, between reports: each report may cost one at each level
_LEAST_GAP, _MOST_GAP = 20, 2000  # evaluations between reports; fewer give a livelier chart
_LEAST_UPPER_GAP = 4  # so that reports take at most a fifth of the leader's evaluations
_SHOWN = 60  # trial pairs per report; more fill the trace sooner
_MOST_TILES = 60  # more make every report slower, and no longer fit a page
_NO_TIES = " Ties between replies cannot be seen through it, so none were broken."
NOTHING_FEASIBLE = "No choice was found whose best reply meets all constraints; this one comes closest."


class Reporter:
    """The groups' best parts have not been evaluated as one pair, so each new answer costs an evaluation."""

    def __init__(self, solver: Solver, scheduler: Scheduler) -> None:
        self._solver, self._scheduler = solver, scheduler
        self._answer: tuple[Vector, Pair] | None = None
        self._due = self._upper_due = 0.0
        self._told: dict[str, str] = {}
        self._phase = solver.phase

    def note_phase(self) -> Iterator[Event]:
        """Close the last phase, if the solver has left it."""
        if self._phase is not self._solver.phase:
            yield self._phase
            self._phase = self._solver.phase

    def is_due(self) -> bool:
        return self._spent() >= self._due and self._scheduler.spent(UPPER) >= self._upper_due

    def report(self) -> Iterator[Event]:
        for topic, text in _findings(self._solver, self._scheduler):
            if self._told.get(topic) != text:
                self._told[topic] = text
                yield Finding(topic, text)
        unit = self._solver.answer()
        if self._answer is None or (unit != self._answer[0]).any():
            self._answer = unit, self._scheduler.pair(unit)
        pair, searches = self._answer[1], self._solver.searches.values()
        self._due = self._spent() + min(max(_GROWTH * self._spent(), _LEAST_GAP), _MOST_GAP)
        self._upper_due = self._scheduler.spent(UPPER) + _LEAST_UPPER_GAP * bool(searches)
        yield replace(SEARCH, did=_stages(searches)) if self._phase is SEARCH else self._phase
        if searches:
            yield Tiles(tuple(map(_tile, islice(searches, _MOST_TILES))), len(searches))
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


def _stages(searches: Collection[GroupSearch]) -> str:
    stages = Counter(search.stage for search in searches)
    if len(searches) == 1:
        return f"The search is {next(iter(stages))}."
    parts = (f"{count} {'is' if count == 1 else 'are'} {stage}" for stage, count in stages.most_common())
    return f"Of {len(searches)} groups, {', '.join(parts)}."


def _tile(search: GroupSearch) -> Tile:
    group = search.group
    found = {
        "several follower minima": any(block.traits.showed_several for block in group.blocks),
        "ties broken": group.selector.broke_ties,
        "several leader optima": search.showed_several,
        "descents disagreed": search.disagreed and not search.showed_several,
        "a reply overturned": search.overturned,
        "nothing feasible": search.stage == "done" and search.answer and search.answer.rank[0],
    }
    searching = sum(block.global_cost for block in group.blocks)
    following = group.counter.count - group.counter.own - searching
    traits = tuple(trait for trait, holds in found.items() if holds)
    return Tile(
        tuple(group.variables.tolist()), search.stage, traits, group.counter.own, following, searching
    )


def _findings(solver: Solver, scheduler: Scheduler) -> Iterator[tuple[str, str]]:
    """What `auto` has found out and done: each topic with its sentence."""
    if scheduler.noise:
        yield "noise", _noise(scheduler)
    searches = list(solver.searches.values())
    if not searches:
        return
    groups = [search.group for search in searches]
    yield "groups", _structure(solver)

    def where(count: int) -> str:
        return "" if len(groups) == 1 else f" in {count} of the {len(groups)} groups"

    traits = [[block.traits for block in group.blocks] for group in groups]
    if several := sum(any(block.showed_several for block in group) for group in traits):
        yield "follower", f"The follower has several minima{where(several)}, so it was searched globally."
    elif unsure := sum(any(block.multimodal for block in group) for group in traits):
        yield (
            "follower",
            f"The follower's local searches disagreed{where(unsure)}, so it was searched globally.",
        )
    elif any(traits) and all(block.searched for group in traits for block in group):
        yield "follower", "The follower showed no worse local minima, so local searches mostly sufficed."
    if tied := sum(group.selector.broke_ties for group in groups):
        taken = "the worst for the leader" if scheduler.pessimistic else "the leader's favourite"
        yield "ties", f"The follower has equally good replies{where(tied)}; {taken} was taken."
    if rugged := sum(search.showed_several for search in searches):
        yield "leader", f"The leader has several local optima{where(rugged)}; the best one found was taken."
    elif unsure := sum(search.disagreed for search in searches):
        yield (
            "leader",
            f"The leader's local searches ended at different values{where(unsure)}; the best was taken.",
        )
    if overturned := sum(search.overturned for search in searches):
        text = f"A thorough search of the follower overturned {counted(overturned, 'answer')}"
        yield "escalation", f"{text}, so the search began again with more careful replies."
    if solver.regroupings:
        yield (
            "regrouping",
            "Near the answer more variables proved linked, so they were solved again together.",
        )
    if scheduler.avoids_bounds:
        yield "bounds", "A function had no value on a bound, so the search kept just inside the bounds."
    if solver.found_nothing:
        yield "infeasible", NOTHING_FEASIBLE
    if solver.rounds:
        why = "The budget left room" if scheduler.has_budget else "At first nothing was feasible"
        yield "rounds", f"{why}, so it went on to {counted(solver.rounds, 'wider round')} of search."


def _noise(scheduler: Scheduler) -> str:
    parts = []
    for level, deviations in sorted(scheduler.noise.items(), reverse=True):
        if deviations[OBJECTIVE]:
            parts.append(f"{deviations[OBJECTIVE] / scheduler.scales[level]:.1g} in {'F' if level else 'f'}")
        if (largest := deviations[FIRST_CONSTRAINT:].max(initial=0.0)) > 0:
            parts.append(f"{largest:.1g} in the {'leader' if level else 'follower'}'s constraints")
    if not parts:
        return "The values are noisy in places, but showed no noise at the answer."
    found = f"The values are noisy, with a standard deviation of about {' and '.join(parts)}."
    return found + " Differences were widened to rise above that." + _NO_TIES * (LOWER in scheduler.noise)


def _structure(solver: Solver) -> str:
    sizes = [len(search.group.variables) for search in solver.searches.values()]
    if len(sizes) > 1:
        largest = counted(max(sizes), "variable")
        return f"The problem splits into {len(sizes)} independent groups; the largest has {largest}."
    if (blocks := len(solver.layout.blocks)) > 1:
        return f"The variables form one group, but the follower splits into {blocks} blocks."
    return "All variables were solved together, as one group."

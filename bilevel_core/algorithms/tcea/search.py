"""TCEA's loop (Liu et al. 2022, steps 1 to 7)."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from bilevel_core.algorithms.base import Search
from bilevel_core.algorithms.repair import repair_choices
from bilevel_core.algorithms.tcea import follower
from bilevel_core.algorithms.tcea.screening import clustered, solve_chances
from bilevel_core.algorithms.tcea.settings import TceaSettings
from bilevel_core.algorithms.tcea.variation import offspring
from bilevel_core.arrays import Array, Mask, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Event
from bilevel_core.events.clusters import ClusterGeneration, SolveTally
from bilevel_core.follower.local_replies import batches, settled
from bilevel_core.follower.pairs import Pairs
from bilevel_core.search.base import from_unit, to_unit
from bilevel_core.search.design import uniform_design
from bilevel_core.search.merit import merit
from bilevel_core.stopping import StopReason
from bilevel_core.values import Values

_FIRST_BATCH = 10
_ARCHIVE_SIZE = 2000
_PATIENCE = 20
_PROGRESS = 1e-6


def tcea(box: BlackBox, settings: TceaSettings, rng: Rng) -> Search:
    state = _Evolution(box, settings, rng)
    yield from state.start()
    planned = settings.planned_generations(len(box.upper_bounds))
    open_ended = settings.generations is None and box.budget.upper is not None
    mark, marked_at = state.archive.pair(0), 0
    for generation in count(1):
        yield from state.advance(min(generation / planned, 1.0))
        best = state.archive.pair(0)
        if best.violation != mark.violation or abs(best.F - mark.F) > _PROGRESS * (1 + abs(mark.F)):
            mark, marked_at = best, generation
        if generation >= planned and (not open_ended or generation - marked_at >= _PATIENCE):
            break
    return StopReason.STAGNATED if open_ended else StopReason.ITERATION_LIMIT


class _Evolution:
    archive: Pairs
    """The paper's D, best first. Its leading rows are the population."""

    def __init__(self, box: BlackBox, settings: TceaSettings, rng: Rng) -> None:
        self._box, self._settings, self._rng = box, settings, rng
        self._members = settings.members(len(box.upper_bounds))
        self._confirmed = np.zeros(0, dtype=bool)
        self._solves = self._skipped = 0

    def start(self) -> Iterator[Event]:
        """Steps 1 and 2, a few members at a time, so that a small budget still buys an answer."""
        box = self._box
        design = from_unit(uniform_design(self._members, len(box.upper_bounds), self._rng), box.upper_bounds)
        for rows in batches(len(design), box, _FIRST_BATCH):
            if self._solves:
                x, guessed = self._with_guesses(design[rows])
            else:
                x = repair_choices(box, design[rows])
                guessed = np.empty((len(x), 0, len(box.lower_bounds)))
            yield from self._solve_and_select(x, guessed)

    def advance(self, progress: float) -> Iterator[Event]:
        """Steps 3 to 6."""
        bounds, settings = self._box.upper_bounds, self._settings
        population = self.archive[np.arange(self._members)]
        children = offspring(to_unit(population.x, bounds), progress, settings, self._rng)
        x, guessed = self._with_guesses(from_unit(children, bounds))
        cluster, offspring_cluster, correlation = clustered(population, x, self._rng)
        bar = round(settings.promising_share * (self._members - 1))
        if settings.solve_all:
            predicted, chance = Values.of(np.empty(0)), np.ones(len(x))
        else:
            predicted, chance = self._screened(x, guessed, bar, correlation[offspring_cluster])
        solved = self._rng.random(len(x)) < chance
        self._skipped += int(np.count_nonzero(~solved))
        yield ClusterGeneration(
            x=population.x,
            F=population.F,
            f=population.f,
            cluster=cluster,
            correlation=correlation,
            correlation_threshold=settings.correlation_threshold,
            offspring_x=x,
            offspring_cluster=offspring_cluster,
            predicted_F=predicted.objective,
            threshold_F=float(population.F[bar]),
            chance=chance,
            solved=solved,
            predicted_violation=predicted.violation,
            threshold_violation=float(population.violation[bar]),
        )
        if solved.any():
            yield from self._solve_and_select(x[solved], guessed[solved])
        else:
            yield SolveTally(self._solves, self._skipped)
            yield Best(self.archive.pair(0))

    def _with_guesses(self, x: Matrix) -> tuple[Matrix, Array]:
        box, defined = self._box, np.isfinite(self.archive.f)
        nodes, best = self.archive[defined] if defined.any() else self.archive, self.archive[:1]
        x = repair_choices(box, x, best.y[0])
        guessed = follower.guesses(box, nodes, best, x)
        return x, guessed if self._settings.rival_guesses else guessed[:, :1]

    def _screened(self, x: Matrix, guessed: Array, bar: int, correlation: Vector) -> tuple[Values, Vector]:
        """The leader's predicted values, and each chance of a solve when member `bar` sets the threshold."""
        box, settings = self._box, self._settings
        leader = box.upper(x, follower.predicted_replies(box, x, guessed, settings.prediction_steps))
        scores = merit(
            np.append(leader.objective, self.archive.F[bar]),
            np.append(leader.violation, self.archive.violation[bar]),
        )
        strong, solve_best = settings.correlation_threshold, settings.solve_best_prediction
        return leader, solve_chances(scores[:-1], scores[-1], correlation, strong, solve_best)

    def _solve_and_select(self, x: Matrix, guessed: Array) -> Iterator[Event]:
        box, found = self._box, []
        for rows in batches(len(x), box, len(x)):
            replies = follower.solve(box, x[rows], guessed[rows], self._settings.lower_limit, self._rng)
            found.append(settled(box, Pairs.evaluated(box, x[rows], *replies), follower.POLISH_ITERATIONS))
        new = Pairs.joined(*found)
        confirmed = np.append(self._confirmed, np.zeros(len(new), dtype=bool))
        self._keep(Pairs.joined(self.archive, new) if self._solves else new, confirmed)
        self._solves += len(new)
        self._confirm_best()
        yield SolveTally(self._solves, self._skipped)
        yield new.event()
        yield Best(self.archive.pair(0))

    def _confirm_best(self) -> None:
        """Selection favours followers that were badly solved, so no pair leads until it is solved again."""
        while self._settings.confirm_best and not self._box.has_follower_solver and not self._confirmed[0]:
            self._confirmed[0] = True
            self._solves += 1
            x = self.archive.x[:1]
            if reply := follower.better_reply(self._box, x[0], self.archive.y[0], self._rng):
                corrected = Pairs.evaluated(self._box, x, *reply)
                self._keep(self.archive.replaced(np.arange(1), corrected), self._confirmed)

    def _keep(self, pairs: Pairs, confirmed: Mask) -> None:
        order = pairs.ranking()[:_ARCHIVE_SIZE]
        self.archive, self._confirmed = pairs[order], confirmed[order]

"""The search of a group that lies within one level (Algorithms 5 and 6)."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import numpy as np

from bilevel_core.algorithms.go.settings import GoSettings
from bilevel_core.arrays import Matrix, Rng
from bilevel_core.search.base import SingleLevelSearch, from_unit, uniform_points
from bilevel_core.search.convergence import Stall, collapsed, unchanged, unit_spread
from bilevel_core.search.equalities import onto_equalities
from bilevel_core.search.sqp import LocalResult, polish, sqp
from bilevel_core.stopping import StopReason
from bilevel_core.values import Objective, Values

Turns: TypeAlias = Generator[None, None, StopReason]
"""Yields after each generation or round, and returns why it ended."""

_MOST_SEARCHES = 10
_MOST_ROUNDS = 20
_DRAWS_PER_START = 6
_ONE_BASIN = 1e-2


def spread_starts(objective: Objective, bounds: Matrix, count: int, rng: Rng) -> Matrix:
    """Starts from all over the box: in each of `count` slabs, the best of a few Latin-hypercube points."""
    total = count * _DRAWS_PER_START
    cells = np.column_stack([np.arange(total), *(rng.permutation(total) for _ in bounds[1:])])
    points = from_unit((cells + rng.random(cells.shape)) / total, bounds)
    places = objective(points).ranking().argsort().reshape(count, -1)
    starts: Matrix = points[places.argmin(axis=1) + _DRAWS_PER_START * np.arange(count)]
    return starts


@dataclass(eq=False)
class OneLevelSearch:
    """Multi-start SQP for one variable, or else the inner algorithm's own search, `evolve`."""

    objective: Objective
    bounds: Matrix
    evolve: SingleLevelSearch
    settings: GoSettings
    window: int
    most_evaluations: int
    rng: Rng
    evaluations: int = 0
    best: LocalResult | None = None
    """The best point evaluated so far."""
    ends: list[LocalResult] = field(default_factory=list)
    """Where each start or restart ended."""

    @property
    def _by_sqp(self) -> bool:
        return len(self.bounds) == 1 and self.settings.use_sqp

    def run(self, enough: Callable[[Matrix, Values], bool] = lambda *_: False) -> Turns:
        """`enough` sees the best points of the current evolutionary search, and may end that search."""
        return self._multi_start() if self._by_sqp else self._restarts(enough)

    def run_once(self) -> Turns:
        """One round of starts, or one evolutionary search until it has chosen a basin."""
        if self._by_sqp:
            self._round_of_starts()
            return StopReason.CONVERGED
        end, reason = yield from self._evolve(lambda kept, _: unit_spread(kept, self.bounds) < _ONE_BASIN)
        self.ends.append(end)
        return reason

    def _evaluate(self, points: Matrix) -> Values:
        values = self.objective(points)
        self.evaluations += len(points)
        row = values.best()
        if self.best is None or (values.violation[row], values.objective[row]) < self.best.rank:
            self.best = LocalResult(points[row].copy(), values[[row]], converged=False)
        return values

    def _round_of_starts(self) -> None:
        draw = partial(spread_starts, self._evaluate) if self.settings.screen_starts else uniform_points
        for start in draw(self.bounds, self.settings.sqp_starts, self.rng):
            self.ends.append(sqp(self._evaluate, start, self.bounds, max_iterations=30, tolerance=1e-8))

    def _multi_start(self) -> Turns:
        """Rounds of fresh starts, until a whole round brings nothing."""
        for _ in range(_MOST_ROUNDS):
            before = self.best
            self._round_of_starts()
            if before and self.best and all(map(unchanged, before.rank, self.best.rank)):
                if self.settings.polish_groups:
                    self.ends.append(polish(self._evaluate, self.best.point, self.bounds))
                return StopReason.STAGNATED
            yield
        return StopReason.ITERATION_LIMIT

    def _restarts(self, enough: Callable[[Matrix, Values], bool]) -> Turns:
        """Search afresh until two searches agree on the best point or its value, then try SQP's starts."""
        for _ in range(_MOST_SEARCHES):
            end, reason = yield from self._evolve(enough)
            if not self.settings.polish_groups:
                self.ends.append(end)
                return reason
            self.ends.append(polish(self._evaluate, end.point, self.bounds))
            yield
            if reason is StopReason.ITERATION_LIMIT or self._best_found_twice():
                break
        else:
            reason = StopReason.ITERATION_LIMIT
        # SQP can cross infeasible ground to a small feasible region, which the feasibility rule never does.
        before = min(end.rank for end in self.ends)
        self._round_of_starts()
        if (best := min(self.ends, key=lambda end: end.rank)).rank < before:
            self.ends.append(polish(self._evaluate, best.point, self.bounds))
        return reason

    def _best_found_twice(self) -> bool:
        if len(self.ends) < 2:
            return False
        first, second, *_ = sorted(self.ends, key=lambda end: end.rank)
        return all(map(unchanged, first.rank, second.rank)) or collapsed(
            np.array([first.point, second.point]), self.bounds
        )

    def _evolve(
        self, enough: Callable[[Matrix, Values], bool]
    ) -> Generator[None, None, tuple[LocalResult, StopReason]]:
        batches: list[tuple[Matrix, Values]] = []

        def evaluate(points: Matrix) -> Values:
            batches.append(onto_equalities(lambda _, trials: self._evaluate(trials), points, self.bounds))
            return batches[-1][1][np.arange(len(points))]  # a copy, since a search may edit it

        stall = Stall(self.window)
        generations = self.evolve(evaluate, self.bounds, self.rng)
        while True:
            population, values = next(generations)
            # The feasibility rule on the union of the kept points and their offspring.
            kept, kept_values = np.vstack([b[0] for b in batches]), Values.joined([b[1] for b in batches])
            order = kept_values.ranking()[: len(population)]
            batches[:] = [(kept[order], kept_values[order])]
            end, row = LocalResult(kept[order[0]], kept_values[order[:1]], converged=False), values.best()
            if collapsed(population, self.bounds, self.settings.least_spread) or enough(*batches[0]):
                return end, StopReason.CONVERGED
            if stall.after(self.evaluations, float(values.violation[row]), float(values.objective[row])):
                return end, StopReason.STAGNATED
            if self.evaluations >= self.most_evaluations:
                return end, StopReason.ITERATION_LIMIT
            yield

"""The search of a group that lies within one level (Algorithms 5 and 6)."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bilevel_core.algorithms.go.settings import GoSettings
from bilevel_core.arrays import Matrix, Rng
from bilevel_core.search.base import SingleLevelSearch, from_unit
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


@dataclass(frozen=True)
class Method:
    """What searches a group, and when it gives up."""

    evolve: SingleLevelSearch
    settings: GoSettings
    window: int
    most_evaluations: int


class OneLevelSearch:
    """Multi-start SQP for one variable, or else the inner algorithm's own search."""

    def __init__(self, objective: Objective, bounds: Matrix, method: Method, rng: Rng) -> None:
        self._objective, self._bounds, self._method, self._rng = objective, bounds, method, rng
        self._evaluations = 0
        self.best: LocalResult | None = None
        """The best point evaluated so far."""
        self.ends: list[LocalResult] = []
        """Where each start or restart ended."""

    def run(self, enough: Callable[[Matrix, Values], bool] = lambda *_: False) -> Turns:
        """`enough` sees the best points of the current evolutionary search, and may end that search."""
        return self._multi_start() if len(self._bounds) == 1 else self._restarts(enough)

    def run_once(self) -> Turns:
        """One round of starts, or one evolutionary search until it has chosen a basin."""
        if len(self._bounds) == 1:
            self._round_of_starts()
            return StopReason.CONVERGED
        end, reason = yield from self._evolve(lambda kept, _: unit_spread(kept, self._bounds) < _ONE_BASIN)
        self.ends.append(end)
        return reason

    def _evaluate(self, points: Matrix) -> Values:
        values = self._objective(points)
        self._evaluations += len(points)
        row = values.best()
        if self.best is None or (values.violation[row], values.objective[row]) < self.best.rank:
            self.best = LocalResult(points[row].copy(), values[[row]], converged=False)
        return values

    def _round_of_starts(self) -> None:
        for start in spread_starts(self._evaluate, self._bounds, self._method.settings.sqp_starts, self._rng):
            self.ends.append(sqp(self._evaluate, start, self._bounds, max_iterations=30, tolerance=1e-8))

    def _multi_start(self) -> Turns:
        """Rounds of fresh starts, until a whole round brings nothing."""
        for _ in range(_MOST_ROUNDS):
            before = self.best
            self._round_of_starts()
            if before and self.best and all(map(unchanged, before.rank, self.best.rank)):
                if self._method.settings.polish_groups:
                    self.ends.append(polish(self._evaluate, self.best.point, self._bounds))
                return StopReason.STAGNATED
            yield
        return StopReason.ITERATION_LIMIT

    def _restarts(self, enough: Callable[[Matrix, Values], bool]) -> Turns:
        """Search afresh until two searches agree on the best point or its value, then try SQP's starts."""
        for _ in range(_MOST_SEARCHES):
            end, reason = yield from self._evolve(enough)
            if not self._method.settings.polish_groups:
                self.ends.append(end)
                return reason
            self.ends.append(polish(self._evaluate, end.point, self._bounds))
            yield
            if reason is StopReason.ITERATION_LIMIT or self._best_found_twice():
                break
        else:
            reason = StopReason.ITERATION_LIMIT
        # SQP can cross infeasible ground to a small feasible region, which the feasibility rule never does.
        before = min(end.rank for end in self.ends)
        self._round_of_starts()
        if (best := min(self.ends, key=lambda end: end.rank)).rank < before:
            self.ends.append(polish(self._evaluate, best.point, self._bounds))
        return reason

    def _best_found_twice(self) -> bool:
        if len(self.ends) < 2:
            return False
        first, second, *_ = sorted(self.ends, key=lambda end: end.rank)
        return all(map(unchanged, first.rank, second.rank)) or collapsed(
            np.array([first.point, second.point]), self._bounds
        )

    def _evolve(
        self, enough: Callable[[Matrix, Values], bool]
    ) -> Generator[None, None, tuple[LocalResult, StopReason]]:
        batches: list[tuple[Matrix, Values]] = []

        def evaluate(points: Matrix) -> Values:
            batches.append(onto_equalities(lambda _, trials: self._evaluate(trials), points, self._bounds))
            return batches[-1][1][np.arange(len(points))]  # a copy, since a search may edit it

        stall = Stall(self._method.window)
        generations = self._method.evolve(evaluate, self._bounds, self._rng)
        while True:
            population, values = next(generations)
            # The feasibility rule on the union of the kept points and their offspring.
            kept, kept_values = np.vstack([b[0] for b in batches]), Values.joined([b[1] for b in batches])
            order = kept_values.ranking()[: len(population)]
            batches[:] = [(kept[order], kept_values[order])]
            end, row = LocalResult(kept[order[0]], kept_values[order[:1]], converged=False), values.best()
            if collapsed(population, self._bounds) or enough(*batches[0]):
                return end, StopReason.CONVERGED
            if stall.after(self._evaluations, float(values.violation[row]), float(values.objective[row])):
                return end, StopReason.STAGNATED
            if self._evaluations >= self._method.most_evaluations:
                return end, StopReason.ITERATION_LIMIT
            yield

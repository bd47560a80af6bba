"""An independent search for the follower's best reply: line scans, the `cma` package and SLSQP."""

import math
from typing import Any

import numpy as np

from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.follower.gains import real_changes
from bilevel_core.follower_check.slack import strictly, without_slack
from bilevel_core.search.base import from_unit, to_unit, uniform_points
from bilevel_core.search.libraries import import_library
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Objective, Values

_NEGLIGIBLE = 1e-11
_SCAN_POINTS = 8000
_NEAR = 0.01
_NEAR_VARIABLES = 50
_MOST_SCALE_OVER_NEAR = 1000
_MAX_SQP_VARIABLES = 300


class ReplySearch:
    """Looks for replies better than `given`. `finalists` holds the best feasible point of each attempt."""

    def __init__(self, follower: Objective, given: Vector, bounds: Matrix, rng: Rng) -> None:
        self._follower, self._given, self._bounds, self._rng = follower, given, bounds, rng
        self.finalists: list[tuple[float, Vector]] = []
        self._best = (math.inf, math.inf), given
        self.scale = 0.0
        """How much f typically changes when one variable moves across its range."""

    def run(self) -> None:
        size = len(self._bounds)
        self._polish(self._given)
        self._polish(self._scan_lines(self._given))
        starts = uniform_points(self._bounds, 100 + 5 * min(size, 100), self._rng)
        order = self._evaluate(starts).ranking()
        local_starts = 6 if size <= 10 else 2 if size <= 60 else 0
        for row in (*order[: local_starts // 2], *range(local_starts // 2)):
            self._polish(starts[row])
        self._polish(self._evolve(self._best[1], sigma=1e-3, population=12, generations=40))
        for population in (24, 96) if size <= 60 else (48,):
            start = uniform_points(self._bounds, 1, self._rng)[0]
            self._polish(self._evolve(start, sigma=0.3, population=population, generations=50))
        self._polish(self._scan_lines(self._best[1]))
        self._polish(self._best[1])
        self._cap_scale(self._best[1])
        self._take_back_slack()

    def _take_back_slack(self) -> None:
        given = self._follower(self._given[None])
        if (given.inequalities.size or given.equalities.size) and np.isfinite(given.violation[0]):
            self.finalists = [
                without_slack(self._follower, y, given, self._bounds, _NEGLIGIBLE * self.scale)
                if f < given.objective[0]
                else (f, y)
                for f, y in self.finalists
            ]

    def _cap_scale(self, best: Vector) -> None:
        """An f that explodes far from the best reply must not excuse a miss near it."""
        count = min(len(best), _NEAR_VARIABLES)
        moves = _NEAR * np.eye(len(best))[self._rng.permutation(len(best))[:count]]
        units = to_unit(best, self._bounds) + np.vstack([moves, -moves])
        near = from_unit(units[((units >= 0) & (units <= 1)).all(axis=1)], self._bounds)
        objective = self._follower(np.vstack([best, near])).objective
        if len(changes := real_changes(objective[1:], objective[0])):
            typical = float(np.quantile(changes, 0.5, method="lower"))
            self.scale = min(self.scale, _MOST_SCALE_OVER_NEAR * typical)

    def _evaluate(self, points: Matrix) -> Values:
        values = strictly(self._follower(points))
        row = values.best()
        rank = float(values.violation[row]), float(values.objective[row])
        if rank < self._best[0]:
            self._best = rank, points[row].copy()
        return values

    def _polish(self, start: Vector) -> None:
        size = len(start)
        if size > _MAX_SQP_VARIABLES:  # SLSQP's work grows with the cube of the size
            point, values = start, self._evaluate(start[None])
        else:
            iterations = 100 if size <= 60 else 30
            found = sqp(
                self._evaluate, start, self._bounds, max_iterations=iterations, tolerance=1e-14, central=True
            )
            point, values = found.point, found.values
        if values.violation[0] == 0:
            self.finalists.append((float(values.objective[0]), point))

    def _scan_lines(self, start: Vector) -> Vector:
        """Move one variable at a time to the best point on its whole range, zooming in on the best dips."""
        point, held = start.copy(), self._evaluate(start[None])
        count = int(np.clip(_SCAN_POINTS // len(point), 8, 200))
        changes = []
        for variable in self._rng.permutation(len(point)):
            grid = np.r_[0.0, (np.arange(count) + self._rng.random()) / count, 1.0]
            trials, values = self._along(point, variable, grid)
            changes.append(real_changes(values.objective, held.objective[0]))
            if count >= 40:
                near = grid[values.ranking()[:4], None] + np.linspace(-0.5, 0.5, 9) / count
                closer, closer_values = self._along(point, variable, near.ravel())
                trials, values = np.vstack([trials, closer]), Values.joined([values, closer_values])
            row = values.best()
            if (values.violation[row], values.objective[row]) < (held.violation[0], held.objective[0]):
                point, held = trials[row], values[[row]]
        if not self.scale and len(moved := np.concatenate(changes)):
            # The lower quartile, so that a few steep variables cannot hide a miss in the others.
            self.scale = float(np.quantile(moved, 0.25))
        return point

    def _along(self, point: Vector, variable: int, positions: Vector) -> tuple[Matrix, Values]:
        trials = np.tile(point, (len(positions), 1))
        trials[:, variable] = from_unit(positions[:, None], self._bounds[[variable]])[:, 0]
        return trials, self._evaluate(trials)

    def _evolve(self, start: Vector, sigma: float, population: int, generations: int) -> Vector:
        """The best point of one run of the `cma` package, on the unit cube mirrored at its faces."""
        size = len(start)
        mean = np.resize(to_unit(start, self._bounds), max(size, 2))  # cma needs two dimensions
        options = {
            "popsize": population,
            "seed": math.nan,  # any other value reseeds NumPy globally
            "randn": lambda *shape: self._rng.standard_normal(shape),
            "verbose": -9,
            "CMA_diagonal": size > 60,
            "CMA_mirrors": 0,  # mirroring and two-point adaptation draw on NumPy's global state
            "AdaptSigma": _cma().sigma_adaptation.CMAAdaptSigmaCSA,
        }
        strategy = _cma().CMAEvolutionStrategy(mean, sigma, options)
        best = (math.inf, math.inf), start
        for _ in range(generations):
            asked = strategy.ask()
            points = from_unit(np.abs((np.array(asked)[:, :size] + 1) % 2 - 1), self._bounds)
            values = self._evaluate(points)
            order = values.ranking()
            strategy.tell(asked, np.argsort(order).astype(float).tolist())
            rank = float(values.violation[order[0]]), float(values.objective[order[0]])
            if rank < best[0]:
                best = rank, points[order[0]]
            if np.ptp(points, axis=0).max() == 0 or strategy.stds[:size].max() < 1e-7:
                break
        return best[1]


def _cma() -> Any:
    """Imported late, since it takes most of a second."""
    # Its diagonal update remarks on an unusually long step, which it then caps by itself.
    return import_library("cma", harmless=r"elements of z2\[k\]")

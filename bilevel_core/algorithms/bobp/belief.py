"""What BOBP believes at one step, and the point that it then prefers. Runs and pages share this code."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from bilevel_core.arrays import Mask, Matrix, Rng, Vector
from bilevel_core.events.bayesian import BayesianChoice, BayesianSamples
from bilevel_core.search.base import to_unit
from bilevel_core.search.de import greedy_minimum
from bilevel_core.search.models.gaussian_process import GaussianProcess, acquisition_value
from bilevel_core.values import ranking

CONFIDENCE = 2.0
"""Deviations between a constraint's mean and its confidence bounds."""
_EQUALITY_BAND = 3e-3
_RULED_OUT = 1e6  # above any standardised acquisition
_OVERHANG = 0.1
"""The search reaches this far past the cube and is clipped back, so that it can land exactly on a face."""
_CANDIDATES = 400
_SETTLED = 3e-7
"""The search ends early once its members' standardised acquisitions are this close."""


def usable(samples: BayesianSamples) -> Mask:
    """The samples that tell something of F(x, y*(x))."""
    known: Mask = samples.replied & np.isfinite(samples.F)
    return known


def best_sample(samples: BayesianSamples) -> int:
    return int(ranking(samples.F, np.where(usable(samples), samples.violation, np.inf))[0])


def training_sets(samples: BayesianSamples, bounds: Matrix) -> list[tuple[Matrix, Matrix] | None]:
    """Points and values for the models of F, the leader's constraints and the follower's margin."""
    points, rows, measured = to_unit(samples.x, bounds), usable(samples), np.isfinite(samples.margin)
    constraints = np.hstack([samples.inequalities, samples.equalities])[rows]
    return [
        (points[rows], samples.F[rows, None]) if rows.any() else None,
        (points[rows], constraints) if constraints.size else None,
        (points[measured], samples.margin[measured, None]) if (measured & ~samples.replied).any() else None,
    ]


@dataclass(frozen=True, eq=False)
class Outlook:
    """A belief at some points, in F's own units and as a minimisation."""

    mean: Vector
    deviation: Vector
    acquisition: Vector
    """As the paper defines it: LCB is best where lowest, EI and MPI where highest."""
    allowed: Mask


class Belief:
    """The models of one step, in the order of `training_sets`. Every point here lies in the unit cube."""

    def __init__(
        self, samples: BayesianSamples, bounds: Matrix, models: list[GaussianProcess | None], caution: float
    ) -> None:
        self.points = to_unit(samples.x, bounds)
        self.objective, self._constraints, self._margin = models
        self._inequality_count, self._caution = samples.inequalities.shape[1], caution
        known = usable(samples)
        self._blind = ~known & (samples.replied | ~np.isfinite(samples.margin))
        """The samples that no model learns from."""
        self._partly_blind = self._blind.any() and not self._blind.all()
        best = best_sample(samples)
        self.best_point: Vector = self.points[best]
        self._best_F = float(samples.F[best])
        self._leeway: Vector | float = 0.0
        if samples.violation[best] == 0:  # a point no riskier than a feasible sample is always allowed
            self._leeway = np.maximum(self._constraint_bounds(self.best_point[None])[0], 0.0)

    @classmethod
    def behind(cls, choice: BayesianChoice, samples: BayesianSamples, bounds: Matrix) -> "Belief":
        """The very belief that made `choice`, from the samples of that or any later moment."""
        fits = [choice.objective_fit, choice.constraint_fit, choice.margin_fit]
        samples = samples.first(choice.samples)
        models = [
            GaussianProcess(*data, fit) if data and fit else None
            for data, fit in zip(training_sets(samples, bounds), fits, strict=True)
        ]
        return cls(samples, bounds, models, choice.caution)

    def outlook(self, points: Matrix, acquisition: str, k: float) -> Outlook:
        """Needs a model of F."""
        assert self.objective is not None
        level, scale = self.objective.level[0], self.objective.scale[0]
        mean, deviation = self.objective.predict(points)
        value = acquisition_value(acquisition, k, mean, deviation, (self._best_F - level) / scale)
        value = {"lcb": level - scale * value, "ei": scale * value, "mpi": value}[acquisition]
        return Outlook(level + scale * mean[:, 0], scale * deviation[:, 0], value, self.excess(points) == 0)

    def excess(self, points: Matrix) -> Vector:
        """How far the models put each point outside the feasible ground; 0 where it may be tried."""
        excess: Vector = np.maximum(self._constraint_bounds(points) - self._leeway, 0.0).sum(axis=1)
        if self._partly_blind:
            # Where a function is undefined there is nothing to regress on, so the nearest sample decides.
            distances = cdist(points, self.points)
            lead = distances[:, ~self._blind].min(axis=1) - distances[:, self._blind].min(axis=1)
            excess += np.maximum(lead, 0.0)
        return excess

    def preferred(
        self, acquisition: str, k: float, seed: int, checkpoint: Callable[[], None] = lambda: None
    ) -> Vector:
        """The allowed point of best acquisition, by differential evolution."""

        def cost(members: Matrix) -> Vector:
            checkpoint()
            points = np.minimum(np.maximum(members, 0.0), 1.0)
            excess = self.excess(points)
            return np.where(excess > 0, _RULED_OUT * (1 + excess), -self._worth(points, acquisition, k))

        rng, size = np.random.default_rng(seed), self.points.shape[1]
        starts = self._promising_starts(cost, min(20 + 5 * size, 60), rng)
        reach = np.tile([-_OVERHANG, 1 + _OVERHANG], (size, 1))
        point: Vector = greedy_minimum(cost, starts, reach, min(8 + 4 * size, 30), _SETTLED, rng).clip(0, 1)
        return point

    def emptiest(self, rng: Rng) -> Vector:
        """Of many random points, an allowed one far from every sample; any far one if none is allowed."""
        points = self._scattered(rng).clip(0, 1)
        distance = cdist(points, self.points).min(axis=1)
        point: Vector = points[np.lexsort((-distance, self.excess(points) > 0))[0]]
        return point

    def _worth(self, points: Matrix, acquisition: str, k: float) -> Vector:
        if self.objective is None:
            distance: Vector = cdist(points, self.points).min(axis=1)
            return distance
        best = (self._best_F - self.objective.level[0]) / self.objective.scale[0]
        return acquisition_value(acquisition, k, *self.objective.predict(points), best)

    def _constraint_bounds(self, points: Matrix) -> Matrix:
        """Each modelled constraint's confidence bound, in deviations of its samples; it holds when ≤ 0."""
        bounds = [np.empty((len(points), 0))]
        for process, inequalities in ((self._constraints, self._inequality_count), (self._margin, 1)):
            if process is not None:
                mean, deviation = process.predict(points)
                value = mean + process.level / process.scale
                bounds.append(value[:, :inequalities] + self._caution * deviation)
                bounds.append(np.abs(value[:, inequalities:]) - CONFIDENCE * deviation - _EQUALITY_BAND)
        return np.concatenate(bounds, axis=1)

    def _scattered(self, rng: Rng) -> Matrix:
        return rng.uniform(-_OVERHANG, 1 + _OVERHANG, (_CANDIDATES, self.points.shape[1]))

    def _promising_starts(self, cost: Callable[[Matrix], Vector], count: int, rng: Rng) -> Matrix:
        """Half from the whole cube, half from around the best sample, whose peak is too narrow to hit."""
        steps = rng.standard_normal((_CANDIDATES // 2, len(self.best_point)))
        nearby = self.best_point + steps * 10 ** rng.uniform(-5, -0.5, (len(steps), 1))
        nearby[0] = self.best_point
        pools = self._scattered(rng), nearby.clip(-_OVERHANG, 1 + _OVERHANG)
        return np.vstack([pool[np.argsort(cost(pool), kind="stable")[: count // 2]] for pool in pools])

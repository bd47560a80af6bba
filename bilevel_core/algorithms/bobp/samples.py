"""Turns an x into a sample of F(x, y*(x)): the follower by SLSQP, started from the nearest solved x."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from bilevel_core.algorithms.bobp.settings import BobpSettings
from bilevel_core.arrays import Indices, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events.bayesian import BayesianSamples
from bilevel_core.follower.gains import really_better
from bilevel_core.follower.solver import solver_results
from bilevel_core.search.base import uniform_points, widths
from bilevel_core.search.equalities import onto_equalities
from bilevel_core.search.models.fitting import nearest
from bilevel_core.search.sqp import LocalResult, sqp
from bilevel_core.values import Pair, Values


@dataclass(eq=False)
class Sample:
    pair: Pair
    replied: bool
    leader: Values
    margin: float | None = None
    """None until it is needed."""

    @property
    def rank(self) -> tuple[bool, float, float]:
        return not self.replied, *self.pair.rank


class Sampler:
    """Takes samples and keeps them."""

    def __init__(self, box: BlackBox, settings: BobpSettings, rng: Rng) -> None:
        self._box, self._settings, self._rng = box, settings, rng
        self.samples: list[Sample] = []

    @property
    def best(self) -> Sample:
        return min(self.samples, key=lambda sample: sample.rank)

    def take(self, x: Vector) -> list[Sample]:
        """Sample at x. If that misses an equality of the leader's, sample also where Newton steps meet it."""
        count = len(self.samples)
        first = self._sample(x)
        self.samples.append(first)
        if self._box.upper_has_equalities and first.replied:
            self._move_onto_equalities(first)
        margins = (sample.margin for sample in self.samples if not sample.replied)
        if any(margin is not None and math.isfinite(margin) for margin in margins):
            for sample in self.samples:
                if sample.margin is None:
                    sample.margin = self._safest_reply(sample.pair.x, sample.pair.y)[1]
        return self.samples[count:]

    def event(self) -> BayesianSamples:
        leader = Values.joined([sample.leader for sample in self.samples])
        return BayesianSamples(
            x=np.array([sample.pair.x for sample in self.samples]),
            replied=np.array([sample.replied for sample in self.samples]),
            F=leader.objective,
            inequalities=leader.inequalities,
            equalities=leader.equalities,
            violation=np.array([sample.pair.violation for sample in self.samples]),
            margin=np.array([sample.margin for sample in self.samples], dtype=float),
        )

    def _sample(self, x: Vector) -> Sample:
        if self._box.has_follower_solver:
            reply = solver_results(self._box, x[None])[0]
            measured = reply.violation and self._settings.model_margin
            return self._judged(x, reply, self._safest_reply(x, reply.point)[1] if measured else None)
        start = self._nearest_reply(x)
        reply = self._solve(x, self._fresh_starts(x, 1)[0] if start is None else start)
        margin = None
        if reply.violation > 0:
            reply = self._restarted(x, reply)
        if reply.violation > 0 and (self._settings.model_margin or self._settings.feasible_restart):
            safest, margin = self._safest_reply(x, reply.point)
            if margin <= 0 and self._settings.feasible_restart:
                reply = self._solve(x, safest)
        sample = self._judged(x, reply, margin)
        # A follower stuck in a local optimum can flatter F, so a new best pair has to earn its place.
        if sample.replied and (not self.samples or sample.rank < self.best.rank):
            rival = self._restarted(x, reply)
            if rival is not reply:
                sample = self._judged(x, rival, margin)
        return sample

    def _judged(self, x: Vector, reply: LocalResult, margin: float | None) -> Sample:
        leader, margin = self._box.upper(x, reply.point), margin if self._settings.model_margin else None
        return Sample(Pair.of(x, reply.point, leader, reply.values), reply.violation == 0, leader, margin)

    def _nearest_reply(self, x: Vector) -> Vector | None:
        """The paper's initial guess (its figure 3)."""
        solved = [sample.pair for sample in self.samples if sample.replied]
        if not solved:
            return None
        rows = nearest(np.array([pair.x for pair in solved]), x, 1, widths(self._box.upper_bounds))
        return solved[int(rows[0])].y

    def _solve(self, x: Vector, start: Vector) -> LocalResult:
        if self._box.has_follower_solver:
            return solver_results(self._box, x[None])[0]
        f, tolerance = partial(self._box.lower, x), self._settings.follower_tolerance
        return sqp(f, start, self._box.lower_bounds, max_iterations=60, tolerance=tolerance)

    def _fresh_starts(self, x: Vector, count: int) -> Matrix:
        """The best few of some uniform replies."""
        bounds = self._box.lower_bounds
        points = uniform_points(bounds, count + min(5 + 5 * len(bounds), 50), self._rng)
        return points[self._box.lower(x, points).ranking()[:count]]

    def _restarted(self, x: Vector, reply: LocalResult) -> LocalResult:
        if not self._settings.restarts:
            return reply
        starts = self._fresh_starts(x, self._settings.restarts)
        rival = min((self._solve(x, start) for start in starts), key=lambda found: found.rank)
        follower, bounds = partial(self._box.lower, x), self._box.lower_bounds
        return rival if really_better(follower, rival.point, rival.values, reply.values, bounds) else reply

    def _safest_reply(self, x: Vector, start: Vector) -> tuple[Vector, float]:
        """The y that minimises the follower's worst inequality, and that margin; NaN if it has none.

        Unlike the least violation, the margin keeps falling inside the feasible ground, so a model of it
        finds the edge from both sides.
        """
        limits = self._box.lower(x, start).inequalities[0]
        if not len(limits) or not np.isfinite(limits).all():
            return start, math.nan
        reach = 10 * float(np.abs(limits).max()) + 1

        def ceiling(points: Matrix) -> Values:
            values = self._box.lower(x, points[:, :-1])
            return Values.of(points[:, -1], values.inequalities - points[:, -1:], values.equalities)

        bounds = np.vstack([self._box.lower_bounds, (-reach, reach)])
        found = sqp(ceiling, np.append(start, limits.max()), bounds, max_iterations=30)
        return found.point[:-1], found.objective if found.violation == 0 else math.nan

    def _move_onto_equalities(self, first: Sample) -> None:
        latest = first

        def leader_values(_rows: Indices, trials: Matrix) -> Values:
            nonlocal latest
            batch = []
            for x in trials:
                if not np.array_equal(x, latest.pair.x):
                    latest = self._judged(x.copy(), self._solve(x, latest.pair.y), None)
                batch.append(latest.leader)
            return Values.joined(batch)

        onto_equalities(leader_values, first.pair.x[None], self._box.upper_bounds)
        if latest is not first:
            self.samples.append(self._sample(latest.pair.x))

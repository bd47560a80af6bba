"""SA-BL-IMODE's follower: starts built from earlier replies group by group, evolution, and one SQP run."""

import math
from collections import deque
from functools import partial

import numpy as np

from bilevel_core.algorithms.imode.evolution import LOWER, Evolution, fitness_of
from bilevel_core.algorithms.imode.settings import ImodeSettings
from bilevel_core.algorithms.repair import evaluate_replies
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.follower.solver import solver_results
from bilevel_core.grouping.links import Group
from bilevel_core.search.base import uniform_points
from bilevel_core.search.sqp import LocalResult, sqp
from bilevel_core.values import Pair

_BUILT_STARTS, _GOOD_REPLIES = 3, 5
_READY_FOR_SQP, _CONVERGED = 0.1, 1e-5
_SQP_EVALUATIONS = 100


class Follower:
    def __init__(self, box: BlackBox, settings: ImodeSettings, rng: Rng) -> None:
        self._box, self._eigenvectors, self._rng = box, settings.eigenvectors, rng
        self._members = settings.members
        self._generations = math.ceil(settings.limit("lower_limit", box) / settings.members)
        self._window = max(2, math.ceil(settings.limit("lower_window", box) / settings.members))
        self.groups: tuple[Group, ...] = ()
        self.archive: list[Pair] = []
        """Every pair that has been a member of the leader's population, best first."""
        self._best_y = np.empty(0)

    def remember(self, members: list[Pair]) -> None:
        self.archive = sorted(dict.fromkeys(self.archive + members), key=lambda pair: pair.rank)
        self._best_y = min(members, key=lambda pair: pair.rank).y

    def reply(self, x: Vector) -> LocalResult:
        box = self._box
        if box.has_follower_solver:
            return solver_results(box, x[None])[0]
        y, values = evaluate_replies(box, x, self._starts(x))
        fitness = fitness_of(values.objective, values.violation)
        search = Evolution(box.lower_bounds, y, fitness, LOWER, self._eigenvectors, self._rng)
        good_replies = np.array([pair.y for pair in self.archive[:_GOOD_REPLIES]]) if self.archive else None
        recent: deque[float] = deque(maxlen=self._window + 1)
        row, tried_sqp = values.best(), False
        best = LocalResult(y[row], values[[row]], converged=False)
        for _ in range(self._generations):
            box.checkpoint()
            _, trials = search.ask(good_replies)
            fitness = np.empty(0)
            if len(trials):
                trials, values = evaluate_replies(box, x, trials)
                fitness, row = fitness_of(values.objective, values.violation), values.best()
                if (values.violation[row], values.objective[row]) < best.rank:
                    best = LocalResult(trials[row], values[[row]], converged=False)
            search.tell(trials, fitness)
            if best.violation == 0:
                recent.append(best.objective)
            change = recent[1] - recent[-1] if len(recent) == recent.maxlen else math.inf
            if change < _READY_FOR_SQP and not tried_sqp:
                tried_sqp, iterations = True, max(1, _SQP_EVALUATIONS // (len(best.point) + 2))
                local = sqp(partial(box.lower, x), best.point, box.lower_bounds, max_iterations=iterations)
                if local.rank < best.rank:
                    return local
            if change < _CONVERGED:
                break
        return best

    def _starts(self, x: Vector) -> Matrix:
        """Start j takes each mixed group's y from the pair that is j-th nearest in that group's x."""
        starts = uniform_points(self._box.lower_bounds, self._members, self._rng)
        if not self.archive:
            return starts
        known = np.array([pair.x for pair in self.archive])
        for group in self.groups:
            upper, lower = list(group.upper), list(group.lower)
            rows = ((known[:, upper] - x[upper]) ** 2).sum(axis=1).argsort(kind="stable")[:_BUILT_STARTS]
            for start, row in zip(starts, rows, strict=False):
                start[lower] = (self.archive[row].y if upper else self._best_y)[lower]
        return starts

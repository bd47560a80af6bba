"""Answers the tasks' requests, with one batch per level."""

import math

import numpy as np

from bilevel_core.algorithms.auto.tasks import Request
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.search.base import from_unit
from bilevel_core.stopping import Budget
from bilevel_core.values import Pair, Values


class Scheduler:
    """The only part of `auto` that touches the black box. Levels are named by `upper`: True or False."""

    def __init__(self, box: BlackBox) -> None:
        self._box = box
        self._bounds = np.vstack([box.upper_bounds, box.lower_bounds])
        self.n_upper, self.size = len(box.upper_bounds), len(self._bounds)
        self.has_budget = box.budget != Budget()
        self.inequalities: dict[bool, int] = {}

    def cap(self, upper: bool) -> float:
        return (self._box.budget.upper if upper else self._box.budget.lower) or math.inf

    def spent(self, upper: bool) -> int:
        return self._box.upper_evaluations if upper else self._box.lower_evaluations

    def would_exhaust(self, requests: list[Request]) -> bool:
        """Whether these requests would leave no room to evaluate the answer once more."""
        return self.has_budget and any(
            self.spent(level) + sum(len(r.pairs) for r in requests if r.upper == level) >= self.cap(level)
            for level in (False, True)
        )

    def serve(self, requests: list[Request]) -> None:
        for level in (False, True):
            if waiting := [request for request in requests if request.upper == level]:
                values = self._evaluate(level, np.concatenate([request.pairs for request in waiting]))
                parts = (
                    values.objective[:, None],
                    values.violation[:, None],
                    values.inequalities,
                    values.equalities,
                )
                rows, start = np.concatenate(parts, axis=1), 0
                self.inequalities[level] = values.inequalities.shape[1]
                for request in waiting:
                    end = start + len(request.pairs)
                    request.rows, start = rows[start:end], end

    def pair(self, unit: Vector) -> Pair:
        """The true values at one pair of the unit cube."""
        lower, upper = self._evaluate(False, unit[None]), self._evaluate(True, unit[None])
        x, y = self.unscaled(unit[None])
        violation = float(upper.violation[0] + lower.violation[0])
        return Pair(x[0], y[0], float(upper.objective[0]), float(lower.objective[0]), violation)

    def unscaled(self, units: Matrix) -> tuple[Matrix, Matrix]:
        pairs = from_unit(units, self._bounds)
        return pairs[:, : self.n_upper], pairs[:, self.n_upper :]

    def _evaluate(self, upper: bool, units: Matrix) -> Values:
        return (self._box.upper if upper else self._box.lower)(*self.unscaled(units))

"""Local quadratic models of each level's own objective and constraints."""

import numpy as np

from bilevel_core.algorithms.bleaq.mappings import KEPT_NEIGHBOURHOODS, LARGEST_VALUE, neighbourhood_size
from bilevel_core.algorithms.bleaq.program import Program, exact_fit_tolerance
from bilevel_core.arrays import Indices, Matrix, Vector
from bilevel_core.search.base import widths
from bilevel_core.search.models.fitting import Regression, fit, nearest
from bilevel_core.values import Values

_MOST_HESSIAN_ENTRIES = 500_000


class LastRegression:
    """Lends the last regression to whoever has the same points, as the two levels nearly always have."""

    def __init__(self) -> None:
        self._last: Regression | None = None

    def over(self, points: Matrix) -> Regression:
        if self._last is None or not np.array_equal(self._last.points, points):
            self._last = Regression(points)
        return self._last


class LevelModels:
    """Models of one level's objective and constraints over (x, y), from the pairs evaluated so far.

    Solved pairs lie on the graph of Ψ and say little of the ground beside it. So a function that is
    quadratic over the start sample keeps that model for as long as nearby pairs bear it out.
    """

    def __init__(self, bounds: Matrix, n_upper: int, points: Matrix, values: Values) -> None:
        self._width, self._neighbours = widths(bounds), neighbourhood_size(len(bounds), n_upper)
        self._equalities = values.equalities.shape[1]
        self._points, self._observed = points[:0], values.columns()[:0]
        self.add(points, values)
        self._overall = fit(self._points, self._observed) if len(self._points) else None
        self._tolerance = exact_fit_tolerance(self._observed) if len(self._points) else None

    def add(self, points: Matrix, values: Values) -> None:
        observed, kept = values.columns(), -KEPT_NEIGHBOURHOODS * self._neighbours
        usable = (np.abs(observed) < LARGEST_VALUE).all(axis=1)
        self._points = np.vstack([self._points[kept:], points[usable]])
        self._observed = np.vstack([self._observed[kept:], observed[usable]])

    def around(self, point: Vector, regressions: LastRegression) -> Program | None:
        """None if the level was undefined all over the start sample, or its Hessians would fill memory."""
        if self._overall is None or self._tolerance is None:
            return None
        if self._observed.shape[1] * len(point) ** 2 > _MOST_HESSIAN_ENTRIES:
            return None
        rows: Indices = nearest(self._points, point, self._neighbours, self._width)
        points, observed = self._points[rows], self._observed[rows]
        program = Program.of(self._overall, point, self._equalities)
        inexact = (np.abs(self._overall(points) - observed) > self._tolerance).any(axis=0)
        inexact |= self._overall.error > self._tolerance**2 * 1e4
        if inexact.any():
            local = regressions.over(points).fit_best(observed[:, inexact]).expansion(point)
            program.values[inexact], program.gradients[inexact], program.hessians[inexact] = local
        return program

"""Least-squares models of second order: linear, diagonal (no cross terms) and full quadratics."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cache

import numpy as np

from bilevel_core.arrays import Array, Indices, Matrix, Vector

MAX_FULL_DIMENSION = 20
"""Above this, cross terms cost more points and time than they are worth."""
_RANK_TOLERANCE = 1e-10
_LEAST_FREEDOM = 1e-8  # of a point's residual; one with less decides its own fit


class Form(StrEnum):
    LINEAR = "linear"
    DIAGONAL = "diagonal"
    FULL = "full"


@dataclass(frozen=True, eq=False)
class Quadratic:
    """One polynomial per output, in the coordinates (point − centre) / scale. Events may hold it."""

    centre: Vector
    scale: Vector
    coefficients: Matrix
    """One column per output; rows are the constant, then linear, square and cross terms as far as used."""
    error: Vector
    """Each output's mean squared error on points left out of the fit, one at a time."""

    def __call__(self, points: Array) -> Array:
        """Predictions: one row per point and one column per output, or one vector for a single point."""
        return _terms((points - self.centre) / self.scale, len(self.coefficients)) @ self.coefficients

    def expansion(self, point: Vector) -> tuple[Vector, Matrix, Array]:
        """Each output's value, gradient and Hessian at `point`."""
        size = len(self.centre)
        first, second = _factors(size, len(self.coefficients))
        halves = np.zeros((self.coefficients.shape[1], size, size))
        halves[:, first, second] = self.coefficients[1 + size :].T
        hessians = (halves + halves.mT) / np.outer(self.scale, self.scale)
        gradients = self.coefficients[1 : 1 + size].T / self.scale + hessians @ (point - self.centre)
        return self(point), gradients, hessians


def term_count(dimension: int, form: Form) -> int:
    """The number of coefficients, which is the fewest points that determine a model."""
    squares = {Form.LINEAR: 0, Form.DIAGONAL: dimension, Form.FULL: dimension * (dimension + 1) // 2}
    return 1 + dimension + squares[form]


def richest_form(dimension: int, count: float = np.inf) -> Form:
    """The richest form that `count` points determine; linear if they determine none."""
    if dimension <= MAX_FULL_DIMENSION and count >= term_count(dimension, Form.FULL):
        return Form.FULL
    return Form.DIAGONAL if count >= term_count(dimension, Form.DIAGONAL) else Form.LINEAR


def fit(points: Matrix, values: Array, form: Form | None = None) -> Quadratic:
    """Fit finite `values`, a row per point, in the given form or else the richest that the points determine.

    Too few or degenerate points give the fit of least norm.

    >>> x = np.array([[0.0], [1.0], [2.0], [3.0]])
    >>> fit(x, x**2)(np.array([5.0])).round(6).tolist()
    [25.0]
    """
    return Regression(points).fit(values, [form or richest_form(points.shape[1], len(points))])


def fit_best(points: Matrix, values: Array) -> Quadratic:
    """Like `fit`, but each output takes the form that best predicts points left out."""
    return Regression(points).fit_best(values)


def nearest(points: Matrix, origin: Vector, count: int, scale: Vector | float = 1.0) -> Indices:
    """The rows of the `count` points nearest to `origin`, nearest first, measured in units of `scale`."""
    offsets = (points - origin) / scale
    return np.argsort(np.vecdot(offsets, offsets), kind="stable")[:count]


class Regression:
    """Fits over one set of points. Most of the work depends on the points alone, and is done once."""

    def __init__(self, points: Matrix) -> None:
        self.points, self._centre = points, points.mean(axis=0)
        reach = np.abs(points - self._centre).max(axis=0)
        # A fixed coordinate differs by rounding.
        self._scale = np.where(reach > 1e-13 * np.abs(self._centre), reach, 1.0)
        self._solvers: dict[int, _LeastSquares] = {}

    def fit_best(self, values: Array) -> Quadratic:
        forms, (count, dimension) = list(Form), self.points.shape
        return self.fit(values, forms[: 1 + forms.index(richest_form(dimension, count - 1))])

    def fit(self, values: Array, forms: list[Form]) -> Quadratic:
        """Each output takes whichever of `forms` best predicts points left out."""
        values = values.reshape(len(self.points), -1)
        level = values.mean(axis=0)
        counts = sorted({term_count(len(self._centre), form) for form in forms})
        if missing := [count for count in counts if count not in self._solvers]:
            terms = _terms((self.points - self._centre) / self._scale, missing[-1])
            self._solvers |= {count: _LeastSquares(terms[:, :count]) for count in missing}
        coefficients, error = np.zeros((counts[-1], values.shape[1])), np.full(values.shape[1], np.inf)
        for count in counts:
            solution, left_out = self._solvers[count].solve(values - level)
            better = (left_out < error) | (count == counts[0])
            coefficients[:count, better], error[better] = solution[:, better], left_out[better]
        coefficients[0] += level
        return Quadratic(self._centre, self._scale, coefficients, error)


class _LeastSquares:
    def __init__(self, terms: Matrix) -> None:
        left, singular, right = np.linalg.svd(terms, full_matrices=False)
        rank = np.count_nonzero(singular > _RANK_TOLERANCE * singular[0])
        self._left, self._singular, self._right = left[:, :rank], singular[:rank, None], right[:rank]
        freedom = 1 - np.vecdot(self._left, self._left)
        self._testable = freedom > _LEAST_FREEDOM
        self._freedom = freedom[self._testable, None]

    @np.errstate(over="ignore", invalid="ignore")
    def solve(self, values: Matrix) -> tuple[Matrix, Vector]:
        """The coefficients, and the leave-one-out error from the same decomposition (Allen's PRESS)."""
        projected = self._left.T @ values
        solution = self._right.T @ (projected / self._singular)
        if not len(self._freedom):
            return solution, np.full(values.shape[1], np.inf)
        misses = (values - self._left @ projected)[self._testable] / self._freedom
        return solution, (misses**2).sum(axis=0) / len(misses)


def _terms(points: Array, count: int) -> Array:
    first, second = _factors(points.shape[-1], count)
    constant = np.ones((*points.shape[:-1], 1))
    return np.concatenate(
        [constant, points, points.take(first, axis=-1) * points.take(second, axis=-1)], axis=-1
    )


@cache
def _factors(dimension: int, count: int) -> tuple[Indices, Indices]:
    """The two coordinates that each second-order term multiplies, for a model of `count` terms."""
    pairs = np.hstack([np.diag_indices(dimension), np.triu_indices(dimension, 1)])[:, : count - 1 - dimension]
    return pairs[0].copy(), pairs[1].copy()

"""Recovers functions that are polynomials of low degree, by Newton interpolation on a sparse grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import sparse

from bilevel_core.algebra.expressions import Expression, Monomial
from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.search.outward import window_around

HIGHEST_DEGREE = 4  # higher ones are seldom met, and beyond `exact`
_NODES = np.array([0, 1, 0.5, 0.25, 0.75])  # shares of a range; powers of two add no rounding
_OPEN_REACH = 16  # of the grid in an open range, in sizes of its origin
_ROUNDING = 8 * np.finfo(float).eps  # of a value
_SPURIOUS = 32  # times its error, below which a term is dropped; a spurious one can hide convexity
_MISFIT = 1e-11  # of the terms' sizes; less takes rounding for a misfit, and more overlooks small terms
_SPARE_DIGITS = 100  # a coefficient is rounded only to a number this much coarser than its error
_BATCH = 1000  # grid points; more save calls and take memory


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Several functions of the same variables: a row per monomial, and a column per function."""

    monomials: list[Monomial]
    coefficients: Matrix
    errors: Matrix

    @property
    def degree(self) -> int:
        return max(map(len, self.monomials), default=0)

    def expressions(self) -> list[Expression]:
        return [
            Expression({each: weight for each, weight in zip(self.monomials, column, strict=True) if weight})
            for column in self.coefficients.T.tolist()
        ]

    def holds(self, points: Matrix, values: Matrix) -> bool:
        """Whether these true values are the polynomials', within rounding."""
        terms = np.array([points[:, each].prod(axis=1) for each in self.monomials]).reshape(-1, len(points)).T
        tolerance = np.abs(terms) @ (_MISFIT * np.abs(self.coefficients) + self.errors)
        return bool((np.abs(terms @ self.coefficients - values) <= tolerance).all())


def degree_along(values: Matrix) -> int | None:
    """The least degree that explains each column of values at even steps along a line."""
    tolerance = _MISFIT * np.abs(values).max(axis=0)
    fitting = (
        degree
        for degree in range(1, len(values) - 1)
        if (np.abs(np.diff(values, degree + 1, axis=0)) <= tolerance).all()
    )
    return next(fitting, None) if np.isfinite(values).all() else None


class Grid:
    """A few nodes per variable, beginning nearest to zero. Each monomial has one point, set by its powers."""

    def __init__(self, bounds: Matrix, whole: Mask) -> None:
        base = np.clip(0.0, *bounds.T)
        reach = np.where(np.isinf(bounds).any(axis=1), _OPEN_REACH * np.maximum(np.abs(base), 1.0), np.inf)
        self.window = window_around(base, reach, bounds)
        self._base = base
        self._nodes = list(map(_nodes, base.tolist(), self.window.tolist(), whole.tolist()))

    def size(self, degree: int) -> int:
        """At most this many points."""
        return math.comb(len(self._nodes) + degree, degree)

    def interpolate(self, function: Callable[[Matrix], Matrix], degree: int) -> Polynomials | None:
        """None if the function is undefined at a point."""
        monomials = [
            each
            for order in range(degree + 1)
            for each in combinations_with_replacement(range(len(self._nodes)), order)
            if all(each.count(variable) < len(self._nodes[variable]) for variable in each)
        ]
        batches = []
        for start in range(0, len(monomials), _BATCH):
            batches.append(function(np.array(list(map(self._point, monomials[start : start + _BATCH])))))
            if not np.isfinite(batches[-1]).all():
                return None
        values = np.vstack(batches)
        differencing, expanding = self._transforms(monomials)
        # Terms that cancel leave more rounding than their sum suggests, so typical values count too.
        rounding = _ROUNDING * np.maximum(np.abs(values), np.median(np.abs(values), axis=0))
        rounding[0] = _ROUNDING * np.abs(values[0])
        newton, errors = differencing @ values, abs(differencing) @ rounding
        kept = np.abs(newton) > _SPURIOUS * errors
        coefficients, errors = expanding @ (newton * kept), abs(expanding) @ (errors * kept)
        coefficients[np.abs(coefficients) <= errors] = 0.0
        for at in zip(*coefficients.nonzero(), strict=True):
            coefficients[at] = _as_written(coefficients[at], errors[at])
        used = np.flatnonzero(errors.any(axis=1))
        return Polynomials([monomials[row] for row in used], coefficients[used], errors[used])

    def _point(self, monomial: Monomial) -> Vector:
        point: Vector = self._base.copy()
        for variable in monomial:
            point[variable] = self._nodes[variable][monomial.count(variable)]
        return point

    def _transforms(self, monomials: list[Monomial]) -> tuple[sparse.csr_array, sparse.csr_array]:
        """From values to divided differences, and from those to the monomials' coefficients."""
        row_of = {each: row for row, each in enumerate(monomials)}
        tables = [[_newton_terms(nodes[: count + 1]) for count in range(len(nodes))] for nodes in self._nodes]
        entries = []
        for row, each in enumerate(monomials):
            factors = [
                [
                    ((variable,) * power, *pair)
                    for power, pair in enumerate(tables[variable][each.count(variable)])
                ]
                for variable in dict.fromkeys(each)
            ]
            for chosen in product(*factors):
                divisor = tuple(variable for part in chosen for variable in part[0])
                weights = (math.prod(part[kind] for part in chosen) for kind in (1, 2))
                entries.append((row, row_of[divisor], *weights))
        rows, columns, weights_of_values, expansions = zip(*entries, strict=True)
        differencing = sparse.csr_array((weights_of_values, (rows, columns)), dtype=float)
        return differencing, sparse.csr_array((expansions, (columns, rows)), dtype=float)


def _nodes(base: float, window: list[float], whole: bool) -> list[float]:
    near, far = sorted(window, key=lambda end: abs(end - base))
    nodes = base + (far - base) * _NODES
    if whole:  # a short range has fewer nodes, which limits the variable's power
        others = base + np.arange(-HIGHEST_DEGREE, HIGHEST_DEGREE)
        nodes = np.r_[nodes.round(), near, others].clip(window[0], window[1])
    return list(dict.fromkeys(nodes.tolist()))[: len(_NODES)]


def _newton_terms(nodes: list[float]) -> list[tuple[float, float]]:
    """Per node k: its weight in the divided difference, and the Newton polynomial's coefficient of t^k."""
    weights = [1 / math.prod(node - other for other in nodes if other != node) for node in nodes]
    return list(zip(weights, np.atleast_1d(np.poly(nodes[:-1]))[::-1].tolist(), strict=True))


def _as_written(coefficient: float, error: float) -> float:
    """The short decimal within its error, if there is one. Ties between replies rest on the last digit."""
    rounded = round(float(coefficient), -math.ceil(math.log10(_SPARE_DIGITS * error)))
    return rounded if abs(rounded - coefficient) <= error else coefficient

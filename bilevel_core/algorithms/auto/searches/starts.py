"""Where local searches begin."""

import numpy as np
from scipy.spatial.distance import cdist

from bilevel_core.algorithms.auto.searches.rows import VIOLATION, order_of
from bilevel_core.arrays import Indices, Matrix, Rng, Vector


def basin_order(points: Matrix, rows: Matrix) -> Indices:
    """Defined samples, those farthest from any better sample first (nearest-better clustering)."""
    order = order_of(rows)
    order = order[: max(1, np.count_nonzero(rows[:, VIOLATION] < np.inf))]
    distances = cdist(points[order], points[order])
    distances[np.triu_indices(len(order))] = np.inf
    score = distances.min(axis=1) * np.linspace(1.0, 0.5, len(order))
    return order[np.argsort(-score, kind="stable")]


def trend_minimum(points: Matrix, values: Vector, surplus: float, isotropic: bool = False) -> Vector | None:
    """The lowest point of a separable quadratic fitted to the values, which averages out local minima.

    It takes `surplus` points per coefficient. An isotropic fit has one curvature for all variables.
    """
    defined = np.isfinite(values)
    centred, size = points[defined] - 0.5, points.shape[1]
    squares = (centred**2).sum(axis=1, keepdims=True) if isotropic else centred**2
    terms = np.hstack([centred, squares, np.ones((len(centred), 1))])
    if len(terms) < surplus * terms.shape[1] + 1:
        return None
    fitted = np.linalg.lstsq(terms, values[defined] - values[defined].min())[0]
    slopes, curvatures = fitted[:size], fitted[size:-1]
    lowest = np.where(curvatures > 0, -slopes / (2 * curvatures), -np.sign(slopes))
    return np.clip(lowest + 0.5, 0.0, 1.0) if np.isfinite(lowest).all() else None


def hop(point: Vector, rng: Rng) -> Vector:
    """A start near `point`: a few variables drawn afresh, or all of them perturbed."""
    if rng.random() < 0.5:
        perturbed = point + 10 ** rng.uniform(-1.5, -0.5) * rng.standard_normal(len(point))
        return np.clip(perturbed, 0.0, 1.0)
    moved = point.copy()
    chosen = rng.permutation(len(point))[: rng.integers(1, min(len(point), 4))]
    moved[chosen] = rng.random(len(chosen))
    return moved

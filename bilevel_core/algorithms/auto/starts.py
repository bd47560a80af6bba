"""Where local searches begin."""

import numpy as np
from scipy.spatial.distance import cdist

from bilevel_core.algorithms.auto.landscape import VIOLATION, order_of
from bilevel_core.arrays import Indices, Matrix, Rng, Vector


def latin_hypercube(count: int, size: int, rng: Rng) -> Matrix:
    strata = rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    points: Matrix = (strata + rng.random((count, size))) / count
    return points


def basin_order(points: Matrix, rows: Matrix) -> Indices:
    """Defined samples, those farthest from any better sample first (nearest-better clustering)."""
    order = order_of(rows)
    order = order[: max(1, np.count_nonzero(rows[:, VIOLATION] < np.inf))]
    distances = cdist(points[order], points[order])
    distances[np.triu_indices(len(order))] = np.inf
    promise = distances.min(axis=1) * np.linspace(1.0, 0.5, len(order))
    return order[np.argsort(-promise, kind="stable")]


def trend_minimum(points: Matrix, values: Vector) -> Vector | None:
    """The lowest point of a separable quadratic fitted to the samples, which sees through small ripples."""
    defined = np.isfinite(values)
    size = points.shape[1]
    if np.count_nonzero(defined) < 3 * size + 3:
        return None
    centred = points[defined] - 0.5
    terms = np.hstack([centred, centred**2, np.ones((len(centred), 1))])
    fitted = np.linalg.lstsq(terms, values[defined] - values[defined].min())[0]
    slopes, bends = fitted[:size], fitted[size:-1]
    lowest = np.where(bends > 0, -slopes / (2 * bends), -np.sign(slopes))
    return np.clip(lowest + 0.5, 0.0, 1.0) if np.isfinite(lowest).all() else None


def hop(point: Vector, rng: Rng) -> Vector:
    """A start near `point`: a few variables drawn afresh, or all of them shaken."""
    if rng.random() < 0.5:
        shaken = point + 10 ** rng.uniform(-1.5, -0.5) * rng.standard_normal(len(point))
        return np.clip(shaken, 0.0, 1.0)
    moved = point.copy()
    chosen = rng.permutation(len(point))[: rng.integers(1, min(len(point), 4))]
    moved[chosen] = rng.random(len(chosen))
    return moved

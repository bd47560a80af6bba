"""Where local searches begin."""

import numpy as np
from scipy.spatial.distance import cdist

from bilevel_core.algorithms.auto.searches.descent import Descent
from bilevel_core.algorithms.auto.searches.differences import differentiate
from bilevel_core.algorithms.auto.searches.landscape import Landscape, Section
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, order_of
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Indices, Matrix, Rng, Vector

_MANY_VARIABLES = 16  # with fewer, samples and hops leave enough variables near their bounds
_SACRIFICED = 2  # one alone is seldom feasible, and more end in worse local optima
_STEPS_FOR_THE_REST = 8  # enough to press on the constraints again, which keeps the next descent in its piece
_SURPLUS = 1.5  # points per coefficient of a trend; with fewer it follows the local minima


def basin_order(points: Matrix, rows: Matrix) -> Indices:
    """Defined samples, those farthest from any better sample first (nearest-better clustering)."""
    order = order_of(rows)
    order = order[: max(1, np.count_nonzero(rows[:, VIOLATION] < np.inf))]
    distances = cdist(points[order], points[order])
    distances[np.triu_indices(len(order))] = np.inf
    score = distances.min(axis=1) * np.linspace(1.0, 0.5, len(order))
    return order[np.argsort(-score, kind="stable")]


def trend_minimum(points: Matrix, values: Vector) -> Vector | None:
    """The lowest point of a separable quadratic fitted to the values, which averages out local minima."""
    defined = np.isfinite(values)
    centred, size = points[defined] - 0.5, points.shape[1]
    terms = np.hstack([centred, centred**2, np.ones((len(centred), 1))])
    if len(terms) <= _SURPLUS * terms.shape[1]:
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


def sacrifices(landscape: Landscape, point: Vector, rng: Rng) -> Task[list[Vector]]:
    """A start with two variables at their worst bounds, and the others where that lets them go.

    Under curved constraints that can be a separate piece of the feasible set.
    """
    if landscape.size < _MANY_VARIABLES:
        return []
    row, stencil = (yield from landscape.row(point)), landscape.profile.stencil
    slopes = (yield from differentiate(landscape, point, row, stencil.step, central=False)).slopes[
        :, OBJECTIVE
    ]
    worst = (slopes > 0).astype(float)
    order = np.argsort(slopes * (point - worst) * rng.uniform(0.5, 1, len(point)))
    start, free = point.copy(), np.sort(order[_SACRIFICED:])
    start[order[:_SACRIFICED]] = worst[order[:_SACRIFICED]]
    rest = Section(landscape, start, free)
    found = yield from Descent(rest, stencil).run(start[free], max_steps=_STEPS_FOR_THE_REST)
    return [rest.lifted(found).point]

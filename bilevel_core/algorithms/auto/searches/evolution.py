"""CMA-ES as a task, for where derivatives mislead."""

import math

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.rows import Minimum, order_of, rank_of
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Rng, Vector
from bilevel_core.search.cmaes import CmaStack


def evolve(
    landscape: Landscape,
    start: Vector,
    rng: Rng,
    *,
    sigma: float,
    final_sigma: float,
    allowance: float,
) -> Task[Minimum]:
    """The best point of a CMA-ES."""
    size, limit = landscape.size, landscape.counter.count + allowance
    population = 4 + int(3 * math.log(size))
    search = CmaStack(np.tile([0.0, 1.0], (size, 1)), start, sigma, np.eye(size), population=population)
    best: Minimum | None = None
    history = []
    window = 20 + 30 * size // population
    while True:
        points = search.ask(rng)[0]
        rows = yield from landscape.rows(points)
        order = order_of(rows)
        history.append(rank_of(rows[order[0]]))
        if best is None or history[-1] < best.rank:
            best = Minimum(points[order[0]], rows[order[0]], smooth=False)
        search.tell(points[None, order[: search.constants.parents]])
        search.rebalance()
        spread = search.sigma[0] * math.sqrt(search.covariance[0].diagonal().max())
        stale = len(history) > 2 * window and min(history[-window:]) >= min(history[-2 * window : -window])
        if spread < final_sigma or stale or landscape.counter.count > limit:
            return best

"""CMA-ES for a stack of searches of one dimension, advanced together by a few NumPy calls.

This is the variant of He, Zhou and Chen (2019): midpoint repair at the bounds, clipping of long steps (so
that points from elsewhere can be injected), positive weights only and no stall switch.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import Protocol, TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Indices, Matrix, Rng, Vector
from bilevel_core.search.base import Generation, uniform_points, widths
from bilevel_core.values import Objective

Rows: TypeAlias = slice | Indices | int
"""Chooses searches. As in NumPy, a plain index drops the first axis; that is the quickest way to run one."""
ALL = slice(None)

_MAX_CONDITION = 1e14
_MAX_SIGMA_OVER_AXIS = 1e7
_TINY = 1e-150


class Constants:
    """The default strategy parameters of `k` dimensions."""

    def __init__(self, k: int, population: int | None) -> None:
        self.population = population or 4 + int(3 * math.log(k))
        self.parents = self.population // 2
        weights = math.log(self.parents + 0.5) - np.log(np.arange(1, self.parents + 1))
        self.weights: Vector = weights / weights.sum()
        self.effective_parents = effective = float(1 / (self.weights**2).sum())
        self.expected_norm = math.sqrt(k) * (1 - 1 / (4 * k) + 1 / (21 * k**2))
        self.c_path = (4 + effective / k) / (k + 4 + 2 * effective / k)
        self.c_sigma = (effective + 2) / (k + effective + 5)
        self.damping = 1 + self.c_sigma + 2 * max(0, math.sqrt((effective - 1) / (k + 1)) - 1)
        self.c_one = 2 / ((k + 1.3) ** 2 + effective)
        self.c_mu = min(1 - self.c_one, 2 * (effective - 2 + 1 / effective) / ((k + 2) ** 2 + effective))
        self.longest_step = math.sqrt(k) + 2 * k / (k + 2)


_constants = cache(Constants)


class Watcher(Protocol):
    def before_ask(self, rows: Rows) -> None: ...

    def after_tell(self) -> None: ...


class CmaStack:
    """Searches that share a box; every array has one entry per search along its first axis.

    `mean` and `covariance` may be edited between `tell` and the next `ask`, which decomposes afresh.
    """

    watcher: Watcher | None = None

    def __init__(
        self,
        bounds: Matrix,
        mean: Array,
        sigma: float,
        covariance: Matrix,
        *,
        count: int = 1,
        path: Vector | None = None,
        population: int | None = None,
    ) -> None:
        size = len(bounds)
        self.constants = _constants(size, population)
        self._low, self._high = bounds[:, 0].copy(), bounds[:, 1].copy()
        self.mean = np.full((count, size), mean)
        self.sigma = np.full(count, float(sigma))
        self.covariance = np.full((count, size, size), covariance)
        self.path = np.full((count, size), 0.0 if path is None else path)
        self.sigma_path = np.zeros((count, size))
        self._basis = np.empty((count, size, size))
        self._axes = np.empty((count, 1, size))

    @classmethod
    def anywhere_in(cls, bounds: Matrix, rng: Rng) -> "CmaStack":
        """One search from a uniform point, with σ at 0.3 of the median box width."""
        sigma = 0.3 * float(np.median(widths(bounds)))
        return cls(bounds, uniform_points(bounds, 1, rng), sigma, np.eye(len(bounds)))

    def ask(self, rng: Rng, rows: Rows = ALL) -> Array:
        """Sample the chosen searches: shape (searches, population, dimension), all within the box."""
        if self.watcher:
            self.watcher.before_ask(rows)
        basis, axes = self._decompose(rows)
        mean = self.mean[rows][..., None, :]
        normal = rng.standard_normal((*mean.shape[:-2], self.constants.population, mean.shape[-1]))
        points = mean + (normal * (axes * _per_search(self.sigma[rows], 2))) @ basis.mT
        inside = np.minimum(np.maximum(points, self._low), self._high)
        outside = inside != points
        if np.count_nonzero(outside):
            repaired = np.where(outside, (inside + mean) / 2, points)
            inside = np.minimum(np.maximum(repaired, self._low), self._high)  # the mean may round outside
        sampled: Array = inside
        return sampled

    def tell(self, parents: Array, rows: Rows = ALL) -> None:
        """Update the chosen searches from their best points, best first: (searches, parents, dimension)."""
        c = self.constants
        mean, sigma, basis = self.mean[rows], self.sigma[rows], self._basis[rows]
        steps = (parents - mean[..., None, :]) / _per_search(sigma, 2)
        whitened = (steps @ basis) / self._axes[rows]
        clipping = c.longest_step / np.maximum(np.sqrt(np.vecdot(whitened, whitened)), c.longest_step)
        weights = c.weights * clipping
        step = np.vecmat(weights, steps)
        whitened_step = np.matvec(basis, np.vecmat(weights, whitened))

        sigma_path = _cumulate(self.sigma_path[rows], whitened_step, c.c_sigma, c.effective_parents)
        path = _cumulate(self.path[rows], step, c.c_path, c.effective_parents)
        covariance = (steps * (c.c_mu * weights * clipping)[..., None]).mT @ steps
        covariance += (c.c_one * path)[..., None] * path[..., None, :]
        covariance += (1 - c.c_one - c.c_mu) * self.covariance[rows]
        rate = c.c_sigma / c.damping
        growth = np.sqrt(np.vecdot(sigma_path, sigma_path)) * (rate / c.expected_norm) - rate

        self.mean[rows] = mean + _per_search(sigma, 1) * step
        self.sigma[rows] = sigma * np.exp(np.minimum(growth, 1.0))
        self.sigma_path[rows], self.path[rows], self.covariance[rows] = sigma_path, path, covariance
        if self.watcher:
            self.watcher.after_tell()

    def rebalance(self) -> None:
        """Keep σ and C in floating-point range on a long search, by moving scale from σ into C."""
        longest = np.sqrt(self.covariance.diagonal(axis1=1, axis2=2).max(axis=1))
        factor = np.where(self.sigma > _MAX_SIGMA_OVER_AXIS * longest, self.sigma / (longest + _TINY), 1.0)
        factor = np.sqrt(factor)
        self.sigma = np.maximum(self.sigma / factor, _TINY)
        self.path *= factor[:, None]
        self.covariance *= factor[:, None, None] ** 2

    def _decompose(self, rows: Rows) -> tuple[Array, Array]:
        # eigh reads one triangle, so C needs no symmetrising.
        variances, basis = np.linalg.eigh(self.covariance[rows])
        floor = variances.T[-1] / _MAX_CONDITION + _TINY
        axes = np.sqrt(np.maximum(variances, _per_search(floor, 1)))[..., None, :]
        self._basis[rows], self._axes[rows] = basis, axes
        return basis, axes


def _per_search(numbers: Array, axes: int) -> Array:
    """A number for each search, fit to multiply one or two more axes. A lone one stays a quick scalar."""
    if not numbers.ndim:
        return numbers
    return numbers[:, None] if axes == 1 else numbers[:, None, None]


def _cumulate(path: Matrix, step: Matrix, rate: float, effective_parents: float) -> Matrix:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * effective_parents) * step


def cma_search(objective: Objective, bounds: Matrix, rng: Rng) -> Iterator[Generation]:
    """A plain CMA-ES as a `SingleLevelSearch`."""
    search = CmaStack.anywhere_in(bounds, rng)
    while True:
        points = search.ask(rng, 0)
        values = objective(points)
        search.tell(points[values.ranking()[: search.constants.parents]], 0)
        search.rebalance()
        yield points, values

"""BLEAQ-II's steady-state genetic algorithm (Sinha et al., Table VI), for a stack of searches.

A generation makes only three points, so its cost is that of its NumPy calls. Members are kept sorted, best
first. A tournament is then won by the smaller index, and all that is random can be drawn in advance.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask, Matrix, Rng, Vector
from bilevel_core.search.base import Generation, clip, uniform_points, widths
from bilevel_core.values import Objective, Values

PARENTS = 3
OFFSPRING = 3
REPLACED = 2
SMALLEST_POPULATION = 2 * PARENTS
CROSSOVER_PROBABILITY = 0.9
MUTATION_PROBABILITY = 0.1
MUTATION_INDEX = 20
# The paper's 0.1 for both collapses the population early: see docs/algorithms/nblea.md.
OUTWARD_DEVIATION = 0.5
ACROSS_DEVIATION = 1.0

Omegas: TypeAlias = tuple[float, float]
"""ω_ξ and ω_η of eq. 3, as the deviations of normal draws."""
OMEGAS = OUTWARD_DEVIATION, ACROSS_DEVIATION

Evaluate: TypeAlias = Callable[[Matrix], Generation]
"""Takes every search's points, search after search. Returns them, perhaps repaired, and their values."""


def default_population(dimension: int) -> int:
    return min(max(10 * dimension, 20), 50)


def parent_ranks(shape: tuple[int, ...], population: int, rng: Rng) -> Indices:
    """For each mating, the best member and then the winners of two binary tournaments."""
    rivals = 1 + _distinct(shape, population - 1, 4, rng)
    ranks = np.zeros((*shape, PARENTS), dtype=np.intp)
    ranks[..., 1:] = np.minimum(rivals[..., :2], rivals[..., 2:])
    return ranks


def replaced_ranks(shape: tuple[int, ...], population: int, rng: Rng) -> Indices:
    """For each mating, the members that must compete with its offspring."""
    return _distinct(shape, population, REPLACED, rng)


def variation(
    shape: tuple[int, ...], bounds: Matrix, rng: Rng, omegas: Omegas = OMEGAS
) -> tuple[Array, Array]:
    """Weights and steps for an array of offspring, each of which is `weights @ parents + step`."""
    size = len(bounds)
    crossed = rng.random((*shape, 1)) < CROSSOVER_PROBABILITY
    chance = rng.random((*shape, size))
    mutated = chance < min(MUTATION_PROBABILITY, 1 / size)
    mutated |= ~crossed & (chance == chance.min(axis=-1, keepdims=True))  # a clone would waste an evaluation
    steps = np.zeros(mutated.shape)
    steps[mutated] = polynomial_steps(int(mutated.sum()), rng)
    return crossover_weights(rng.standard_normal((*shape, 2)) * crossed, omegas), steps * widths(bounds)


def crossover_weights(normal: Array, omegas: Omegas = OMEGAS) -> Array:
    """Parent-centric crossover (eq. 3), z + ω_ξ (z − g) + ω_η (p2 − p1) / 2, as weights of (z, p1, p2)."""
    outward = omegas[0] * np.array([2, -1, -1]) / 3
    across = omegas[1] * np.array([0, -1, 1]) / 2
    weights: Array = np.array([1, 0, 0]) + normal @ np.array([outward, across])
    return weights


def polynomial_steps(count: int, rng: Rng) -> Vector:
    """Polynomial mutation's steps, in (−1, 1)."""
    draw = rng.uniform(-1, 1, count)
    return np.copysign(1 - np.abs(draw) ** (1 / (MUTATION_INDEX + 1)), draw)


def total_variance(points: Array, bounds: Matrix) -> Array:
    """The sum in eq. 4, for each population, with every variable measured against its range."""
    total: Array = points.var(axis=-2) @ widths(bounds) ** -2.0
    return total


class GaStack:
    """Searches that share a box. `points` has the shape (searches, members, dimension)."""

    def __init__(
        self,
        bounds: Matrix,
        points: Array,
        values: Values,
        omegas: Omegas = OMEGAS,
        offspring: int = OFFSPRING,
    ) -> None:
        self._bounds, self._omegas, self._offspring = bounds, omegas, offspring
        searches, self._members, size = points.shape
        # A row is a point, its objective and its violation. The last rows hold the offspring.
        self._table = np.full((searches, self._members + offspring, size + 2), np.nan)
        self._write(slice(self._members), points, values)
        self._sort(np.arange(searches)[:, None])

    @property
    def points(self) -> Array:
        return self._table[:, : self._members, :-2]

    @property
    def objective(self) -> Matrix:
        return self._table[:, : self._members, -2]

    @property
    def violation(self) -> Matrix:
        return self._table[:, : self._members, -1]

    def keep(self, searches: Mask) -> None:
        self._table = self._table[searches]

    def advance(self, evaluate: Evaluate, generations: int, rng: Rng) -> None:
        shape, newborn = (generations, len(self._table)), slice(self._members, None)
        searches = np.arange(len(self._table))[:, None]
        parents = parent_ranks(shape, self._members, rng)
        weights, steps = variation((*shape, self._offspring), self._bounds, rng, self._omegas)
        pools = np.empty((*shape, self._offspring + REPLACED), dtype=np.intp)
        pools[..., :-REPLACED] = self._members + np.arange(self._offspring)
        pools[..., -REPLACED:] = replaced_ranks(shape, self._members, rng)
        for ranks, weight, step, pool in zip(parents, weights, steps, pools, strict=True):
            children = clip(weight @ self._table[searches, ranks, :-2] + step, self._bounds)
            self._write(newborn, *evaluate(children.reshape(-1, len(self._bounds))))
            rivals = self._table[searches, pool]
            losers = np.lexsort((rivals[..., -2], rivals[..., -1]))[:, REPLACED:]
            self._table[searches, pool[searches, losers], -1] = np.nan  # NaN sorts last
            self._sort(searches)

    def _write(self, rows: slice, points: Array, values: Values) -> None:
        block = self._table[:, rows]
        block[..., :-2] = points.reshape(len(block), -1, len(self._bounds))
        block[..., -2] = values.objective.reshape(len(block), -1)
        block[..., -1] = values.violation.reshape(len(block), -1)

    def _sort(self, searches: Indices) -> None:
        self._table = self._table[searches, np.lexsort((self._table[..., -2], self._table[..., -1]))]


def ga_search(objective: Objective, bounds: Matrix, rng: Rng) -> Iterator[Generation]:
    """The GA as a `SingleLevelSearch`. It yields its members, best first, once per population's worth."""
    points = uniform_points(bounds, default_population(len(bounds)), rng)
    batches = [(points, objective(points))]
    search = GaStack(bounds, points[None], batches[0][1])

    def evaluate(children: Matrix) -> Generation:
        batches.append((children, objective(children)))
        return batches[-1]

    while True:
        # The stack keeps no constraint values, so look the members up among the points evaluated.
        seen = np.concatenate([batch[0] for batch in batches])
        row_of = {point.tobytes(): row for row, point in enumerate(seen)}
        rows = [row_of[point.tobytes()] for point in search.points[0]]
        batches[:] = [(seen[rows], Values.joined([batch[1] for batch in batches])[rows])]
        yield batches[0]
        search.advance(evaluate, len(points) // OFFSPRING, rng)


def _distinct(shape: tuple[int, ...], population: int, count: int, rng: Rng) -> Indices:
    return rng.random((*shape, population)).argsort(axis=-1)[..., :count]

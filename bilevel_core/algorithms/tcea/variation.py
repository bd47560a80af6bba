"""TCEA's offspring (Liu et al. 2022, steps 3 and 4), in the unit cube."""

import math

import numpy as np

from bilevel_core.algorithms.tcea.settings import TceaSettings
from bilevel_core.arrays import Matrix, Rng, Vector

_WIDEST, _NARROWEST = 0.5, 1e-5
_MUTATION_DEVIATION = 0.1


def radii(best: Vector, progress: float, count: int, rng: Rng) -> Vector:
    """Eq. 7: the best point's largest distance to a bound, times a shrinkage rate α for each child.

    The rates cover, evenly in their logarithm, a range whose lower end falls as `progress` goes from 0 to 1.
    """
    depth = (0.2 + 0.8 * progress) * (np.arange(count) + rng.random(count)) / max(count, 1)
    shrinkage: Vector = _WIDEST * (_NARROWEST / _WIDEST) ** depth
    return shrinkage * float(np.maximum(best, 1 - best).max())


def spherical_crossover(best: Vector, radius: Vector, rng: Rng) -> Matrix:
    """Eq. 8 and 9: each pair of variables moves r√(2/m) from the best point, at an angle of its own."""
    count, size = len(radius), len(best)
    angles = rng.uniform(0, 2 * math.pi, (count, size // 2))
    steps = np.empty((count, size))
    steps[:, 0 : size - 1 : 2], steps[:, 1::2] = math.sqrt(2) * np.cos(angles), math.sqrt(2) * np.sin(angles)
    if size % 2:
        steps[:, -1] = np.sin(rng.uniform(-math.pi / 2, math.pi / 2, count))
    return best + steps * radius[:, None] / math.sqrt(size)


def gaussian_mutation(parents: Matrix, partial: bool, rng: Rng) -> Matrix:
    """Eq. 10, if `partial` in one variable of each parent."""
    if not partial:
        return parents + rng.normal(0, _MUTATION_DEVIATION, parents.shape)
    mutants = parents.copy()
    variables = rng.integers(parents.shape[1], size=len(parents))
    mutants[np.arange(len(parents)), variables] += rng.normal(0, _MUTATION_DEVIATION, len(parents))
    return mutants


def offspring(members: Matrix, progress: float, settings: TceaSettings, rng: Rng) -> Matrix:
    """At least one child of `members`, which are sorted best first."""
    mutants = gaussian_mutation(
        members[rng.random(len(members)) < settings.mutation], settings.partial_mutation, rng
    )
    count = max(int(rng.binomial(len(members), settings.crossover)), 1 - len(mutants))
    best = members[0]
    children = spherical_crossover(best, radii(best, progress, count, rng), rng)
    # A full sphere barely moves when variables differ in sensitivity, since the touchiest limits its radius.
    kept = rng.random(children.shape).argsort(axis=1) >= rng.integers(1, 3, (count, 1))
    children = np.where(kept & (rng.random((count, 1)) < settings.partial_share), best, children)
    return np.vstack([children, mutants]).clip(0, 1)

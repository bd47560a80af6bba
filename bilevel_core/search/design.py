"""Space-filling sets of points in the unit cube."""

import math

import numpy as np

from bilevel_core.arrays import Matrix, Rng


def latin_hypercube(count: int, dimension: int, rng: Rng) -> Matrix:
    """Random points that put one in each of `count` equal slices of every variable."""
    slices = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    points: Matrix = (slices + rng.random(slices.shape)) / count
    return points


def uniform_design(count: int, dimension: int, rng: Rng) -> Matrix:
    """A good lattice point set, shifted at random so that runs differ.

    Each variable in turn takes the generator that keeps the wrap-around discrepancy lowest. Variables
    beyond the supply of generators are those of a Latin hypercube.
    """
    generators = [number for number in range(1, count // 2 + 1) if math.gcd(number, count) == 1]
    columns = np.outer(generators, np.arange(count)) % count / count
    points, discrepancy = latin_hypercube(count, dimension, rng), np.ones(count)
    for variable in range(min(dimension, len(generators))):
        extended = discrepancy * (1.5 - columns * (1 - columns))
        chosen = extended.sum(axis=1).argmin()
        points[:, variable] = (columns[chosen] + rng.random()) % 1
        columns, discrepancy = np.delete(columns, chosen, axis=0), extended[chosen] / 1.5
    return points

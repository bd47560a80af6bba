"""The shape of a single-level search, and helpers for boxes."""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Mask, Matrix, Rng, Vector
from bilevel_core.values import Objective, Values

Generation: TypeAlias = tuple[Matrix, Values]

SingleLevelSearch: TypeAlias = Callable[[Objective, Matrix, Rng], Iterator[Generation]]
"""Given an objective, its bounds and a generator, yields its population after each generation, endlessly."""


def widths(bounds: Matrix) -> Vector:
    return bounds[:, 1] - bounds[:, 0]


def whole_bounds(bounds: Matrix, whole: Mask) -> Matrix:
    """With the range of each `whole` variable moved inwards to whole numbers."""
    return np.where(whole[:, None], np.column_stack([np.ceil(bounds[:, 0]), np.floor(bounds[:, 1])]), bounds)


def clip(points: Array, bounds: Matrix) -> Array:
    clipped: Array = np.minimum(np.maximum(points, bounds[:, 0]), bounds[:, 1])
    return clipped


def to_unit(points: Array, bounds: Matrix) -> Array:
    return (points - bounds[:, 0]) / widths(bounds)


def from_unit(points: Array, bounds: Matrix) -> Array:
    """Map the unit cube onto the box; the result never leaves it, even by rounding."""
    return clip(bounds[:, 0] + points * widths(bounds), bounds)


def uniform_points(bounds: Matrix, count: int, rng: Rng) -> Matrix:
    return from_unit(rng.random((count, len(bounds))), bounds)

"""Where the SMD problems have their optima. Those of SMD10 and SMD12 move with the size."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bilevel_core.arrays import Vector

Point: TypeAlias = tuple[Vector, Vector]

LARGEST_SEARCHED = 50
"""No optimum of SMD10 or SMD12 is claimed with more variables than this at a level."""
NEGATIVE_PAIR_FROM = 20
"""From this many entries on, the point nearest to (2, 2, …) under the cubic constraints has two negative."""


class Sizes(NamedTuple):
    """The lengths of a (p), of c (q), and of b and d (r)."""

    p: int
    q: int
    r: int

    @property
    def n_upper(self) -> int:
        return self.p + self.r

    @property
    def n_lower(self) -> int:
        return self.q + self.r


def best_known_point(number: int, sizes: Sizes) -> Point | None:
    if number in (10, 12):
        if max(sizes.n_upper, sizes.n_lower) > LARGEST_SEARCHED:
            return None
        x, d = _smd10_x_and_d(sizes) if number == 10 else _smd12_x_and_d(sizes)
        return x, np.concatenate((_nearest_to_twos(sizes.q), d))
    a = 1.0 if number in (13, 14) else 0.0
    c = 1.0 if number in (5, 8) else 0.0
    d_entry = {2: 1.0, 7: 1.0, 11: math.exp(-(sizes.r**-0.5)), 13: 1.0}.get(number, 0.0)
    return np.repeat([a, 0.0], [sizes.p, sizes.r]), np.repeat([c, d_entry], [sizes.q, sizes.r])


def published_point(number: int, sizes: Sizes) -> Point | None:
    """The point that the authors' code measures SMD10 and SMD12 against."""
    if number not in (10, 12):
        return None
    h = _equal_entry(sizes.n_upper)
    d = math.atan(h if number == 10 else h - sizes.r**-0.5)
    return np.full(sizes.n_upper, h), np.repeat([_equal_entry(sizes.q), d], [sizes.q, sizes.r])


def _equal_entry(size: int) -> float:
    """The largest value that all entries can share under the cubic constraints."""
    return 1 / math.sqrt(size - 1)


def _nearest_to_twos(size: int) -> Vector:
    """Minimises Σ (z_i − 2)² under the cubic constraints."""
    if size < NEGATIVE_PAIR_FROM:
        return np.full(size, _equal_entry(size))

    def rest(t: float) -> float:
        return math.cbrt((t**3 - t) / (size - 2))

    t = _root(lambda t: 6 * rest(t) ** 2 * (t + 2) - (2 - rest(t)) * (3 * t * t - 1))
    return np.repeat([-t, rest(t)], [2, size - 2])


def _smd10_x_and_d(sizes: Sizes) -> Point:
    x = _nearest_to_twos(sizes.n_upper)
    return x, np.arctan(x[sizes.p :])


def _smd12_x_and_d(sizes: Sizes) -> Point:
    p, _, r = sizes
    if sizes.n_upper <= 22:
        # One d takes all of the residual that the follower's constraint asks for.
        h = _equal_entry(sizes.n_upper)
        d = np.zeros(r)
        d[-1] = math.atan(h - math.sqrt(1 - (r - 1) * h * h))
        return np.full(sizes.n_upper, h), d

    def entry(t: float, pull: float) -> float:
        multiplier = 4 * (t + 2) / (3 * t * t - 1)
        return (math.sqrt(1 + pull * multiplier) - 1) / (3 * multiplier)

    t = _root(lambda t: (p - 2) * entry(t, 12) ** 3 + r * entry(t, 9) ** 3 - (t**3 - t))
    a, b = entry(t, 12), entry(t, 9)
    return np.repeat([-t, a, b], [2, p - 2, r]), np.full(r, math.atan(b - r**-0.5))


def _root(function: Callable[[float], float]) -> float:
    from scipy.optimize import brentq  # slow to import, and only large sizes need it

    return float(brentq(function, 1.2, 5.0, xtol=1e-15))

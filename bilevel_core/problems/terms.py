"""Terms shared by the test problems. Each reduces the last axis, so it takes one point or a batch."""

import numpy as np

from bilevel_core.arrays import Array


def dot(u: Array, v: Array) -> Array:
    product: Array = np.vecdot(u, v)
    return product


def squares(v: Array) -> Array:
    """‖v‖²."""
    product: Array = np.vecdot(v, v)
    return product


def total(v: Array) -> Array:
    summed: Array = np.add.reduce(v, -1)
    return summed


def positions(v: Array) -> Array:
    """1, 2, … for the entries of a point."""
    return np.arange(1.0, v.shape[-1] + 1)


def rastrigin(v: Array, amplitude: float) -> Array:
    ripple: Array = v.shape[-1] - total(np.cos(2 * np.pi * v))
    return squares(v) + amplitude * ripple


def rosenbrock(v: Array, steepness: float = 1.0) -> Array:
    leading = v[..., :-1]
    return steepness * squares(v[..., 1:] - leading * leading) + squares(leading - 1)


def griewank(v: Array, divisor: float) -> Array:
    ripple: Array = np.multiply.reduce(np.cos(v / np.sqrt(positions(v))), -1)
    return 1 + squares(v) / divisor - ripple


def ackley(v: Array) -> Array:
    size = v.shape[-1]
    funnel: Array = np.exp(-0.2 * np.sqrt(squares(v) / size))
    ripple: Array = np.exp(total(np.cos(2 * np.pi * v)) / size)
    return 20 * (1 - funnel) + (np.e - ripple)


def rising_powers(v: Array) -> Array:
    """Σ |v_i|^(i+1)."""
    return total(np.abs(v) ** (positions(v) + 1))

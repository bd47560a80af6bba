"""SMD1-12 (Sinha, Malo and Deb 2014) and SMD13-14 (Sinha, Lu, Deb and Malo), at any valid size.

The variables are split as x = (a, b) and y = (c, d); b and d have equal length and carry the interaction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array
from bilevel_core.errors import InputError
from bilevel_core.problem import Function, Level, Optimum, Problem
from bilevel_core.problems.suites.smd_optima import Sizes, best_known_point, published_point
from bilevel_core.problems.suites.smd_text import about_smd
from bilevel_core.problems.terms import (
    ackley,
    dot,
    griewank,
    positions,
    rastrigin,
    rising_powers,
    rosenbrock,
    squares,
    total,
)

OfParts: TypeAlias = Callable[[Array, Array, Array, Array], Array]
Interval: TypeAlias = tuple[float, float]

MARGIN = 1e-5
"""Keeps d away from the poles of tan and ln, as in the authors' code."""
WIDE = (-5.0, 10.0)
TAN_DOMAIN = (-np.pi / 2 + MARGIN, np.pi / 2 - MARGIN)


@dataclass(frozen=True, kw_only=True)
class Definition:
    F: OfParts
    f: OfParts
    G: OfParts | None = None
    g: OfParts | None = None
    b_box: Interval = WIDE
    d_box: Interval = WIDE


def _head(c: Array) -> Array:
    """The first q entries of c in SMD6 and SMD14, which the follower pins to zero."""
    return c[..., : (c.shape[-1] - 1) // 2]


def _tail(c: Array) -> Array:
    """The other s entries, among which the follower has infinitely many optima."""
    return c[..., (c.shape[-1] - 1) // 2 :]


def _pairs(v: Array) -> Array:
    return squares(v[..., 1::2] - v[..., :-1:2])


def _cumulative(v: Array) -> Array:
    """Σ_i Σ_{j≤i} v_j²."""
    return dot(v * v, positions(v)[::-1])


def _valley(a: Array) -> Array:
    return (a[..., 0] - 1) ** 2 + rosenbrock(a)


def _ring(u: Array, v: Array) -> Array:
    radius_squared = (squares(u) + squares(v))[..., None]
    return np.floor(radius_squared + 0.5) - radius_squared


def _cubic(v: Array) -> Array:
    """Entry j is Σ_{i≠j} v_i³ − v_j."""
    cubes = v * v * v
    return total(cubes)[..., None] - cubes - v


def _outside_unit_ball(residual: Array) -> Array:
    return 1 - squares(residual)[..., None]


def _joined(u: Array, v: Array) -> Array:
    return np.concatenate((u, v), axis=-1)


DEFINITIONS = {
    1: Definition(
        F=lambda a, b, c, d: squares(a) + squares(c) + squares(b) + squares(b - np.tan(d)),
        f=lambda a, b, c, d: squares(a) + squares(c) + squares(b - np.tan(d)),
        d_box=TAN_DOMAIN,
    ),
    2: Definition(
        F=lambda a, b, c, d: squares(a) - squares(c) + squares(b) - squares(b - np.log(d)),
        f=lambda a, b, c, d: squares(a) + squares(c) + squares(b - np.log(d)),
        b_box=(-5, 1),
        d_box=(MARGIN, np.e),
    ),
    3: Definition(
        F=lambda a, b, c, d: squares(a) + squares(c) + squares(b) + squares(b * b - np.tan(d)),
        f=lambda a, b, c, d: squares(a) + rastrigin(c, 1) + squares(b * b - np.tan(d)),
        d_box=TAN_DOMAIN,
    ),
    4: Definition(
        F=lambda a, b, c, d: squares(a) - squares(c) + squares(b) - squares(np.abs(b) - np.log1p(d)),
        f=lambda a, b, c, d: squares(a) + rastrigin(c, 1) + squares(np.abs(b) - np.log1p(d)),
        b_box=(-1, 1),
        d_box=(0, np.e),
    ),
    5: Definition(
        F=lambda a, b, c, d: squares(a) - rosenbrock(c) + squares(b) - squares(np.abs(b) - d * d),
        f=lambda a, b, c, d: squares(a) + rosenbrock(c) + squares(np.abs(b) - d * d),
    ),
    6: Definition(
        F=lambda a, b, c, d: squares(a) - squares(_head(c)) + squares(_tail(c)) + squares(b) - squares(b - d),
        f=lambda a, b, c, d: squares(a) + squares(_head(c)) + _pairs(_tail(c)) + squares(b - d),
    ),
    7: Definition(
        F=lambda a, b, c, d: griewank(a, 400) - squares(c) + squares(b) - squares(b - np.log(d)),
        f=lambda a, b, c, d: dot(a * a, a) + squares(c) + squares(b - np.log(d)),
        b_box=(-5, 1),
        d_box=(MARGIN, np.e),
    ),
    8: Definition(
        F=lambda a, b, c, d: ackley(a) - rosenbrock(c) + squares(b) - squares(b - d * d * d),
        f=lambda a, b, c, d: total(np.abs(a)) + rosenbrock(c) + squares(b - d * d * d),
    ),
    9: Definition(
        F=lambda a, b, c, d: squares(a) - squares(c) + squares(b) - squares(b - np.log1p(d)),
        f=lambda a, b, c, d: squares(a) + squares(c) + squares(b - np.log1p(d)),
        G=lambda a, b, c, d: _ring(a, b),
        g=lambda a, b, c, d: _ring(c, d),
        b_box=(-5, 1),
        d_box=(-1 + MARGIN, np.e - 1),
    ),
    10: Definition(
        F=lambda a, b, c, d: squares(a - 2) + squares(b - 2) + squares(c) - squares(b - np.tan(d)),
        f=lambda a, b, c, d: squares(a) + squares(c - 2) + squares(b - np.tan(d)),
        G=lambda a, b, c, d: _cubic(_joined(a, b)),
        g=lambda a, b, c, d: _cubic(c),
        d_box=TAN_DOMAIN,
    ),
    11: Definition(
        F=lambda a, b, c, d: squares(a) - squares(c) + squares(b) - squares(b - np.log(d)),
        f=lambda a, b, c, d: squares(a) + squares(c) + squares(b - np.log(d)),
        G=lambda a, b, c, d: b.shape[-1] ** -0.5 - (b - np.log(d)),
        g=lambda a, b, c, d: _outside_unit_ball(b - np.log(d)),
        b_box=(-1, 1),
        d_box=(1 / np.e, np.e),
    ),
    12: Definition(
        F=lambda a, b, c, d: (
            squares(a - 2) + squares(b - 2) + squares(c) + total(np.tan(np.abs(d))) - squares(b - np.tan(d))
        ),
        f=lambda a, b, c, d: squares(a) + squares(c - 2) + squares(b - np.tan(d)),
        G=lambda a, b, c, d: _joined(_cubic(_joined(a, b)), np.tan(d) - b),
        g=lambda a, b, c, d: _joined(_cubic(c), _outside_unit_ball(b - np.tan(d))),
        b_box=(-1, 1),
        d_box=(-np.pi / 4 + MARGIN, np.pi / 4 - MARGIN),
    ),
    13: Definition(
        F=lambda a, b, c, d: _valley(a) - _cumulative(c) + _cumulative(b) - squares(b - np.log(d)),
        f=lambda a, b, c, d: (
            total(np.abs(a) + 2 * np.abs(np.sin(a))) + _cumulative(c) + squares(b - np.log(d))
        ),
        b_box=(-10, 2.3026),
        d_box=(MARGIN, 10),
    ),
    14: Definition(
        F=lambda a, b, c, d: (
            _valley(a)
            - rising_powers(_head(c))
            + squares(_tail(c))
            + dot(b * b, positions(b))
            + total(np.abs(d))
        ),
        f=lambda a, b, c, d: (
            total(np.floor(a)) + rising_powers(_head(c)) + _pairs(_tail(c)) + total(np.abs(b * b - d * d))
        ),
    ),
}


def smd(number: int, n_upper: int, n_lower: int) -> Problem:
    sizes = _checked_sizes(number, n_upper, n_lower)
    definition = DEFINITIONS[number]
    F, f = _on_points(definition.F, sizes), _on_points(definition.f, sizes)

    def valued(point: tuple[Array, Array] | None) -> Optimum | None:
        if point is None:
            return None
        x, y = point
        # Rounding turns the 1e-32 left by tan(atan b) and its like into the exact value.
        return Optimum(x=x, y=y, F=round(float(F(x, y)), 13), f=round(float(f(x, y)), 13))

    optimum = valued(best_known_point(number, sizes))
    return Problem(
        upper=Level(
            F,
            [WIDE] * sizes.p + [definition.b_box] * sizes.r,
            inequalities=definition.G and _on_points(definition.G, sizes),
        ),
        lower=Level(
            f,
            [WIDE] * sizes.q + [definition.d_box] * sizes.r,
            inequalities=definition.g and _on_points(definition.g, sizes),
        ),
        name=f"smd{number}",
        optimum=optimum,
        vectorized=True,
        about=about_smd(number, sizes, optimum, valued(published_point(number, sizes))),
    )


def _checked_sizes(number: int, n_upper: int, n_lower: int) -> Sizes:
    if n_upper < 2:
        raise InputError(f"SMD{number} needs n_upper of at least 2, not {n_upper}.")
    r = n_upper // 2
    if n_lower < r + 2:
        raise InputError(
            f"SMD{number} with n_upper={n_upper} needs n_lower of at least {r + 2} "
            f"(half of n_upper, plus 2), not {n_lower}."
        )
    return Sizes(p=n_upper - r, q=n_lower - r, r=r)


def _on_points(function: OfParts, sizes: Sizes) -> Function:
    a, b = np.s_[..., : sizes.p], np.s_[..., sizes.p :]
    c, d = np.s_[..., : sizes.q], np.s_[..., sizes.q :]
    return lambda x, y: function(x[a], x[b], y[c], y[d])

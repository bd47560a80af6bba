"""PMM1-6 (Mejía-de-Dios, Mezura-Montes and Toledo-Hernández), where wrong pairs look optimal.

F = |P1| + |P2| and f = P1 + P2, with P1 = Q1(e) − ‖x_{1..k}‖², P2 = Q2(y′) − R(x′) and
e = y_{1..k} − ψ(x_{1..k}). The primed parts are the entries after the k-th.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Vector
from bilevel_core.errors import InputError
from bilevel_core.problem import About, Level, Optimum, Problem
from bilevel_core.problems.terms import griewank, rastrigin, rising_powers, squares, total

Term: TypeAlias = Callable[[Array], Array]

SOURCE = (
    "Mejía-de-Dios, Mezura-Montes and Toledo-Hernández, Pseudo-feasible solutions in evolutionary bilevel "
    "optimization; as in the authors' code"
)
NOTE = (
    "F = f = 0 also holds at many pairs whose y is not the follower's best reply, so accuracy cannot "
    "certify a result here. Rely on the follower check."
)


@dataclass(frozen=True, kw_only=True)
class Definition:
    description: str
    latex: tuple[str, ...]
    psi: Term
    Q1: Term = squares
    Q2: Term
    """Takes y′ less its optimal value."""
    R: Term = squares
    best_rest: Callable[[Vector], Vector] = np.zeros_like
    """The optimal y′, from the positions of its entries in y."""


def _cigar(v: Array) -> Array:
    return v[..., 0] ** 2 + 1e6 * squares(v[..., 1:])


def _zakharov(v: Array) -> Array:
    s_squared = (0.5 * total(v)) ** 2
    return squares(v) + s_squared + s_squared**2


def _rosenbrock_about_zero(v: Array) -> Array:
    leading = v[..., :-1]
    return 100 * squares(leading * (leading + 2) - v[..., 1:]) + squares(leading)


def _rastrigin(v: Array) -> Array:
    return rastrigin(v, 10)


_RASTRIGIN = r"\mathrm{Ra}(v) = \sum_i (10 + v_i^2 - 10 \cos 2\pi v_i)"

DEFINITIONS = {
    1: Definition(
        description="False optima abound, and the follower's steep ridge ends on the edge of its box.",
        latex=(
            r"\psi(t) = t^3 / 100, \quad Q_1 = \|e\|^2, \quad R = \|x'\|^2",
            r"Q_2 = 10 + y_{k+1} + 10^6 \sum_{i \ge k+2} y_i^2",
        ),
        psi=lambda t: t * t * t / 100,
        Q2=lambda v: v[..., 0] + 1e6 * squares(v[..., 1:]),
        best_rest=lambda index: np.where(index == index[0], -10.0, 0.0),
    ),
    2: Definition(
        description="False optima abound, the reply oscillates with x, and scales differ a millionfold.",
        latex=(
            r"\psi(t) = t \sin t, \quad Q_1 = e_1^2 + 10^6 \sum_{i \ge 2} e_i^2,"
            r" \quad R = x_{k+1}^2 + 10^6 \sum_{i \ge k+2} x_i^2",
            r"Q_2 = \sum_{i > k} (y_i - \sqrt i)^2 + S^2 + S^4,"
            r" \quad S = \tfrac12 \sum_{i > k} (y_i - \sqrt i)",
        ),
        psi=lambda t: t * np.sin(t),
        Q1=_cigar,
        Q2=_zakharov,
        R=_cigar,
        best_rest=np.sqrt,
    ),
    3: Definition(
        description="False optima abound, and the follower must crawl along Rosenbrock's curved valley.",
        latex=(
            r"\psi(t) = t^3 / 100, \quad Q_1 = \|e\|^2, \quad R = \|x'\|^2",
            r"Q_2 = \sum_{i > k} \left[100 (y_i^2 - y_{i+1})^2 + (y_i - 1)^2\right]",
        ),
        psi=lambda t: t * t * t / 100,
        Q2=_rosenbrock_about_zero,
        best_rest=np.ones_like,
    ),
    4: Definition(
        description="False optima abound, and the follower has many local optima and a sharply peaked reply.",
        latex=(
            r"\psi(t) = \frac{10}{1 + 2.5 t^2}, \quad Q_1 = \|e\|^2, \quad Q_2 = \mathrm{Ra}(y'),"
            r" \quad R = \|x'\|^2",
            _RASTRIGIN,
        ),
        psi=lambda t: 10 / (1 + 2.5 * t * t),
        Q2=_rastrigin,
    ),
    5: Definition(
        description="False optima abound, and the follower's many local optima move with x.",
        latex=(
            r"\psi(t) = t, \quad Q_1 = \mathrm{Ra}(e), \quad Q_2 = \sum_{i > k} |y_i|^{i-k+1},"
            r" \quad R = \|x'\|^2",
            _RASTRIGIN,
        ),
        psi=lambda t: t,
        Q1=_rastrigin,
        Q2=rising_powers,
    ),
    6: Definition(
        description="False optima abound, and both levels have many local optima.",
        latex=(
            r"\psi(t) = t, \quad Q_1 = 1 + \frac{\|e\|^2}{4} - \prod_i \cos\frac{10 e_i}{\sqrt i}",
            r"Q_2 = \mathrm{Ra}(y'), \quad R = \mathrm{Ra}(x')",
            _RASTRIGIN,
        ),
        psi=lambda t: t,
        Q1=lambda e: griewank(10 * e, 400),
        Q2=_rastrigin,
        R=_rastrigin,
    ),
}


def pmm(number: int, n_upper: int, n_lower: int) -> Problem:
    k = _checked_split(number, n_upper, n_lower)
    definition = DEFINITIONS[number]
    psi, Q1, Q2, R = definition.psi, definition.Q1, definition.Q2, definition.R
    first, rest = np.s_[..., :k], np.s_[..., k:]
    best_rest = definition.best_rest(np.arange(k + 1.0, n_lower + 1))

    def P1(x: Array, y: Array) -> Array:
        linked = x[first]
        return Q1(y[first] - psi(linked)) - squares(linked)

    def P2(x: Array, y: Array) -> Array:
        return Q2(y[rest] - best_rest) - R(x[rest])

    latex = (
        r"\min_x\; F = |P_1| + |P_2|",
        r"\min_y\; f = P_1 + P_2",
        r"P_1 = Q_1 - \sum_{i \le k} x_i^2, \quad P_2 = Q_2 - R,"
        r" \quad e_i = y_i - \psi(x_i) \text{ for } i \le k",
        *definition.latex,
        rf"k = {k}, \quad x', y' \text{{ are the entries after the first }} k",
    )
    return Problem(
        upper=Level(lambda x, y: np.abs(P1(x, y)) + np.abs(P2(x, y)), [(-10, 10)] * n_upper),
        lower=Level(lambda x, y: P1(x, y) + P2(x, y), [(-10, 10)] * n_lower),
        name=f"pmm{number}",
        optimum=Optimum(x=np.zeros(n_upper), y=np.concatenate((psi(np.zeros(k)), best_rest)), F=0, f=0),
        vectorized=True,
        about=About(description=definition.description, latex=latex, source=SOURCE, note=NOTE),
    )


def _checked_split(number: int, n_upper: int, n_lower: int) -> int:
    """k, the number of follower variables that track a leader variable."""
    if n_upper < 2:
        raise InputError(f"PMM{number} needs n_upper of at least 2, not {n_upper}.")
    if n_lower < 3:
        raise InputError(f"PMM{number} needs n_lower of at least 3, not {n_lower}.")
    if number == 2 and n_lower > 100:
        raise InputError(
            f"PMM2 needs n_lower of at most 100, not {n_lower}: its optimum would leave the box."
        )
    return min(n_upper, n_lower) // 2

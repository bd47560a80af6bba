"""TP1-10, small problems from the literature, and m-TP1-8, their variants with many best replies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Array
from bilevel_core.problem import Function, Level, Optimum, Problem
from bilevel_core.problems.suites.tp_text import about_modified_tp, about_tp
from bilevel_core.problems.terms import columns, griewank, squares, total


@dataclass(frozen=True, kw_only=True)
class Definition:
    x_box: Sequence[tuple[float, float]]
    y_box: Sequence[tuple[float, float]]
    F: Function
    f: Function
    G: Function | None = None
    g: Function | None = None
    optimum: Optimum


def _entrywise(function: Callable[..., Array]) -> Function:
    """Lets a formula name its variables x1, x2, …, y1, y2, …."""
    return lambda x, y: function(*x.T, *y.T)


def _optimum(x: Sequence[float], y: Sequence[float], F: float, f: float) -> Optimum:
    return Optimum(x=np.array(x, dtype=float), y=np.array(y, dtype=float), F=F, f=f)


def _tp7_ratio(x1: Array, x2: Array, y1: Array, y2: Array) -> Array:
    return (x1 + y1) * (x2 + y2) / (1 + x1 * y1 + x2 * y2)


def _griewank_follower(size: int, f: Function) -> Definition:
    return Definition(
        x_box=[(-1, 1)] * size,
        y_box=[(-np.pi, np.pi)] * size,
        F=lambda x, y: total(np.abs(x - 1)) + total(np.abs(y)),
        f=f,
        optimum=_optimum([1] * size, [0] * size, F=0, f=1),
    )


_TP2 = Definition(
    x_box=[(0, 50)] * 2,
    y_box=[(-10, 20)] * 2,
    F=lambda x, y: total(2 * x - 3 * y) - 60,
    f=lambda x, y: squares(y - x + 20),
    G=_entrywise(lambda x1, x2, y1, y2: columns(x1 + x2 + y1 - 2 * y2 - 40)),
    g=lambda x, y: 10 - x + 2 * y,
    optimum=_optimum([0, 30], [-10, 10], F=0, f=100),
)

DEFINITIONS = {
    1: Definition(
        x_box=[(-30, 30), (-30, 15)],
        y_box=[(0, 10)] * 2,
        F=_entrywise(lambda x1, x2, y1, y2: (x1 - 30) ** 2 + (x2 - 20) ** 2 + 20 * (y2 - y1)),
        f=lambda x, y: squares(x - y),
        G=_entrywise(lambda x1, x2, y1, y2: columns(30 - x1 - 2 * x2, x1 + x2 - 25)),
        optimum=_optimum([20, 5], [10, 5], F=225, f=100),
    ),
    2: _TP2,
    3: Definition(
        x_box=[(0, 10)] * 2,
        y_box=[(0, 10)] * 2,
        F=_entrywise(lambda x1, x2, y1, y2: y2**2 - x1**2 - 3 * x2**2 - 4 * y1),
        f=_entrywise(lambda x1, x2, y1, y2: 2 * x1**2 + y1**2 - 5 * y2),
        G=_entrywise(lambda x1, x2, y1, y2: columns(x1**2 + 2 * x2 - 4)),
        g=_entrywise(
            lambda x1, x2, y1, y2: columns(2 * x1 - x1**2 - x2**2 + 2 * y1 - y2 - 3, 4 - x2 - 3 * y1 + 4 * y2)
        ),
        optimum=_optimum([0, 2], [15 / 8, 29 / 32], F=-18.6787109375, f=-1.015625),
    ),
    4: Definition(
        x_box=[(0, 1)] * 2,
        y_box=[(0, 1)] * 3,
        F=_entrywise(lambda x1, x2, y1, y2, y3: -8 * x1 - 4 * x2 + 4 * y1 - 40 * y2 - 4 * y3),
        f=_entrywise(lambda x1, x2, y1, y2, y3: x1 + 2 * x2 + y1 + y2 + 2 * y3),
        g=_entrywise(
            lambda x1, x2, y1, y2, y3: columns(
                y2 + y3 - y1 - 1, 2 * x1 - y1 + 2 * y2 - 0.5 * y3 - 1, 2 * x2 + 2 * y1 - y2 - 0.5 * y3 - 1
            )
        ),
        optimum=_optimum([0, 0.9], [0, 0.6, 0.4], F=-29.2, f=3.2),
    ),
    5: Definition(
        x_box=[(0, 10)] * 2,
        y_box=[(0, 10)] * 2,
        F=lambda x, y: 0.1 * squares(x) - 3 * y[..., 0] - 4 * y[..., 1] + 0.5 * squares(y),
        f=_entrywise(
            lambda x1, x2, y1, y2: (0.5 * y1 + 3 * y2 + 2 * x2 - x1) * y1 + (5 * y2 + 3 * (x1 - x2)) * y2
        ),
        g=lambda x, y: y[..., ::-1] - 0.333 * y - 2,
        optimum=_optimum([2, 0], [2, 0], F=-3.6, f=-2),
    ),
    6: Definition(
        x_box=[(0, 2)],
        y_box=[(0, 2)] * 2,
        F=_entrywise(lambda x1, y1, y2: (x1 - 1) ** 2 + 2 * (y1 - x1)),
        f=_entrywise(lambda x1, y1, y2: (2 * y1 - 4) ** 2 + (2 * y2 - 1) ** 2 + x1 * y1),
        g=_entrywise(
            lambda x1, y1, y2: columns(
                4 * x1 + 5 * y1 + 4 * y2 - 12,
                4 - 4 * x1 - 5 * y1 + 4 * y2,
                4 * (x1 - y1) + 5 * y2 - 4,
                4 * (y1 - x1) + 5 * y2 - 4,
            )
        ),
        optimum=_optimum([17 / 9], [8 / 9, 0], F=-98 / 81, f=617 / 81),
    ),
    7: Definition(
        x_box=[(0, 10)] * 2,
        y_box=[(0, 1), (0, 10)],
        F=lambda x, y: -_tp7_ratio(*x.T, *y.T),
        f=_entrywise(_tp7_ratio),
        G=lambda x, y: columns(squares(x) - 100, x[..., 0] - x[..., 1]),
        g=lambda x, y: y - x,
        optimum=_optimum([50**0.5] * 2, [0, 50**0.5], F=-100 / 51, f=100 / 51),
    ),
    8: replace(_TP2, F=lambda x, y: np.abs(_TP2.F(x, y))),
    9: _griewank_follower(5, lambda x, y: np.exp(griewank(y, 4000) * squares(x))),
    10: _griewank_follower(10, lambda x, y: np.exp(griewank(x * y, 4000))),
}


def tp(number: int) -> Problem:
    definition = DEFINITIONS[number]
    return Problem(
        upper=Level(definition.F, definition.x_box, inequalities=definition.G),
        lower=Level(definition.f, definition.y_box, inequalities=definition.g),
        name=f"tp{number}",
        optimum=definition.optimum,
        vectorized=True,
        about=about_tp(number),
    )


def modified_tp(number: int) -> Problem:
    """TP with two more follower variables: any u = v suits the follower, only u = v = 0 the leader.

    From section V of the BLEAQ-II paper.
    """
    base = DEFINITIONS[number]

    def ignoring_u_and_v(constraints: Function | None) -> Function | None:
        return constraints and (lambda x, y: constraints(x, y[..., :-2]))

    return Problem(
        upper=Level(
            lambda x, y: base.F(x, y[..., :-2]) + squares(y[..., -2:]),
            base.x_box,
            inequalities=ignoring_u_and_v(base.G),
        ),
        lower=Level(
            lambda x, y: base.f(x, y[..., :-2]) + (y[..., -2] - y[..., -1]) ** 2,
            [*base.y_box, (-1, 1), (-1, 1)],
            inequalities=ignoring_u_and_v(base.g),
        ),
        name=f"m-tp{number}",
        optimum=replace(base.optimum, y=np.append(np.asarray(base.optimum.y), [0.0, 0.0])),
        vectorized=True,
        about=about_modified_tp(number),
    )

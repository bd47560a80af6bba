"""TP1-10, small problems from the literature, and m-TP1-8, their variants with many best replies."""

from dataclasses import replace

import numpy as np

from bilevel_core.problem import About, Function, Level, Problem
from bilevel_core.problems.suites.formula_problem import FormulaProblem, with_formulas
from bilevel_core.problems.suites.smd_text import BLEAQ2_PAPER
from bilevel_core.problems.terms import griewank, squares, total

SOURCE = "Collected by Sinha, Malo and Deb (2013, 2017); boxes as in the authors' BLEAQ-II code"

_TP2 = FormulaProblem(
    description="The follower's reply is piecewise linear, and the leader has two separate optima.",
    x_box=[(0, 50)] * 2,
    y_box=[(-10, 20)] * 2,
    F="(2x1 - 3y1) + (2x2 - 3y2) - 60",
    f="(y1 - x1 + 20)^2 + (y2 - x2 + 20)^2",
    G=["x1 + x2 + y1 - 2y2 <= 40"],
    g=["10 - x1 + 2y1 <= 0", "10 - x2 + 2y2 <= 0"],
    optimum={"x": [0, 30], "y": [-10, 10], "F": 0, "f": 100},
    note="x = (0, 0), y = (−10, −10) is a second optimum, with F = 0 and f = 200. Judge by F.",
)
_TP7_RATIO = "(x1 + y1)(x2 + y2) / (1 + x1 y1 + x2 y2)"

DEFINITIONS = {
    1: FormulaProblem(
        description="The follower copies x as far as its box allows, "
        "and the optimum is a corner of the leader's region.",
        x_box=[(-30, 30), (-30, 15)],
        y_box=[(0, 10)] * 2,
        F="(x1 - 30)^2 + (x2 - 20)^2 + 20(y2 - y1)",
        f="(x1 - y1)^2 + (x2 - y2)^2",
        G=["30 - x1 - 2x2 <= 0", "x1 + x2 <= 25"],
        optimum={"x": [20, 5], "y": [10, 5], "F": 225, "f": 100},
    ),
    2: _TP2,
    3: FormulaProblem(
        description="The leader's objective is concave in x, and constraints bind at both levels.",
        x_box=[(0, 10)] * 2,
        y_box=[(0, 10)] * 2,
        F="y2^2 - x1^2 - 3x2^2 - 4y1",
        f="2x1^2 + y1^2 - 5y2",
        G=["x1^2 + 2x2 <= 4"],
        g=["2x1 - x1^2 - x2^2 + 2y1 - y2 <= 3", "4 - x2 - 3y1 + 4y2 <= 0"],
        optimum={"x": [0, 2], "y": [15 / 8, 29 / 32], "F": -18.6787109375, "f": -1.015625},
    ),
    4: FormulaProblem(
        description="Both levels are linear, and some x leave the follower with no feasible reply.",
        x_box=[(0, 1)] * 2,
        y_box=[(0, 1)] * 3,
        F="-8x1 - 4x2 + 4y1 - 40y2 - 4y3",
        f="x1 + 2x2 + y1 + y2 + 2y3",
        g=["y2 + y3 - y1 <= 1", "2x1 - y1 + 2y2 - 0.5y3 <= 1", "2x2 + 2y1 - y2 - 0.5y3 <= 1"],
        optimum={"x": [0, 0.9], "y": [0, 0.6, 0.4], "F": -29.2, "f": 3.2},
    ),
    5: FormulaProblem(
        description="Both levels are quadratic; the follower's narrow valley turns as x moves.",
        x_box=[(0, 10)] * 2,
        y_box=[(0, 10)] * 2,
        F="0.1(x1^2 + x2^2) - 3y1 - 4y2 + 0.5(y1^2 + y2^2)",
        f="(0.5y1 + 3y2 + 2x2 - x1) y1 + (5y2 + 3(x1 - x2)) y2",
        g=["y2 - 0.333y1 <= 2", "y1 - 0.333y2 <= 2"],
        optimum={"x": [2, 0], "y": [2, 0], "F": -3.6, "f": -2},
        note="The x-y term of f has the sign of the authors' code. With the printed minus, F* would be −3.9.",
    ),
    6: FormulaProblem(
        description="The optimum is the last x at which the follower has any feasible reply: a single point.",
        x_box=[(0, 2)],
        y_box=[(0, 2)] * 2,
        F="(x1 - 1)^2 + 2(y1 - x1)",
        f="(2y1 - 4)^2 + (2y2 - 1)^2 + x1 y1",
        g=[
            "4x1 + 5y1 + 4y2 <= 12",
            "4 - 4x1 - 5y1 + 4y2 <= 0",
            "4(x1 - y1) + 5y2 <= 4",
            "4(y1 - x1) + 5y2 <= 4",
        ],
        optimum={"x": [17 / 9], "y": [8 / 9, 0], "F": -98 / 81, "f": 617 / 81},
        note="The often quoted F = −1.2091 and f = 7.6145 fall slightly short of the exact optimum.",
    ),
    7: FormulaProblem(
        description="The levels want exactly opposite things, "
        "and the follower has competing local optima in corners.",
        x_box=[(0, 10)] * 2,
        y_box=[(0, 1), (0, 10)],
        F=f"-{_TP7_RATIO}",
        f=_TP7_RATIO,
        G=["x1^2 + x2^2 <= 100", "x1 <= x2"],
        g=["y1 <= x1", "y2 <= x2"],
        optimum={"x": [50**0.5] * 2, "y": [0, 50**0.5], "F": -100 / 51, "f": 100 / 51},
        note="The often quoted F = −1.96 is a rounding of −100/51.",
    ),
    8: replace(
        _TP2,
        description="TP2 with an absolute value, so the leader's objective has a kink at its two optima.",
        F=f"|{_TP2.F}|",
    ),
}
"""TP9 and TP10 are evaluated by functions, which are quicker than their formulas."""


def tp(number: int) -> Problem:
    return DEFINITIONS[number].build(f"tp{number}", SOURCE)


def modified_tp(number: int) -> Problem:
    """TP with two more follower variables: any u = v suits the follower, only u = v = 0 the leader.

    From section V of the BLEAQ-II paper.
    """
    base = DEFINITIONS[number]
    u, v = f"y{len(base.y_box) + 1}", f"y{len(base.y_box) + 2}"
    return replace(
        base,
        description=f"TP{number} with infinitely many best replies to every x; only one suits the leader.",
        y_box=[*base.y_box, (-1, 1), (-1, 1)],
        F=f"{base.F} + ({u}^2 + {v}^2)",
        f=f"{base.f} + ({u} - {v})^2",
        optimum={**base.optimum, "y": [*base.optimum["y"], 0, 0]},
        note=base.note.replace("(−10, −10)", "(−10, −10, 0, 0)"),
    ).build(f"m-tp{number}", BLEAQ2_PAPER)


def tp9() -> Problem:
    return _griewank_follower(
        "tp9",
        "The leader's objective has kinks, and the follower's many local optima flatten out as x nears 0.",
        size=5,
        f=lambda x, y: np.exp(griewank(y, 4000) * squares(x)),
        f_latex=r"\exp\left(W(y)\, \|x\|^2\right)",
        f_formula=f"exp({_griewank('y{0}', 5)} * ({' + '.join(f'x{i}^2' for i in range(1, 6))}))",
    )


def tp10() -> Problem:
    return _griewank_follower(
        "tp10",
        "Ten variables at each level, with a follower landscape that x stretches and flattens.",
        size=10,
        f=lambda x, y: np.exp(griewank(x * y, 4000)),
        f_latex=r"\exp W(x_1 y_1, \dots, x_{10} y_{10})",
        f_formula=f"exp({_griewank('(x{0} y{0})', 10)})",
    )


def _griewank(entry: str, size: int) -> str:
    entries = [entry.format(i + 1) for i in range(size)]
    waves = " * ".join(f"cos({v} / sqrt({i + 1}))" for i, v in enumerate(entries))
    return f"(1 + ({' + '.join(f'{v}^2' for v in entries)}) / 4000 - {waves})"


def _griewank_follower(
    name: str, description: str, size: int, f: Function, f_latex: str, f_formula: str
) -> Problem:
    latex = (
        r"\min_x\; F = \sum_i |x_i - 1| + \sum_i |y_i|",
        rf"\min_y\; f = {f_latex}",
        r"W(v) = 1 + \frac{\|v\|^2}{4000} - \prod_i \cos\frac{v_i}{\sqrt i}",
    )
    problem = Problem(
        upper=Level(lambda x, y: total(np.abs(x - 1)) + total(np.abs(y)), [(-1, 1)] * size),
        lower=Level(f, [(-np.pi, np.pi)] * size),
        name=name,
        optimum={"x": [1] * size, "y": [0] * size, "F": 0, "f": 1},
        vectorized=True,
        about=About(description, latex, SOURCE),
    )
    F = " + ".join(f"abs(x{i} - 1) + abs(y{i})" for i in range(1, size + 1))
    return with_formulas(problem, F, f_formula)

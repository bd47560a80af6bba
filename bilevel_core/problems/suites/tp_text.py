"""What pages tell of the TP and m-TP problems."""

from bilevel_core.problem import About
from bilevel_core.problems.suites.smd_text import BLEAQ2_PAPER

SOURCE = "Collected by Sinha, Malo and Deb (2013, 2017); boxes as in the authors' BLEAQ-II code"

DESCRIPTIONS = {
    1: "The follower copies x as far as its box allows, and the optimum is a corner of the leader's region.",
    2: "The follower's reply is piecewise linear, and the leader has two separate optima.",
    3: "The leader's objective is concave in x, and constraints bind at both levels.",
    4: "Both levels are linear, and some x leave the follower with no feasible reply.",
    5: "Both levels are quadratic; the follower's narrow valley turns as x moves.",
    6: "The optimum is the last x at which the follower has any feasible reply: a single point.",
    7: "The levels want exactly opposite things, and the follower has competing local optima in corners.",
    8: "TP2 with an absolute value, so the leader's objective has a kink at its two optima.",
    9: "The leader's objective has kinks, and the follower's many local optima flatten out as x nears 0.",
    10: "Ten variables at each level, with a follower landscape that x stretches and flattens.",
}

_SECOND_OPTIMUM = "x = (0, 0), y = (−10, −10) is a second optimum, with F = 0 and f = 200. Judge by F."
NOTES = {
    2: _SECOND_OPTIMUM,
    5: "The x-y term of f has the sign of the authors' code. With the printed minus, F* would be −3.9.",
    6: "The often quoted F = −1.2091 and f = 7.6145 fall slightly short of the exact optimum.",
    7: "The often quoted F = −1.96 is a rounding of −100/51.",
    8: _SECOND_OPTIMUM,
}

_TP2_F = r"2x_1 + 2x_2 - 3y_1 - 3y_2 - 60"
_TP2_REST = (
    r"(y_1 - x_1 + 20)^2 + (y_2 - x_2 + 20)^2",
    r"\text{leader: } x_1 + x_2 + y_1 - 2y_2 \le 40",
    r"\text{follower: } x_1 - 2y_1 \ge 10, \quad x_2 - 2y_2 \ge 10",
)
_TP7_RATIO = r"\frac{(x_1 + y_1)(x_2 + y_2)}{1 + x_1 y_1 + x_2 y_2}"
_DISTANCES = r"\sum_i |x_i - 1| + \sum_i |y_i|"
_GRIEWANK = r"W(v) = 1 + \frac{\|v\|^2}{4000} - \prod_i \cos\frac{v_i}{\sqrt i}"

# F, f, then the definitions and constraints they need.
FORMULAS = {
    1: (
        r"(x_1 - 30)^2 + (x_2 - 20)^2 - 20y_1 + 20y_2",
        r"(x_1 - y_1)^2 + (x_2 - y_2)^2",
        r"\text{leader: } x_1 + 2x_2 \ge 30, \quad x_1 + x_2 \le 25",
    ),
    2: (_TP2_F, *_TP2_REST),
    3: (
        r"-x_1^2 - 3x_2^2 - 4y_1 + y_2^2",
        r"2x_1^2 + y_1^2 - 5y_2",
        r"\text{leader: } x_1^2 + 2x_2 \le 4",
        r"\text{follower: } 2x_1 - x_1^2 - x_2^2 + 2y_1 - y_2 \le 3, \quad x_2 + 3y_1 - 4y_2 \ge 4",
    ),
    4: (
        r"-8x_1 - 4x_2 + 4y_1 - 40y_2 - 4y_3",
        r"x_1 + 2x_2 + y_1 + y_2 + 2y_3",
        r"\text{follower: } y_2 + y_3 - y_1 \le 1",
        r"2x_1 - y_1 + 2y_2 - 0.5y_3 \le 1, \quad 2x_2 + 2y_1 - y_2 - 0.5y_3 \le 1",
    ),
    5: (
        r"0.1\|x\|^2 - 3y_1 - 4y_2 + 0.5\|y\|^2",
        r"0.5y_1^2 + 3y_1 y_2 + 5y_2^2 + (2x_2 - x_1) y_1 + 3(x_1 - x_2) y_2",
        r"\text{follower: } y_2 - 0.333y_1 \le 2, \quad y_1 - 0.333y_2 \le 2",
    ),
    6: (
        r"(x_1 - 1)^2 + 2y_1 - 2x_1",
        r"(2y_1 - 4)^2 + (2y_2 - 1)^2 + x_1 y_1",
        r"\text{follower: } 4x_1 + 5y_1 + 4y_2 \le 12, \quad 4x_1 + 5y_1 - 4y_2 \ge 4",
        r"4x_1 - 4y_1 + 5y_2 \le 4, \quad 4y_1 - 4x_1 + 5y_2 \le 4",
    ),
    7: (
        f"-{_TP7_RATIO}",
        _TP7_RATIO,
        r"\text{leader: } x_1^2 + x_2^2 \le 100, \quad x_1 \le x_2",
        r"\text{follower: } y_1 \le x_1, \quad y_2 \le x_2",
    ),
    8: (f"|{_TP2_F}|", *_TP2_REST),
    9: (_DISTANCES, r"\exp\left(W(y)\, \|x\|^2\right)", _GRIEWANK),
    10: (_DISTANCES, r"\exp W(x_1 y_1, \dots, x_{10} y_{10})", _GRIEWANK),
}


def about_tp(number: int) -> About:
    F, f, *rest = FORMULAS[number]
    return About(
        description=DESCRIPTIONS[number],
        latex=(rf"\min_x\; F = {F}", rf"\min_y\; f = {f}", *rest),
        source=SOURCE,
        note=NOTES.get(number, ""),
    )


def about_modified_tp(number: int) -> About:
    F, f, *rest = about_tp(number).latex
    return About(
        description=f"TP{number} with infinitely many best replies to every x; only one suits the leader.",
        latex=(f"{F} + u^2 + v^2", f"{f} + (u - v)^2", *rest, r"u, v \text{ are the last two entries of } y"),
        source=BLEAQ2_PAPER,
        note=NOTES.get(number, "").replace("(−10, −10)", "(−10, −10, 0, 0)"),
    )

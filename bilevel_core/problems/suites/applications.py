"""Gold mining, decision making and the Mersha-Dempe example.

The first two are evaluated by functions, which are several times quicker on a batch than their formulas.
"""

import numpy as np

from bilevel_core.arrays import Array
from bilevel_core.problem import About, Level, Problem
from bilevel_core.problems.suites.formula_problem import FormulaProblem, with_formulas

_PBI_LATEX = (
    r"\mathrm{PBI}(u, v) = D + 5 \sqrt{(u - wD)^2 + (v - (1 - w) D)^2},"
    r" \quad D = \frac{|wu + (1 - w) v|}{\sqrt{w^2 + (1 - w)^2}}"
)


def boundary_intersection(u: Array, v: Array, weight: Array) -> Array:
    """Two objectives as one (He, Zhou and Chen 2019). As in their code, the weights are not normalised."""
    other = 1 - weight
    along = np.abs(weight * u + other * v) / np.hypot(weight, other)
    penalised: Array = along + 5 * np.hypot(u - weight * along, v - other * along)
    return penalised


def _intersection_formula(u: str, v: str) -> str:
    along = f"(abs(weight*({u}) + (1 - weight)*({v})) / hypot(weight, 1 - weight))"
    return f"{along} + 5 hypot({u} - weight*{along}, {v} - (1 - weight)*{along})"


def gold_mining() -> Problem:
    def profit(x: Array, y: Array) -> Array:
        mined = y[..., 0]
        return (99 - 2 * mined - x[..., 0]) * mined

    problem = Problem(
        upper=Level(
            lambda x, y: 0.5 * y[..., 0] * (1 - x[..., 0]), [(0, 100), (0, 1)], names=("tax", "weight")
        ),
        lower=Level(
            lambda x, y: boundary_intersection(1300 - profit(x, y), y[..., 0] + 1, x[..., 1]),
            [(0, 100)],
            inequalities=lambda x, y: -profit(x, y)[..., None],
            names=("mined",),
        ),
        name="gold-mining",
        optimum={
            "x": [51.518336, 0.952562],
            "y": [12.439861982777105],
            "F": -314.22056371978,
            "f": 1318.5039447345107,
        },
        vectorized=True,
        about=About(
            description="A state taxes a mine, trading revenue against pollution; F is nearly flat in w.",
            latex=(
                r"\min_{\tau, w}\; F = \tfrac12 (z - \tau z)",
                r"\min_z\; f = \mathrm{PBI}(1300 - M,\; z + 1)",
                r"\text{follower: } M = (100 - z) z - (z^2 + z) - \tau z \ge 0",
                _PBI_LATEX,
                r"\tau \text{ is the tax, } w \text{ the weight and } z \text{ the amount mined}",
            ),
            source="Sinha, Malo, Frantsev and Deb (2013), as scalarised by He, Zhou and Chen (2019)",
            note="The optimum was found numerically. Near it f moves far more than F does, so judge by F.",
        ),
    )
    earned = "(99 - 2 mined - tax) mined"
    f = _intersection_formula(f"1300 - {earned}", "mined + 1")
    return with_formulas(problem, "0.5 mined (1 - tax)", f, g=[f"{earned} >= 0"])


# Rows are linear forms in (x1, x2, y1, y2, y3); a constraint's last entry is its limit.
_LEADER_GAINS = np.array([[3.38, 7.78, 8.54, -2.35, 4.97], [6.64, 4.26, 4.67, 4.59, 3.73]])
_FOLLOWER_GAINS = np.array([[4.47, 5.46, -6.23, -4.78, 7.34], [5.34, 0, 9.45, 10.11, 5.45]])
_LEADER_LIMITS = np.array(
    [
        [4.55, 7.35, 9.65, -6.23, 4.24, 987],
        [-5.33, -1.35, 2.67, -4.22, 1.75, 135],
        [-2.11, 2.67, 4.34, 9.26, 8.33, 830],
        [2.42, 7.43, 4.51, -3.56, 1.46, 565],
    ]
)
_FOLLOWER_LIMITS = np.array(
    [
        [3.67, -7.84, -6.78, -5.87, 1.26, 105],
        [4.34, 9.26, 8.33, -2.11, -2.67, 830],
        [4.51, -3.56, 1.46, 2.42, 7.43, 565],
        [-4.47, -5.46, 6.23, 4.78, -7.34, 0],
        [-5.34, -3.74, -9.45, -6.37, -5.45, 0],
    ]
)


def _forms(rows: Array, x: Array, y: Array) -> Array:
    # vecdot, unlike a matrix product, rounds a point the same way in a batch of any size.
    values: Array = np.vecdot(np.concatenate((x[..., :2], y), axis=-1)[..., None, :], rows[:, :5])
    return values


def _form(row: Array) -> str:
    return f"({row[0]}x1 {row[1]:+}x2 {row[2]:+}y1 {row[3]:+}y2 {row[4]:+}y3)"


def _latex_matrix(rows: Array) -> str:
    body = r" \\ ".join(" & ".join(f"{entry:g}" for entry in row) for row in rows)
    return rf"\left(\begin{{smallmatrix}} {body} \end{{smallmatrix}}\right)"


def _latex_limits(owner: str, rows: Array) -> str:
    return rf"\text{{{owner}: }} {_latex_matrix(rows[:, :5])} z \le {_latex_matrix(rows[:, 5:])}"


def decision_making() -> Problem:
    def f(x: Array, y: Array) -> Array:
        shortfall = 3000 - _forms(_FOLLOWER_GAINS, x, y)
        return boundary_intersection(shortfall[..., 0], shortfall[..., 1], x[..., 2])

    problem = Problem(
        upper=Level(
            lambda x, y: -0.5 * _forms(_LEADER_GAINS, x, y).sum(axis=-1),
            [(0, 250), (0, 250), (0, 1)],
            inequalities=lambda x, y: _forms(_LEADER_LIMITS, x, y) - _LEADER_LIMITS[:, 5],
            names=("x1", "x2", "weight"),
        ),
        lower=Level(
            f,
            [(0, 70)] * 3,
            inequalities=lambda x, y: _forms(_FOLLOWER_LIMITS, x, y) - _FOLLOWER_LIMITS[:, 5],
        ),
        name="decision-making",
        optimum={
            "x": [93.7614400038392, 69.10238190326287, 0.5],
            "y": [0.0, 62.34698483176315, 31.93279702091982],
            "F": -1094.4774435294526,
            "f": 7376.382994165411,
        },
        vectorized=True,
        about=About(
            description="A company plans with its branch, and the optimum is a corner of the constraints.",
            latex=(
                r"\min_{x_1, x_2, w}\; F = -\tfrac12 (A_1 + A_2)",
                r"\min_y\; f = \mathrm{PBI}(3000 - B_1,\; 3000 - B_2)",
                rf"A = {_latex_matrix(_LEADER_GAINS)} z, \quad z = (x_1, x_2, y_1, y_2, y_3)",
                rf"B = {_latex_matrix(_FOLLOWER_GAINS)} z",
                _latex_limits("leader", _LEADER_LIMITS),
                _latex_limits("follower", _FOLLOWER_LIMITS),
                _PBI_LATEX,
            ),
            source="As scalarised by He, Zhou and Chen (2019)",
            note="Every weight from 0 to 0.55 is optimal, with f from 13,031 down to 6,966, so judge by F.",
        ),
    )
    return with_formulas(
        problem,
        f"-0.5({' + '.join(map(_form, _LEADER_GAINS))})",
        _intersection_formula(*(f"3000 - {_form(row)}" for row in _FOLLOWER_GAINS)),
        *([f"{_form(row)} <= {row[5]}" for row in rows] for rows in (_LEADER_LIMITS, _FOLLOWER_LIMITS)),
    )


def mersha_dempe() -> Problem:
    source = "Mersha and Dempe (2006), Linear bilevel programming with upper level constraints"
    return FormulaProblem(
        description="The follower ignores the leader's constraints, which splits the feasible x in two.",
        x_box=[(0, 10)],
        y_box=[(0, 15)],
        F="-x1 - 2y1",
        f="-y1",
        G=["3y1 - 2x1 <= 12", "x1 + y1 <= 14"],
        g=["y1 - 3x1 <= -3", "3x1 + y1 <= 30"],
        optimum={"x": [8], "y": [6], "F": -20, "f": -6},
        note="Only x from 1 to 3 and from 8 to 10 is feasible. x = 3 is a local optimum, with F = −15.",
    ).build("mersha-dempe", source)

"""Formulas: what they mean, what is refused, and that no text can do anything else."""

import math
import pickle
import random
import tracemalloc

import numpy as np
import pytest

from bilevel_core import InputError
from bilevel_core.formulas import limits
from bilevel_core.problems.files import problem_from_document

X, Y = 1.5, 0.4


def problem_with(objective="x", constraints=(), parameters=None):
    return problem_from_document(
        {
            "parameters": parameters or {},
            "upper": {"variables": {"x": [-9, 9]}, "minimize": objective, "subject_to": list(constraints)},
            "lower": {"variables": {"y": [-9, 9]}, "minimize": "y"},
        }
    )


def value(formula, **parameters):
    return problem_with(formula, parameters=parameters).upper.objective([X], [Y])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x^2", -(X**2)),
        ("-x²", -(X**2)),
        ("−x**2", -(X**2)),
        ("(-x)^2", X**2),
        ("2^3^2", 512),
        ("2^-x", 2**-X),
        ("x⁻¹ + 2ˣ", 1 / X + 2**X),
        ("x^{2} + [y]", X**2 + Y),
        ("2x", 2 * X),
        ("3(x+1)", 3 * (X + 1)),
        ("(x+1)(y-1)", (X + 1) * (Y - 1)),
        ("x(y+1)", X * (Y + 1)),
        ("2 x y", 2 * X * Y),
        ("3x²y", 3 * X**2 * Y),
        ("x^2 y", X**2 * Y),
        ("x × y ÷ 2 · 3", X * Y / 2 * 3),
        ("x / y / 2", X / Y / 2),
        ("x - y - 1", X - Y - 1),
        ("x * -y - -1", -X * Y + 1),
        ("2e-3", 0.002),
        ("2E3x", 2000 * X),
        ("2e - 3", 2 * math.e - 3),
        ("2e^x", 2 * math.exp(X)),
        (".5x + 5.", 0.5 * X + 5),
        ("½x²", X**2 / 2),
        ("2π", 2 * math.pi),
        ("ln(x) + log(x)", 2 * math.log(X)),
        ("log(8, 2) + log₁₀(100)", 5),
        ("2|y - x| + ||y| - 1|", 2 * (X - Y) + 1 - Y),
        ("√x + 2√(y)", math.sqrt(X) + 2 * math.sqrt(Y)),
        ("sin(x)^2 + cos(x)²", 1),
        ("max(0,5*x)", 5 * X),
        ("min(x,1,2) + pow(2,3)", 9),
        ("max(0, 5*x, y) + min(x, 0.5,1)", 5 * X + 0.5),
        ("max(x, y, 1) - min(x, y)", X - Y),
        ("𝑥\u00a0+\u200b\n𝑦", X + Y),
    ],
)
def test_pasted_notation_means_what_people_mean(formula, expected):
    assert value(formula) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("name", ["lambda", "λ", "class", "e", "pi", "floor", "coût", "__import__"])
def test_any_word_can_be_a_name(name):
    assert value(f"2{name} + x", **{name: 3}) == 6 + X


@pytest.mark.parametrize(
    ("formula", "pointed_at", "advice"),
    [
        ("1/2x", "x", "(a/b)*c or a/(b*c)"),
        ("1/2(x+1)", "(x+1)", "two ways"),
        ("e^2x", "x", "a^b * c or a^(b*c)"),
        ("√2x", "x", "sqrt(a)*b"),
        ("xy + 1", "xy + 1", "Did you mean x*y?"),
        ("1 + X", "X", "Did you mean 'x'?"),
        ("sqr(x)", "sqr(x)", "Did you mean 'sqrt'?"),
        ("1 + sin x", "sin x", "sin(x)"),
        ("(x+1)2", "2", "operator is missing"),
        ("1,5*x", ",5*x", "with a point"),
        ("max(0,5*x, y)", ",5*x, y)", "Write 0.5 for one number"),
        ("max(0,5*x,y)", ",5*x,y)", "Write 0.5 for one number"),
        ("min(x, 1,5)", ",5)", "Write 1.5 for one number"),
        ("min(x,0,5)", ",5)", "Write 0.5 for one number"),
        ("min(x, 1,000)", ",000)", "Write 1000 for one number"),
        ("min(x,2,500.5)", ",500.5)", "Write 2500.5 for one number"),
        ("min(x, 1.000,5)", ",5)", "Write 1000.5 for one number"),
        ("max(1,000*x)", ",000*x)", "Write 1000 for one number"),
        ("log(x + 1,5)", ",5)", "Write 1.5 for one number"),
        ("pow(x, 0,5)", ",5)", "Write 0.5 for one number"),
        ("2*(x+1", "(x+1", "never closed"),
        ("x+1)", ")", "closes nothing"),
        ("x +* y", "* y", "missing before '*'"),
        ("x[1]", "[1]", "no indices"),
        ("F = x", "F = x", "Leave out 'F ='"),
        ("x <= 1", "<= 1", "among the constraints"),
        ("atan2(x)", "atan2(x)", "takes 2"),
        ("5% * x", "% * x", "0.05"),
        ("x.real", ".real", "dot"),
        ("x + 9^9^9^9", "^9^9", "too large"),
        ("x + 1e999", "1e999", "too large"),
        ("x / (2 - 2)", "2 - 2)", "divides by zero"),
        ("x + sqrt(-1)", "sqrt(-1)", "no real value"),
        ("open('f')", "open('f')", "Unknown name"),
        ("x + 'f'", "'f'", "no meaning"),
    ],
)
def test_a_fault_is_pointed_at_with_its_fix(formula, pointed_at, advice):
    with pytest.raises(InputError) as caught:
        value(formula)
    message, excerpt, pointer = str(caught.value).split("\n")
    assert message.startswith("The leader's objective") and advice in message
    assert excerpt[pointer.index("^") :] == pointed_at
    assert caught.value.place == ("upper", "objective")


def test_scientific_notation_is_questioned_only_when_e_is_a_name():
    with pytest.raises(InputError, match=r"Write 2\*e-3, or 2\*10\^-3"):
        value("2e-3", e=5)
    assert value("1e-3 + 2e - 3", e=5) == pytest.approx(7.001)


@pytest.mark.parametrize(
    ("constraint", "inequalities", "equalities"),
    [
        ("x <= y", [X - Y], None),
        ("x ≥ y", [Y - X], None),
        ("0 ≤ y ≤ x", [-Y, Y - X], None),
        ("2 >= x >= 1", [X - 2, 1 - X], None),
        ("x == 1", None, [X - 1]),
        ("x = y <= 1", [Y - 1], [X - Y]),
    ],
)
def test_constraints_become_residuals(constraint, inequalities, equalities):
    level = problem_with(constraints=[constraint]).upper
    for function, expected in ((level.inequalities, inequalities), (level.equalities, equalities)):
        assert (function and function([X], [Y]).tolist()) == expected


@pytest.mark.parametrize(
    ("constraint", "advice"),
    [
        ("x < 1", "Write <= instead of <"),
        ("x => 1", "Write >= instead of =>"),
        ("x != 1", "not equal"),
        ("0 <= x >= y", "one way"),
        ("x - 1", "add <= 0"),
        ("x, y >= 0", "separately"),
        ("1 <= 2", "no variable"),
    ],
)
def test_faulty_constraints(constraint, advice):
    with pytest.raises(InputError, match=f"leader's constraint 2.*{advice}"):
        problem_with(constraints=["x <= 5", constraint])


def test_functions_take_one_point_or_rows_and_can_be_pickled():
    level = pickle.loads(pickle.dumps(problem_with("7", ["x <= y", "x <= 2"]))).upper
    x, y = np.array([[1.0], [2.0], [3.0]]), np.zeros((3, 1))
    assert level.objective(x, y).tolist() == [7, 7, 7]
    assert level.inequalities(x, y).tolist() == [[1, -1], [2, 0], [3, 1]]
    assert level.inequalities(x[0], y).tolist() == [[1, -1]] * 3
    assert level.inequalities(x[:1], y).tolist() == [[1, -1]] * 3
    assert level.inequalities(x[:1], y[:1]).tolist() == [[1, -1]]
    assert isinstance(level.objective(x[0], y[0]), float)
    copy = pickle.loads(pickle.dumps(problem_with("min(x, y, 1) + max(x, 2)"))).upper
    assert copy.objective(x, y).tolist() == [2, 2, 3]


def test_a_result_is_never_a_view_of_the_points():
    x, y = np.ones((3, 1)), np.ones((3, 1))
    for formula in ("x", "x - 0", "x + 1"):
        assert not np.shares_memory(problem_with(formula).upper.objective(x, y), x)


def test_a_long_formula_does_not_keep_its_intermediate_results():
    objective, x = problem_with("+".join(["(x + 1)^2 y"] * 500)).upper.objective, np.ones((10_000, 1))
    tracemalloc.start()
    values = objective(x, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (values == 2000).all() and peak < 50 * x.nbytes


@pytest.mark.filterwarnings("error")
def test_undefined_points_give_nan_or_infinity_quietly():
    assert math.isnan(value("sqrt(-x)")) and math.isnan(value("(-x)^0.5"))
    assert value("x^9^9") == value("1/(x - 1.5)") == math.inf


def test_limits_lie_well_above_real_use_and_are_refused_plainly():
    assert value("+".join(["x"] * 20_000)) == 20_000 * X
    depth = limits.MAX_NESTING
    assert value("abs(1+2*" * depth + "x" + ")^1" * depth) > 2**depth
    for formula in ("(" * 9000 + "x", "-" * 9000 + "x", "x^" * 9000 + "x", "√" * 9000 + "x", "|" * 9000):
        with pytest.raises(InputError, match=f"nest {depth} deep"):
            value(formula)
    with pytest.raises(InputError, match="limit is 300,000"):
        value("x+" * 150_000 + "x")
    with pytest.raises(InputError, match="together"):
        problem_with(constraints=["x <= 1" + " " * 290_000] * 4)


def test_the_problem_is_typeset_as_it_was_read():
    leader, _, parameters = problem_with("-x^2/(2lambda) + |y|", ["0 ≤ y ≤ x"], {"lambda": 2e-7}).about.latex
    assert r"\min_{x}" in leader and r"0 \le y \le x" in leader and r"& {-}9 \le x" in leader
    assert r"F = - \frac{x^{2}}{2\,{\lambda}} + \left|y\right|" in leader
    assert r"{\lambda} = 2 \times 10^{-7}" in parameters
    assert r"x - \left(y - 1\right) + 2 \cdot 3" in problem_with("x - (y - 1) + 2*3").about.latex[0]


def random_formula(rng, depth):
    """The same expression twice: as people write it, and in Python, whose parser is the independent judge."""
    if depth == 0:
        number = f"{rng.uniform(0.1, 4):.2f}"
        return rng.choice([("x", "x"), ("y", "y"), ("pi", "pi"), (number, number), ("2.5e-1", "0.25")])
    (a, python_a), (b, python_b) = random_formula(rng, rng.randrange(depth)), random_formula(rng, depth - 1)
    function = rng.choice(["sin", "cos", "tanh", "exp", "log", "sqrt", "atan"])
    written, python = rng.choice(
        [
            ("{a} + {b}", "{a} + {b}"),
            ("{a} − {b}", "{a} - {b}"),
            ("{a} × {b}", "{a} * {b}"),
            ("{a}/{b}", "{a} / {b}"),
            ("({a})^{b}", "({a}) ** {b}"),
            ("x**{b}", "x ** {b}"),
            ("-{b}", "-{b}"),
            ("({b})²", "({b}) ** 2"),
            ("(3({a})({b}))", "(3 * ({a}) * ({b}))"),
            ("(|{b}|)", "fabs({b})"),
            ("hypot({a}, {b})", "hypot({a}, {b})"),
            (function + "({b})", function + "({b})"),
        ]
    )
    return written.format(a=a, b=b), python.format(a=python_a, b=python_b)


def test_random_formulas_agree_with_python():
    rng, compared = random.Random(6), 0
    for _ in range(1000):
        written, python = random_formula(rng, rng.randint(1, 5))
        x, y = rng.uniform(0.2, 2), rng.uniform(-2, 2)
        try:
            expected = eval(python, vars(math) | {"x": x, "y": y})
        except (ArithmeticError, ValueError, TypeError):
            continue
        if isinstance(expected, float) and math.isfinite(expected):
            objective = problem_with(written).upper.objective
            found = [*objective([[x], [x]], [[y], [y]]), *objective([[x]], [[y]]), objective([x], [y])]
            assert found == pytest.approx([expected] * 4, rel=1e-7, abs=1e-9), written
            compared += 1
    assert compared > 750


PIECES = [*"xy2e.+-*/^()[]|,=<>≤²⁻√½ π_\\'\0\n", "sin", "max", "**", "<=", "1e308", "lambda", "\ud800", "٣"]


def test_arbitrary_text_gives_a_problem_or_an_input_error():
    rng, accepted = random.Random(6), 0
    for _ in range(2000):
        strangers = [chr(rng.randrange(limit)) for limit in (0x100, 0x3000, 0x110000) for _ in range(4)]
        text = "".join(rng.choices(PIECES + strangers + ["x", "y"] * 6, k=rng.randrange(9)))
        place = rng.choice(
            [{"objective": text}, {"constraints": [f"x <= {text}"]}, {"parameters": {text: 1}}]
        )
        try:
            problem = problem_with(**place)
        except InputError as error:
            assert str(error).encode()
        else:
            assert problem.upper.objective(np.ones((2, 1)), np.ones((2, 1))).shape == (2,)
            accepted += 1
    assert 50 < accepted < 1000

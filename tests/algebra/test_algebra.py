"""Expressions mean what their formulas do, and their derivatives and intervals are right."""

import random

import numpy as np
import pytest

from bilevel_core import InputError
from bilevel_core.algebra.calculus import gradient, interval
from bilevel_core.formulas.scalars import model_of
from bilevel_core.problems.files import problem_from_document

SMOOTH = [
    "({}) + {}",
    "({}) - ({})",
    "({})*({})",
    "({})/({})",
    "({})^2",
    "({})^3",
    "({})^-2",
    "({})^1.5",
    "2^({})",
]
SMOOTH += [
    f"{name}({{}})" for name in ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
]
KINKED = ["min({}, {})", "max({}, {}, 0.3)", "hypot({}, {})", "round({}, 1)"]
KINKED += [f"{name}({{}})" for name in ["abs", "floor", "ceil", "round", "sign", "cbrt"]]


def random_cases(forms, count):
    rng = random.Random(4)

    def formula(depth):
        if not depth:
            return rng.choice(["x", "y[1]", "y[2]", "sum(c*y)", "prod(y)", f"{rng.uniform(0.1, 3):.3f}"])
        return rng.choice(forms).format(formula(depth - 1), formula(rng.randrange(depth)))

    for _ in range(count):
        text, point = (
            formula(rng.randint(1, 3)),
            [rng.uniform(0.1, 2), rng.uniform(-2, 1), rng.uniform(-2, 1)],
        )
        try:
            problem = problem_from_document(
                {
                    "parameters": {"c": [2, -0.5]},
                    "upper": {"variables": {"x": [0.1, 2]}, "minimize": text},
                    "lower": {"variables": {"y[1..2]": [-2, 1]}, "minimize": "x"},
                }
            )
        except InputError:
            continue
        if abs(value := problem.upper.objective(point[:1], point[1:])) < 1e6:
            yield text, model_of(problem), point, value


def test_values_agree_and_lie_in_their_intervals():
    cases = list(random_cases(SMOOTH + KINKED, 500))
    assert len(cases) > 300
    for text, model, point, value in cases:
        assert model.leader.objective.at(point) == pytest.approx(value, rel=1e-7, abs=1e-9), text
        low, high = interval(model.leader.objective, model.bounds)
        assert low - 1e-9 <= value <= high + 1e-9, text
        assert all(row.at(point) <= 0 for row in model.leader.inequalities), text


def test_derivatives_agree_with_differences():
    for text, model, point, value in random_cases(SMOOTH, 300):
        F, step = model.leader.objective, 1e-7
        slopes = gradient(F, {0, 1, 2})
        for variable, move in enumerate(step * np.eye(3)):
            expected = (F.at(point + move) - F.at(point - move)) / (2 * step)
            found = slopes[variable].at(point) if variable in slopes else 0
            assert found == pytest.approx(expected, rel=1e-3, abs=1e-6 * (1 + abs(value))), text

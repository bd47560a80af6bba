"""The box that constraints imply, and what an algorithm that needs one is given."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog

import bilevel_core as bl
from bilevel_core.boxes.implied import implied_box
from bilevel_core.boxes.joint import JointBox
from bilevel_core.evaluator import Evaluator
from tests.support.paths import DATA

FREE = (None, None)


def problem(G=None, g=None, h=None, x_box=(FREE,), y_box=(FREE,)):
    upper = bl.Level(lambda x, y: (x[0] - 1) ** 2 + y.sum(), x_box, inequalities=G)
    return bl.Problem(upper, bl.Level(lambda x, y: -y.sum(), y_box, inequalities=g, equalities=h))


def implied(problem, curved=True, seed=0):
    return implied_box(JointBox(Evaluator(problem)), np.random.default_rng(seed), curved=curved)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_polytope_lies_just_inside_its_box_in_any_units(seed):
    rng = np.random.default_rng(seed)
    size, unit = 4, 10.0 ** rng.integers(-3, 5)
    normals = rng.normal(size=(size, size))
    normals = np.vstack([normals, -normals.sum(axis=0)]) * 10.0 ** rng.integers(-6, 6, (size + 1, 1))
    limits = normals @ (unit * rng.normal(size=size)) + unit * np.abs(normals).sum(axis=1)
    box = implied(problem(g=lambda x, y: normals @ np.r_[x, y] - limits, x_box=[FREE] * 2, y_box=[FREE] * 2))
    lengths = np.abs(normals).sum(axis=1)
    for variable, axis in enumerate(np.eye(size)):
        low, high = (
            s * linprog(s * axis, normals / lengths[:, None], limits / lengths, bounds=FREE).fun
            for s in (1, -1)
        )
        assert box[variable] == pytest.approx(
            [low - 0.05 * (high - low), high + 0.05 * (high - low)], rel=1e-4
        )


def test_the_leaders_constraints_do_not_bind_the_follower():
    box = implied(
        problem(G=lambda x, y: [y[0] - 1, -y[0], x[0] - 3, -x[0]], g=lambda x, y: [y[0] - 2 * x[0]])
    )
    assert box[0] == pytest.approx([-0.15, 3.15])
    assert box[1, 0] == -math.inf
    assert 6 < box[1, 1] < 7


@pytest.mark.parametrize("seed", range(4))
def test_a_kinked_constraint_does_not_pass_for_a_linear_one(seed):
    capped = problem(g=lambda x, y: [min(y[0], 50) - 80, -y[0]], x_box=[(0, 1)])
    assert implied(capped, curved=False, seed=seed)[1, 1] == math.inf


def test_curved_constraints_and_equalities_close_a_box():
    disc = problem(g=lambda x, y: [(y[0] - 200) ** 2 + y[1] ** 2 - 100], x_box=[(0, 1)], y_box=[FREE] * 2)
    assert implied(disc)[1:] == pytest.approx(np.array([[189, 211], [-11, 11]]), abs=0.01)
    shares = problem(h=lambda x, y: [y.sum() - 1], x_box=[(0, 1)], y_box=[(0, None)] * 2)
    assert implied(shares)[1:].tolist() == [[0, pytest.approx(1.05)]] * 2


@pytest.mark.parametrize("algorithm", ["bl-cma-es", "go-bide", "bobp"])
def test_an_algorithm_that_needs_a_box_searches_the_implied_one(algorithm):
    stated = bl.load_problem(DATA / "cases" / "free-linear.toml")
    budget = bl.Budget(upper=60 if algorithm == "bobp" else 600, lower=40_000)
    result = bl.solve(stated, algorithm, seed=1, budget=budget, check=False)
    assert abs(result.F + 8) < 0.5
    assert "The constraints narrowed the search to x in [-0.1, 2.1], y in [-0.1, 2.1]." in result.findings
    assert "F" in result.figures()


@pytest.mark.parametrize("g", [None, lambda x, y: [y[0] - x[0]], lambda x, y: [x[0] - y[0] ** 2]])
def test_without_one_it_is_refused_by_name(g):
    with pytest.raises(bl.InputError, match=r"bide needs a box, and the constraints give y1 none.*use auto"):
        bl.solve(problem(g=g, x_box=[(0, 1)]), "bide")

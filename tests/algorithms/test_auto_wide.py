"""`auto` in wide and open boxes, and behind jumps on the follower's bounds."""

import itertools
import math

import numpy as np
import pytest

import bilevel_core as bl
from benchmarks.wide_boxes import rows

FREE, POSITIVE, WIDE = [(None, None)], [(0, None)], [(0, 1e6)]
PROBLEMS = dict(rows())


def solved(F, f, x_box, y_box, g=None, start=None, fit=False, **more):
    problem = bl.Problem(bl.Level(F, x_box, start=start), bl.Level(f, y_box, inequalities=g))
    return bl.solve(problem, seed=1, check=False, options={"fit_polynomials": fit}, **more)


def copies(x, y):
    return (y[0] - x[0]) ** 2


@pytest.mark.parametrize(
    "name",
    ["bard-wide", "exp-leader-wide", "exp-leader", "fixed-charge", "free-linear", "tax", "Mirrlees1999"],
)
def test_problems_as_their_authors_wrote_them_are_solved_and_pass(name):
    problem = PROBLEMS[name][-1]
    result = bl.solve(problem, seed=2, options={"use_formulas": False, "fit_polynomials": False})
    assert pytest.approx(problem.optimum.F, abs=1e-4) == result.F
    assert (result.stop_reason, result.check.verdict) == ("converged", "passed")


@pytest.mark.parametrize("scale", [1e-4, 1e-2, 1, 1e3, 1e5, 3e6])
@pytest.mark.parametrize("box", [FREE, [(0, 1e9)]], ids=["open", "wide"])
def test_the_scale_is_found_from_the_values(scale, box):
    def f(x, y):
        return ((y[0] - x[0]) / scale) ** 2

    result = solved(lambda x, y: (x[0] / scale - 5) ** 2 + (y[0] / scale - 3) ** 2, f, box, box)
    assert (result.F, result.stop_reason) == (pytest.approx(2, abs=1e-5), "converged")


@pytest.mark.parametrize(
    ("F", "f", "x_box", "y_box", "best"),
    [
        (lambda x, y: math.exp(x[0]) - 5 * y[0], copies, FREE, FREE, 5 - 5 * math.log(5)),
        (lambda x, y: (x[0] - 2) ** 2 + (y[1] - 500) ** 2, copies, FREE, FREE * 2, 0),
        (lambda x, y: (x[0] - 2) ** 2 + y[0], lambda x, y: (y[0] - 1) ** 2, FREE * 2, FREE * 2, 1),
        (
            lambda x, y: y[0] * (x[0] - 9e4),
            lambda x, y: 1e3 * y[0] ** 2 - (x[0] - 2e4) * y[0],
            WIDE,
            WIDE,
            -612_500,
        ),
        (lambda x, y: min((x[0] - 3) ** 2, (x[0] - 700) ** 2 / 1e4 - 9), copies, FREE, FREE, -9),
    ],
    ids=["overflow", "distant tie", "idle variables", "dead near zero", "distant basin"],
)
def test_awkward_open_problems_are_solved(F, f, x_box, y_box, best):
    result = solved(F, f, x_box, y_box)
    assert (result.F, result.stop_reason) == (pytest.approx(best, rel=1e-6, abs=1e-5), "converged")


@pytest.mark.parametrize(
    ("F", "f", "x_box", "who"),
    [
        (lambda x, y: -y[0], copies, POSITIVE, "leader"),
        (lambda x, y: 1 + 1 / (1 + x[0]), copies, POSITIVE, "leader"),
        (lambda x, y: (x[0] - x[1]) ** 2 - x.sum(), lambda x, y: y[0] ** 2, FREE * 2, "leader"),
        (lambda x, y: x[0] ** 2, lambda x, y: -y[0], [(0, 1)], "follower"),
    ],
    ids=["straight", "asymptote", "diagonal", "no reply"],
)
def test_a_problem_that_runs_away_is_not_called_converged(F, f, x_box, who):
    result = solved(F, f, x_box, FREE)
    assert result.stop_reason == "diverged"
    assert any(f"{who}'s variable 1 runs away" in finding for finding in result.findings)


def test_a_start_leads_to_a_basin_that_no_probe_would_find():
    def F(x, y):
        return -math.exp(-((x[0] - 4321.5) ** 2))

    result = solved(F, copies, FREE, FREE, start=[4321], fit=True)
    assert result.history()["x1"][0] == 4321
    assert result.x[0] == pytest.approx(4321.5, abs=1e-3)


def test_a_budget_that_ends_during_the_probes_leaves_their_best_pair():
    result = solved(lambda x, y: (x[0] - 30) ** 2, copies, FREE, FREE, budget=bl.Budget(upper=30))
    assert (result.stop_reason, result.F < 1) == ("upper-budget", True)


@pytest.mark.parametrize("seed", range(6))
def test_a_follower_with_fixed_charges_opens_the_cheapest_plants(seed):
    rng = np.random.default_rng(seed)
    charges, rates, caps = rng.uniform(1, 4, 3), rng.uniform(0.2, 2, 3), rng.uniform(1.2, 3, 3)

    def cost(x, y):
        return charges @ (y > 0) + rates @ y

    def filled(order):
        y = np.zeros(3)
        for plant in order:
            y[plant] = min(caps[plant], 2.2 - y.sum())
        return cost(None, y)

    boxes = [(0, 1)], [(0, cap) for cap in caps]
    result = solved(lambda x, y: x[0] - y[0], cost, *boxes, g=lambda x, y: [2.2 - y.sum()])
    assert result.f == pytest.approx(min(map(filled, itertools.permutations(range(3)))), abs=1e-6)

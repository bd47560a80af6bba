"""`auto` on simulations: hidden polynomials, noise, small budgets, whole numbers and the user's solver."""

import math
import re

import numpy as np
import pytest

import bilevel_core as bl
from benchmarks import simulated_problems as simulated
from benchmarks.auto_sets import files, listed
from benchmarks.disguises import disguised
from bilevel_core.algorithms.auto.polynomials import Grid
from bilevel_core.events.phases import Phase, Tiles
from bilevel_core.solving.driver import Run

APPLIED = {case.label: case.problem_for_seed(0) for case in listed("applied", 1e-4)}
FILES = {case.label: case.problem_for_seed(0) for case in files()}
SEARCHED = {"fit_polynomials": False}


def solve(problem, seed=1, options=None, **more):
    options = {"use_formulas": False, **(options or {})}
    return bl.solve(problem, seed=seed, options=options, **{"check": False, **more})


def assert_right(result, F, tolerance=1e-6):
    assert result.feasible
    assert pytest.approx(F, rel=tolerance, abs=tolerance) == result.F
    assert result.stop_reason == "converged"


def said(result, words):
    return any(words in finding for finding in result.findings)


@pytest.mark.parametrize("seed", range(12))
def test_random_polynomials_are_recovered_as_they_were_written(seed):
    rng = np.random.default_rng(seed)
    size, degree = rng.integers(2, 6), rng.integers(1, 4)
    monomials = {tuple(sorted(rng.integers(0, size, rng.integers(degree + 1)).tolist())) for _ in range(8)}
    terms = {each: round(rng.uniform(0.1, 9), 2) for each in monomials}
    low = rng.integers(-6, 4, size).astype(float)
    grid = Grid(np.column_stack([low, low + rng.integers(4, 9, size)]), rng.random(size) < 0.3)
    fit = grid.interpolate(
        lambda at: sum(w * at[:, each].prod(axis=1) for each, w in terms.items())[:, None], degree
    )
    assert fit.expressions()[0].terms == pytest.approx(terms, rel=1e-11)


@pytest.mark.parametrize("name", ["toll-5+15-0", "mixed-units-3+3-0", "time-of-use-lp-24+24-0"])
def test_a_linear_or_quadratic_follower_in_disguise_is_solved_but_not_called_proved(name):
    problem = disguised(APPLIED[name], seed=1)
    result = solve(problem)
    assert_right(result, problem.optimum.F)
    assert result.upper_evaluations + result.lower_evaluations < 3000
    assert (result.optimality, result.bound) == ("unknown", None)
    assert said(result, "evidence, and no proof")


@pytest.mark.parametrize("options", [None, SEARCHED], ids=["fitted", "searched"])
@pytest.mark.parametrize("name", ["integer-both.toml", "integer-leader.toml", "pessimistic.toml"])
def test_whole_numbers_and_pessimists_need_no_formulas(name, options):
    result = solve(FILES[name], options=options, check=True)
    assert_right(result, FILES[name].optimum.F, 1e-5)
    assert result.check.verdict == "passed"


def test_a_fit_that_fails_only_near_its_answer_is_given_up():
    def F(x, y):
        return (x[0] - 1) ** 2 + (y[0] - 1) ** 2 + max(0.02 - abs(x[0] - 1), 0)

    result = solve(bl.Problem(bl.Level(F, [(-9, 9)]), bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(-9, 9)])))
    assert_right(result, 2 * 0.02**2)
    assert said(result, "but not everywhere")


@pytest.mark.parametrize(
    "build",
    [
        lambda: simulated.whole_numbers(2, 3, 4, 0),
        lambda: simulated.whole_numbers(2, 3, 4, 1, pessimistic=True),
        lambda: simulated.whole_leader(2, 0),
        lambda: simulated.indifferent_follower(0),
    ],
    ids=["both", "pessimist", "leader", "indifferent"],
)
def test_whole_numbers_and_pessimists_need_no_polynomials(build):
    assert_right(solve(problem := build()), problem.optimum.F)


def test_no_function_is_called_at_a_fraction_of_a_whole_number_in_an_open_box():
    def F(x, y):
        assert (x[0], y[0]) == (round(x[0]), round(y[0]))
        return np.hypot(x[0] - 40.3, 1) + np.abs(y[0] - 20) / 9

    upper = bl.Level(F, [(0, None)], integrality=True)
    lower = bl.Level(lambda x, y: np.hypot(y[0] - x[0] / 2 - 0.1, 1), [(None, None)], integrality=True)
    result = solve(bl.Problem(upper, lower))
    assert (result.x[0], result.y[0], result.stop_reason) == (40, 20, "converged")
    assert (result.history()["x1"] % 1 == 0).all()


def test_independent_followers_are_solved_apart():
    followers = [
        bl.Level(lambda x, y: np.cosh(y[0] - x[0]), [(-3, 3)]),
        bl.Level(lambda x, y: np.cosh(y[0] - 2.2 * x[1]), [(-3, 3)], integrality=True),
    ]
    upper = bl.Level(lambda x, y: ((x - 1) ** 2).sum() + (y[0] ** 2) + np.abs(y[1] - 2), [(-2, 2)] * 2)
    result = solve(bl.Problem(upper, followers))
    assert_right(result, 0.5)
    assert said(result, "2 independent groups")


@pytest.mark.parametrize("seed", [1, 2], ids=["fresh at every call", "a function of the point"])
def test_noise_is_measured_and_averaged_out_and_the_run_stops(seed):
    truth = simulated.smooth(2, seed)
    result = solve(truth.problem(1e-3, seed), seed)
    assert truth.error(result.x, result.y) < 5e-3
    assert result.stop_reason == "converged"
    levels = re.search(r"about (\S+) in F and (\S+) in f", " ".join(result.findings)).groups()
    assert all(3e-4 <= float(level) <= 3e-3 for level in levels)


def test_rounded_values_count_as_noise():
    truth = simulated.smooth(2, 0)
    upper = bl.Level(lambda x, y: truth.F(x, y).round(4), [(-3, 4)] * 2)
    lower = bl.Level(lambda x, y: truth.f(x, y).round(4), [(-7, 8)] * 2)
    result = solve(bl.Problem(upper, lower, vectorized=True))
    assert truth.error(result.x, result.y) < 5e-3
    assert said(result, "noisy")


def test_a_noisy_constraint_is_kept_with_a_margin():
    rng = np.random.default_rng(0)
    upper = bl.Level(lambda x, y: np.cosh(x[0] - 2) + (y[0] - 2) ** 2, [(-3, 3)])
    lower = bl.Level(
        lambda x, y: np.cosh(y[0] - x[0]), [(-3, 3)], inequalities=lambda x, y: y[0] - 1 + rng.normal(0, 1e-4)
    )
    result = solve(bl.Problem(upper, lower))
    assert 0.999 < result.y[0] < 1
    assert result.x[0] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("width", [5, 400])
def test_fine_ripples_are_not_noise(width):
    lower = bl.Level(lambda x, y: (y[0] - x[0]) ** 2 / 999 - np.cos(9 * y[0]), [(-width, width)])
    problem = bl.Problem(bl.Level(lambda x, y: np.abs(x[0]), [(-1, 1)]), lower)
    assert not said(solve(problem, budget=bl.Budget(lower=200)), "noisy")


@pytest.mark.parametrize("number", range(4))
def test_two_hundred_evaluations_solve_a_smooth_problem(number):
    truth = simulated.smooth(2, number)
    result = solve(truth.problem(), number, budget=bl.Budget(upper=50, lower=150))
    assert truth.error(result.x, result.y) < 1e-2


def test_a_small_budget_is_spent_from_the_start():
    def F(x, y):
        return (y[0] / 9) ** 2 - 3 * np.exp(-((x[0] - 7) ** 2))

    lower = bl.Level(lambda x, y: np.cosh(y[0] - x[0]), [(-9, 9)])
    budget = bl.Budget(upper=40, lower=200)
    assert solve(bl.Problem(bl.Level(F, [(-9, 9)], start=[6]), lower), budget=budget).F < -2


def test_a_small_budget_is_enough_for_a_few_whole_numbers():
    upper = bl.Level(lambda x, y: np.hypot(x[0] - 2.2, 1) + abs(y[0] - 2), [(-50, 50)], integrality=True)
    lower = bl.Level(lambda x, y: np.cosh(y[0] - x[0]), [(-50, 50)], integrality=True)
    result = solve(bl.Problem(upper, lower), budget=bl.Budget(upper=60, lower=900))
    assert (result.x[0], result.y[0]) == (2, 2)


def test_an_exception_at_the_users_solvers_reply_ends_the_run_as_an_error():
    level = bl.Level(lambda x, y: math.sqrt(y[0] - 1), [(0, 5)], start=[4])
    result = solve(bl.Problem(level, level, follower_solver=lambda x: x))
    assert result.stop_reason == "error"
    assert result.error.y[0] < 1


def test_the_users_solver_gives_every_reply():
    truth = simulated.smooth(4, 0)
    result = solve(truth.problem(solver="formula"))
    assert truth.error(result.x, result.y) < 1e-8
    assert result.y.tolist() == truth.reply(result.x).tolist()
    assert result.follower_solves < 600
    assert result.lower_evaluations < 40


@pytest.mark.parametrize("box", [(0, 9), (0, None)])
def test_the_leader_keeps_to_where_the_users_solver_has_a_reply(box):
    problem = bl.Problem(
        bl.Level(lambda x, y: (y[0] - 5) ** 2, [box], inequalities=lambda x, y: 1 - x[0]),
        bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(0, None)], inequalities=lambda x, y: x[0] - 3),
        follower_solver=lambda x: x if x[0] <= 3 else None,
    )
    assert_right(solve(problem), 4)


def test_a_solver_that_never_replies_leaves_no_answer():
    level = bl.Level(lambda x, y: x[0] * y[0], [(0, 1)])
    result = solve(bl.Problem(level, level, follower_solver=lambda x: None))
    assert (result.feasible, result.stop_reason) == (False, "stagnated")


def test_the_phases_and_tiles_account_for_the_run():
    run = Run(bl.get_problem("smd3"), "auto", seed=1, check=False)
    result = run.execute()
    phases = sorted(run.trace.records(Phase), key=lambda record: record.evaluations)
    order = list(dict.fromkeys(record.event.name for record in phases))
    assert order == ["fit", "split", "first reply", "search", "audit"]
    assert phases[-1].evaluations == result.upper_evaluations + result.lower_evaluations
    tiles = run.trace.latest(Tiles).event.tiles
    assert [tile.variables for tile in tiles] == [(0,), (1, 4), (2,), (3,)]
    assert ["several follower minima" in tile.found for tile in tiles] == [False, False, True, True]

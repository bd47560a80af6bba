"""GO's optimisation phase."""

import math

import numpy as np
import pytest

import bilevel_core as bl
from benchmarks.grouping import scaled
from bilevel_core.algorithms.bide import ALGORITHM as BIDE
from bilevel_core.algorithms.go.many_optima import aggregated, has_many_optima
from bilevel_core.algorithms.go.settings import GoSettings, GroupLimits, inner_settings, last_evaluations
from bilevel_core.algorithms.registry import get_algorithm
from bilevel_core.events import Best
from bilevel_core.events.grouping import GroupPlan, GroupProgress, Probes
from bilevel_core.grouping.links import Group
from bilevel_core.search.convergence import Stall
from bilevel_core.values import Values


def problem_of(F, f, size, upper=None, lower=None):
    """Vectorised, from functions of the columns of x and y."""

    def level(objective, count, parts):
        constraints = {name: lambda x, y, g=g: g(x.T, y.T) for name, g in (parts or {}).items()}
        return bl.Level(lambda x, y: objective(x.T, y.T), [(-2, 2)] * count, **constraints)

    return bl.Problem(level(F, size[0], upper), level(f, size[1], lower), vectorized=True)


def solve(problem, seed=1, check=False, **keywords):
    return bl.solve(problem, "go-bl-cma-es", seed=seed, check=check, **keywords)


def last_progress(result):
    trace = result._trace
    return [trace.latest(GroupProgress, plan.event.group).event for plan in trace.records(GroupPlan)]


COUPLED_BY_F = problem_of(
    lambda x, y: (x[0] - 1) ** 2 + (x[1] + 1) ** 2 + (x[0] - y[1]) ** 2,
    lambda x, y: ((y - x) ** 2).sum(axis=0),
    (2, 2),
)


def test_a_coupling_through_F_is_solved_by_default_and_missed_by_the_printed_test():
    assert abs(solve(COUPLED_BY_F).F - 4 / 3) < 1e-5
    assert solve(COUPLED_BY_F, options={"interaction_test": "printed"}).F > 4 / 3 + 1e-2


@pytest.mark.parametrize(("number", "published"), [(4, 40_860), (6, 46_900), (8, 73_680)])
def test_smd_is_solved_at_about_the_papers_cost(number, published):
    result = solve(bl.get_problem(f"smd{number}", n_upper=10, n_lower=10))
    assert abs(result.F) < 1e-4 and abs(result.f) < 1e-4
    assert result.upper_evaluations + result.lower_evaluations < 1.5 * published
    assert sum(group.many_optima for group in last_progress(result)) == (2 if number == 6 else 0)


def test_without_the_optimistic_search_smd6_is_missed():
    assert solve(bl.get_problem("smd6"), options={"optimistic_groups": False}).F > 1e-2


@pytest.mark.parametrize(
    ("f", "size", "upper", "expected"),
    [
        (lambda x, y: (y[0] + y[1]) ** 2, 2, None, [0, 0]),
        (lambda x, y: (y[0] ** 2 + y[1] ** 2 - 1) ** 2, 2, None, [0.5**0.5] * 2),
        (lambda x, y: (y[0] ** 2 - 0.25) ** 2, 1, None, [0.5]),
        (lambda x, y: x[0], 1, None, [1]),
        (lambda x, y: (y[0] - y[1]) ** 2, 2, {"inequalities": lambda x, y: y[0] - 0.5}, [0.5, 0.5]),
    ],
    ids=["line", "circle", "two points", "absent from f", "bound by G"],
)
def test_ties_go_to_the_leader_but_f_is_never_traded_for_F(f, size, upper, expected):
    problem = problem_of(lambda x, y: x[0] ** 2 + ((y - 1) ** 2).sum(axis=0), f, (1, size), upper)
    result = solve(problem)
    assert result.feasible
    assert result.y == pytest.approx(expected, abs=1e-3)


def test_ties_go_to_the_leader_in_a_bilevel_group_too():
    problem = problem_of(
        lambda x, y: (x**2).sum(axis=0) + (y[0] - 2) ** 2 + y[1] ** 2,
        lambda x, y: (y[0] + y[1] - x[0]) ** 2,
        (2, 2),
    )
    assert abs(solve(problem).F - 4 / 3) < 1e-5


def test_edge_pricing_falls_into_its_users_and_their_constant_rewards_do_no_harm():
    problem = bl.get_problem("mec", n_users=4)
    result = solve(problem)
    groups = [(plan.event.upper, plan.event.lower) for plan in result._trace.records(GroupPlan)]
    assert groups == [((user,), (user, 4 + user)) for user in range(4)]
    assert pytest.approx(problem.optimum.F, rel=1e-4) == result.F


def test_a_follower_group_finds_a_small_feasible_region():
    problem = problem_of(
        lambda x, y: x[0] ** 2,
        lambda x, y: ((4 * y - 2) ** 2).sum(axis=0),
        (1, 4),
        lower={"inequalities": lambda x, y: (((4 * y) ** 3).sum(axis=0) - (4 * y) ** 3 - 4 * y).T},
    )
    assert 4 * solve(problem).y == pytest.approx([3**-0.5] * 4, abs=1e-5)


def test_without_polish_the_papers_stop_rules_end_every_group():
    result = solve(bl.get_problem("smd1", n_upper=4, n_lower=4), options={"polish_groups": False})
    assert abs(result.F) < 1e-4
    assert {group.stop for group in last_progress(result)} <= {"converged", "stagnated"}


def test_a_constraint_that_the_context_breaks_does_not_blind_other_groups():
    problem = problem_of(
        lambda x, y: (x**2).sum(axis=0),
        lambda x, y: (y**2).sum(axis=0),
        (3, 3),
        upper={"inequalities": lambda x, y: 1.9 - x[0]},
        lower={"inequalities": lambda x, y: x[1] + 1, "equalities": lambda x, y: y[0] + y[1] - 1},
    )
    result = solve(problem)
    assert result.feasible
    assert [*result.x, *result.y] == pytest.approx([1.9, -1, 0, 0.5, 0.5, 0], abs=1e-4)


def test_a_link_that_shows_only_at_the_answer_is_found_and_solved_again():
    problem = problem_of(
        lambda x, y: -x[0] - 2 * x[1] + 100 * np.maximum(x[0] + x[1] - 3.9, 0) ** 2,
        lambda x, y: y[0] ** 2,
        (2, 1),
    )
    result = solve(problem)
    assert result.x == pytest.approx([1.905, 2], abs=1e-4)
    assert [plan.event.upper for plan in result._trace.records(GroupPlan)] == [(0,), (1,), (), (0, 1)]


def test_a_steep_term_does_not_round_the_other_groups_away():
    problem = problem_of(
        lambda x, y: (5e4 * x[0]) ** 4 + (x[1] - 0.7) ** 2 + y[0] ** 2, lambda x, y: (y[0] - 1) ** 2, (2, 1)
    )
    assert abs(solve(problem).F - 1) < 1e-3


@pytest.mark.parametrize(
    ("F", "f", "n_upper", "seed", "expected"),
    [
        (lambda x: (x[0] + 1) ** 2, lambda x: np.sqrt(x[0]), 1, 1, 2),
        (lambda x: np.where(x[0] + x[1] > 3, np.nan, ((x - 1.9) ** 2).sum(axis=0)), lambda x: 0, 2, 1, 1.32),
        (lambda x: ((np.sqrt(x) - 1) ** 2).sum(axis=0), lambda x: 0, 6, 3, 1),
    ],
    ids=["f of x alone", "only when assembled", "at the context"],
)
def test_undefined_regions_never_give_an_undefined_answer(F, f, n_upper, seed, expected):
    problem = problem_of(lambda x, y: F(x) + y[0] ** 2, lambda x, y: f(x) + (y[0] - 1) ** 2, (n_upper, 1))
    assert abs(solve(problem, seed).F - expected) < 1e-2


def test_small_units_and_large_constants_cost_no_accuracy():
    smd2 = bl.get_problem("smd2")
    shifted = bl.Level(lambda x, y: smd2.lower.objective(x, y) + 1e5, smd2.lower.bounds)
    for problem in (scaled(smd2, 1e-6, 1e-6), bl.Problem(smd2.upper, shifted, vectorized=True)):
        assert np.abs(solve(problem).x).max() < 1e-2


def test_a_budget_that_ends_the_search_still_leaves_a_solved_follower():
    problem = bl.get_problem("smd2", n_upper=6, n_lower=6)
    result = solve(problem, budget=bl.Budget(lower=9000), check=True)
    assert (result.stop_reason, result.check.verdict) == ("lower-budget", "passed")
    assert 0 <= result.F < 0.1


def test_every_answer_holds_true_values_and_groups_take_turns():
    problem = bl.get_problem("smd1", n_upper=4, n_lower=4)
    trace = solve(problem)._trace
    for record in trace.records(Best):
        pair = record.event.pair
        assert problem.upper.objective(pair.x, pair.y) == pytest.approx(pair.F, rel=1e-12)
    turns = sorted(trace.records(GroupProgress), key=lambda record: record.evaluations)
    order = [record.event.group for record in turns]
    assert order[:6] == [*range(6)]
    assert [group for group in order if group in (2, 3)][:6] == [2, 3] * 3


def test_a_tight_budget_spares_pairwise_probes_but_finds_the_same_link():
    problem = problem_of(
        lambda x, y: (x**2).sum(axis=0) + x[0] * y[19], lambda x, y: (y**2).sum(axis=0), (20, 20)
    )
    trace = solve(problem, budget=bl.Budget(upper=1500, lower=2500))._trace
    assert np.isfinite(trace.latest(Probes).event.upper.two_moved).sum() == math.comb(20, 2)
    assert (trace.latest(GroupPlan, 0).event.upper, trace.latest(GroupPlan, 0).event.lower) == ((0,), (19,))


def test_a_budget_too_small_for_probes_goes_to_the_inner_algorithm():
    result = solve(bl.get_problem("smd1", n_upper=10, n_lower=10), budget=bl.Budget(upper=40))
    assert "whole problem" in result.findings[0]
    assert not result._trace.latest(Best).event.provisional


def test_eq_7_tells_a_valley_from_a_random_or_a_converged_population():
    rng, bounds = np.random.default_rng(0), np.array([[-5.0, 10.0]] * 5)
    points = rng.uniform(-5, 10, (100, 5))
    flat, bowl = Values.of(1e-7 * rng.random(100)), Values.of((points**2).sum(axis=1))
    assert has_many_optima(points, flat, bounds, GoSettings())
    assert not has_many_optima(points, bowl, bounds, GoSettings())
    assert not has_many_optima(1e-4 * points, flat, bounds, GoSettings())
    assert has_many_optima(points, bowl, bounds, GoSettings(require_equal_f=False))  # as printed
    assert not has_many_optima(points, flat, bounds, GoSettings(theta_1=0.5))
    assert not has_many_optima(points, flat, bounds, GoSettings(theta_2=0))


def test_eq_10_and_11():
    follower = Values.of(np.array([2.0, 12.0]), np.array([[-1.0], [0.0]]))
    leader = Values.of(np.array([105.0, 5.0]), np.array([[0.0], [1.0]]))
    scores = aggregated(follower, leader, least_f=2.0, least_F=5.0)
    assert scores.objective == pytest.approx([-6 + 2, 1 - 6])
    assert scores.violation == pytest.approx([0, 6])


def test_eq_17_sets_the_window_of_the_stall_rule():
    window = last_evaluations(1, 10, 5000, 0.5)
    assert window == 227
    stall = Stall(window)
    stalled = [stall.after(10 * turn, 0.0, max(0, 5 - turn)) for turn in range(40)]
    assert stalled.index(True) == 5 + 23


def test_tables_2_and_3_replace_only_the_defaults_that_the_user_left():
    given = get_algorithm("go-bide").settings(lower_population=25, scale=0.5)
    chosen = inner_settings(BIDE.settings, given, Group((0, 1), (0,)), GroupLimits(5000, 10**6, 500, 227, 23))
    assert chosen == BIDE.settings(
        upper_population=20, lower_population=25, lower_limit=500, lower_window=23, scale=0.5
    )

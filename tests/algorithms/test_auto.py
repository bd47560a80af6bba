"""`auto` from the outside: right answers on every kind of problem, and an honest account of them."""

import math
import threading

import numpy as np
import pytest

import bilevel_core as bl
from benchmarks.auto_sets import DRC_THOUSANDS, bolib
from benchmarks.disguises import disguised, rotated
from benchmarks.everyday_problems import EVERYDAY
from benchmarks.unseen_problems import UNSEEN
from bilevel_core.edge_pricing import build_scenario
from bilevel_core.events import Best, Population
from bilevel_core.follower.gains import TIE_TOLERANCE
from bilevel_core.solving.driver import Run
from tests.support.paths import DATA, ROOT

EXAMPLES = ROOT / "assets" / "examples"
BOLIB = {case.label: case.problem_for_seed for case in bolib()}


def solve(problem, seed=1, **arguments):
    options = {"use_formulas": False, "fit_polynomials": False, **arguments.pop("options", {})}
    return bl.solve(problem, "auto", seed=seed, options=options, **{"check": False, **arguments})


def assert_optimal(result, F, tolerance=1e-6):
    assert result.feasible
    assert abs(result.F - F) <= tolerance * max(1, abs(F))
    assert result.stop_reason == "converged"


def evaluations(result):
    return result.upper_evaluations + result.lower_evaluations


def squares(values):
    return (values**2).sum(axis=-1)


def vectorized(upper, lower):
    return bl.Problem(upper, lower, vectorized=True)


@pytest.mark.parametrize("number", range(1, 9))
def test_disguised_smd_is_solved_in_far_fewer_evaluations_than_published(number):
    problem = disguised(bl.get_problem(f"smd{number}", n_upper=10, n_lower=10), seed=number)
    result = solve(problem)
    assert_optimal(result, problem.optimum.F)
    assert evaluations(result) < 1000 * DRC_THOUSANDS[10, 10][number - 1] / 7


@pytest.mark.parametrize("name", ["smd10", "smd11", "tp4", "tp6", "tp9", "m-tp1", "pmm6", "mersha-dempe"])
def test_constrained_tied_and_rugged_problems_are_solved(name):
    problem = bl.get_problem(name)
    assert_optimal(solve(problem), problem.optimum.F)


@pytest.mark.parametrize("reach", [15, 1000])
def test_a_slightly_worse_minimum_is_no_tie_however_wide_the_box(reach):
    """The follower prefers y = −10 to y = 10 by 2e-5, and the leader would rather have y = 10."""
    upper = bl.Level(lambda x, y: (x[:, 0] - 0.5) ** 2 - y[:, 0], [(0, 1)])
    lower = bl.Level(lambda x, y: ((y[:, 0] / 10) ** 2 - 1) ** 2 + 1e-6 * y[:, 0], [(-reach, reach)])
    assert solve(vectorized(upper, lower)).y[0] == pytest.approx(-10, abs=1e-2)


def test_an_optimum_on_a_jump_of_the_reply_stays_within_the_shared_tie_tolerance():
    """The follower flips from y = 1 to y = 0 at x = 0.5. The leader wants y = 0 at the least x."""
    upper = bl.Level(lambda x, y: x[:, 0] + 2 * y[:, 0], [(0, 1)])
    lower = bl.Level(lambda x, y: (0.5 - x[:, 0]) * -y[:, 0] + 100 * y[:, 0] * (1 - y[:, 0]), [(0, 1)])
    result = solve(vectorized(upper, lower))
    assert result.y[0] == 0
    assert abs(result.x[0] - 0.5) < 0.5 * TIE_TOLERANCE * 18.75  # f rises by 18.75 at y = 0.25


def test_a_rugged_leader_finds_the_lowest_of_many_minima():
    assert_optimal(solve(bl.get_problem("smd7", n_upper=7, n_lower=6), seed=5), 0)


def test_variables_are_given_up_where_that_frees_all_the_others():
    """Under SMD10's cubic constraints the best of 20 variables has two negative, in a separate piece."""
    leader = bl.Level(
        lambda x, y: squares(x - 2),
        [(-5, 10)] * 20,
        inequalities=lambda x, y: (x**3).sum(axis=1)[:, None] - x**3 - x,
    )
    result = solve(vectorized(leader, bl.Level(lambda x, y: squares(y), [(-1, 1)])))
    assert np.count_nonzero(result.x < 0) == 2


def test_a_kink_that_happens_to_fit_a_parabola_is_still_refined():
    assert_optimal(solve(disguised(bl.get_problem("smd8"), seed=9), seed=9), 0)


def test_a_rotated_follower_is_one_block():
    result = solve(rotated(bl.get_problem("smd2", n_upper=4, n_lower=4), seed=1))
    assert_optimal(result, 0)
    assert "3 independent groups; the largest has 6 variables" in result.findings[0]


@pytest.mark.parametrize(
    "name", ["TollSettingP5", "Mirrlees1999", "MitsosBarton2006Ex324", "Colson2002BIPA1"]
)
def test_optima_at_jumps_and_lone_points_pass_the_check(name):
    problem = BOLIB[name](1)
    result = solve(problem, check=True)
    assert_optimal(result, problem.optimum.F, 1e-4)
    assert result.check.verdict == "passed"


def test_ties_on_a_face_go_to_the_leader_even_if_its_corners_were_met_first():
    result = solve(BOLIB["ClarkWesterberg1990b"](2), seed=2)
    assert_optimal(result, -13)
    assert any("equally good replies" in finding for finding in result.findings)


@pytest.mark.parametrize("name", ["lasso", "rotated kinks", "linear, 3+4", "tied circle", "wide boxes"])
def test_kinds_that_the_published_sets_lack(name):
    problem = UNSEEN[name]()
    assert_optimal(solve(problem), problem.optimum.F)


@pytest.mark.parametrize("name", ["dead market", "lot size", "newsvendor", "contract"])
def test_loose_boxes_steps_and_binding_promises(name):
    problem = EVERYDAY[name]()
    assert_optimal(solve(problem, seed=3), problem.optimum.F)


@pytest.mark.parametrize("seed", [5, 6])
def test_wrong_replies_that_hurt_the_leader_are_not_taken_for_a_wall(seed):
    problem = BOLIB["Mirrlees1999"](seed)
    assert_optimal(solve(problem, seed), problem.optimum.F)


def test_a_function_that_is_nan_only_on_a_bound_is_searched_just_inside_it():
    problem = vectorized(
        bl.Level(lambda x, y: squares(y - 1 / math.e), [(-3, 4)]),
        bl.Level(lambda x, y: y * np.log(y) + x * y, [(0, 1)]),
    )
    result = solve(problem)
    assert result.x[0] == pytest.approx(0, abs=1e-5)
    assert any("inside the bounds" in finding for finding in result.findings)


def test_a_bound_that_is_nan_does_not_bar_another_variables_bound():
    problem = vectorized(
        bl.Level(lambda x, y: x * np.log(x) + y, [(0, 1)]),
        bl.Level(lambda x, y: y**0.2 * (1 + x), [(0, 1)]),
    )
    result = solve(problem)
    assert (result.x[0], result.y[0]) == (pytest.approx(1 / math.e, abs=1e-4), 0)


@pytest.mark.parametrize("name", ["hidden link", "narrow well"])
def test_links_in_a_small_region_are_found_by_the_audit(name):
    problem = UNSEEN[name]()
    result = solve(problem, seed=2)
    assert_optimal(result, problem.optimum.F)
    assert any("proved linked" in finding for finding in result.findings)


@pytest.mark.parametrize(("name", "sizes", "seed"), [("smd14", (2, 3), 4), ("pmm4", (10, 10), 2)])
def test_absolute_values_do_not_hide_links(name, sizes, seed):
    assert_optimal(solve(bl.get_problem(name, n_upper=sizes[0], n_lower=sizes[1]), seed), 0)


def test_a_link_made_only_by_the_leaders_objective_joins_two_blocks():
    problem = vectorized(
        bl.Level(lambda x, y: squares(x - [1, -1]) + (x[:, 0] - y[:, 1]) ** 2, [(-2, 2)] * 2),
        bl.Level(lambda x, y: squares(y - x), [(-2, 2)] * 2),
    )
    result = solve(problem)
    assert_optimal(result, 4 / 3)
    assert "one group, but the follower splits into 2 blocks" in result.findings[0]


def test_equalities_hold_at_both_levels():
    problem = vectorized(
        bl.Level(lambda x, y: x[:, 0], [(-5, 5)], equalities=lambda x, y: y[:, 0] ** 2 - 2),
        bl.Level(lambda x, y: squares(y), [(-5, 5)] * 2, equalities=lambda x, y: y.sum(axis=1) - x[:, 0]),
    )
    assert_optimal(solve(problem), -2 * math.sqrt(2))


def test_a_reply_on_the_edge_of_the_defined_region_is_followed_along_it():
    problem = vectorized(
        bl.Level(lambda x, y: (x[:, 0] - 2) ** 2 + squares(y - [2, 0]), [(-3, 4)]),
        bl.Level(
            lambda x, y: (y[:, 0] - x[:, 0]) ** 2 + (y[:, 1] - 2) ** 2 + 0 * np.sqrt(2 - y.sum(axis=1)),
            [(-3, 4)] * 2,
        ),
    )
    result = solve(problem)
    assert_optimal(result, 4 / 3, 1e-5)
    assert result.y == pytest.approx([4 / 3, 2 / 3], abs=1e-3)


def test_a_plain_function_that_raises_only_on_a_bound_does_not_end_the_run():
    problem = bl.Problem(
        bl.Level(lambda x, y: (x[0] - 1) ** 2 + (y[0] - 3) ** 2, [(0, 5)]),
        bl.Level(lambda x, y: y[0] - x[0] * math.log(y[0]), [(0, 10)]),
    )
    result = solve(problem)
    assert_optimal(result, 2)
    assert any("inside the bounds" in finding for finding in result.findings)


def test_a_function_that_raises_within_the_box_still_does():
    problem = bl.Problem(
        bl.Level(lambda x, y: x[0] ** 2, [(0, 5)]), bl.Level(lambda x, y: math.sqrt(y[0] - 1), [(0, 10)])
    )
    result = solve(problem)
    assert result.stop_reason == "error"
    assert result.error.y[0] < 1


def test_groups_are_solved_again_if_the_others_rounding_drowned_them():
    box = [(-1e7, 1e7)] * 3
    problem = vectorized(
        bl.Level(lambda x, y: squares(x - 3) + squares(y - 1), box),
        bl.Level(lambda x, y: squares(y - x), box),
    )
    assert_optimal(solve(problem), 6)


def test_tiny_objectives_are_solved_as_well_as_any():
    smd6 = bl.get_problem("smd6")
    levels = (
        bl.Level(lambda x, y, level=level: 1e-14 * level.objective(x, y), level.bounds)
        for level in (smd6.upper, smd6.lower)
    )
    result = solve(vectorized(*levels))
    assert np.abs(np.r_[result.x, result.y]).max() < 1e-4


def test_prices_earn_the_exact_profit_under_the_true_response():
    parameters = {"n_users": 4, "capacitance": 1e-27}
    problem = bl.get_problem("mec", **parameters)
    earned = build_scenario(**parameters).outcome(solve(problem).x).provider_profit
    assert earned == pytest.approx(problem.optimum.F, rel=1e-5)


def test_a_problem_without_a_solution_ends_by_itself_and_says_so():
    result = solve(bl.load_problem(EXAMPLES / "no-solution.toml"), check=True)
    assert (result.stop_reason, result.check.verdict) == ("stagnated", "infeasible")
    assert any("No choice was found" in finding for finding in result.findings)


def test_a_follower_that_is_nowhere_defined_ends_by_itself():
    problem = vectorized(
        bl.Level(lambda x, y: squares(x), [(0, 1)]), bl.Level(lambda x, y: np.nan * y[:, 0], [(0, 1)])
    )
    result = solve(problem)
    assert not result.feasible
    assert result.stop_reason == "stagnated"


def test_findings_count_the_groups_and_the_rugged_ones_among_them():
    assert solve(bl.get_problem("smd3", n_upper=10, n_lower=10)).findings[:2] == (
        "The problem splits into 15 independent groups; the largest has 2 variables.",
        "The follower has several minima in 5 of the 15 groups, so it was searched globally.",
    )
    assert not any("several" in finding for finding in solve(bl.get_problem("smd1")).findings)


def test_grouping_can_be_turned_off():
    result = solve(bl.get_problem("smd2"), options={"grouping": False})
    assert_optimal(result, 0)
    assert result.findings[0] == "All variables were solved together, as one group."


def test_a_small_budget_still_gives_a_good_answer():
    result = solve(bl.get_problem("smd2", n_upper=10, n_lower=10), budget=bl.Budget(upper=150, lower=2500))
    assert abs(result.F) < 1e-3


def test_a_large_budget_is_used_to_find_what_the_first_round_missed():
    def F(x, y):
        return np.minimum(squares(x - 0.2), 1e6 * squares(x - 0.8137) - 1)

    problem = vectorized(bl.Level(F, [(0, 1)]), bl.Level(lambda x, y: squares(y - 0.5), [(0, 1)]))
    assert_optimal(solve(problem), 0)
    wider = solve(problem, budget=bl.Budget(upper=100_000), options={"extra_rounds": 5})
    assert_optimal(wider, -1)
    assert wider.upper_evaluations < 100_000


def test_answers_come_early_and_often_and_the_last_is_not_provisional():
    run = Run(bl.get_problem("smd5"), "auto", seed=1, check=False)
    result = run.execute()
    answers = run.trace.records(Best)
    assert len(answers) > 20
    assert len(run.trace.records(Population)) == len(answers) - 1
    assert (
        next(record for record in answers if not record.event.provisional).evaluations
        < evaluations(result) / 2
    )
    assert not answers[-1].event.provisional


def test_a_run_paused_inside_an_evaluation_blocks_no_other():
    smd1, paused, resume = bl.get_problem("smd1"), threading.Event(), threading.Event()
    calls = iter(range(10**6))

    def f(x, y):
        if next(calls) == 30:
            paused.set()
            resume.wait(60)
        return smd1.lower.objective(x, y)

    waiting = threading.Thread(target=solve, args=[vectorized(smd1.upper, bl.Level(f, smd1.lower.bounds))])
    waiting.start()
    try:
        assert paused.wait(60)
        assert_optimal(solve(smd1), 0)
        assert waiting.is_alive()
    finally:
        resume.set()
        waiting.join()


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize(
    "file", [DATA / "cases" / "outlier.toml", EXAMPLES / "tax.toml"], ids=["valley", "tax"]
)
def test_one_optimum_is_not_reported_as_several(file, seed):
    findings = solve(bl.load_problem(file), seed).findings
    assert [finding for finding in findings if "several" in finding] == []


@pytest.mark.parametrize(
    ("size", "said"), [(1, "has several local optima"), (2, "ended at different values")]
)
def test_several_optima_of_the_leader_are_reported_as_far_as_they_were_seen(size, said):
    upper = bl.Level(lambda x, y: ((x**2 - 1) ** 2).sum() + (x.sum() + x.prod()) / 5 + y[0], [(-2, 2)] * size)
    problem = bl.Problem(upper, bl.Level(lambda x, y: (y[0] - x[0] / 9) ** 2, [(-1, 1)]))
    findings = solve(problem).findings
    assert any(said in finding for finding in findings)


@pytest.mark.parametrize("lower", [60, 100, 150, 220, 300, 450])
def test_it_says_nothing_of_the_followers_minima_before_it_has_looked(lower):
    rugged = bl.Level(lambda x, y: (y[0] - x[0]) ** 2 - 3 * np.cos(6 * y[0]), [(-4, 4)])
    problem = bl.Problem(bl.Level(lambda x, y: (x[0] - 1) ** 2 + y[0] ** 2, [(-2, 2)]), rugged)
    findings = solve(problem, budget=bl.Budget(lower=lower)).findings
    assert [finding for finding in findings if "no worse" in finding] == []

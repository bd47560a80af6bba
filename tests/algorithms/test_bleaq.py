from functools import cache

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.algorithms.bleaq.follower import AdaptiveFollower
from bilevel_core.algorithms.bleaq.mappings import Mappings
from bilevel_core.algorithms.bleaq.program import Program
from bilevel_core.algorithms.bleaq.reductions import auxiliary_reply
from bilevel_core.algorithms.bleaq.replies import Reply, solve_if_convex_quadratic
from bilevel_core.algorithms.bleaq.settings import BleaqSettings
from bilevel_core.evaluator import Evaluator
from bilevel_core.events import Best
from bilevel_core.events.mappings import MappingChoice, MappingKind, MappingModels
from bilevel_core.search.models.fitting import fit
from bilevel_core.solving.driver import Run

BOTH = (MappingKind.PSI, MappingKind.PHI)


def follower_box(f, bounds, g=None):
    upper = bl.Level(lambda x, y: x[:, 0], [(-5, 5)])
    return Evaluator(bl.Problem(upper, bl.Level(f, bounds, inequalities=g), vectorized=True))


def quadratic_try(box, x, start):
    return solve_if_convex_quadratic(
        box, np.array(x, float), np.array(start, float), np.random.default_rng(0)
    )


@cache
def traced(problem, algorithm, **options):
    run = Run(
        bl.get_problem(problem), algorithm, seed=1, budget=bl.Budget(upper=900), options=options, check=False
    )
    return run.execute(), run.trace


def test_the_quadratic_try_solves_tp3s_follower_in_nine_evaluations():
    box = Evaluator(bl.get_problem("tp3"))
    assert quadratic_try(box, [0, 2], [5, 5]).point == pytest.approx([15 / 8, 29 / 32])
    assert box.lower_evaluations == 9


def test_the_quadratic_try_keeps_its_place_among_tied_replies():
    box = follower_box(lambda x, y: (y[:, 0] - y[:, 1]) ** 2, [(-1, 1)] * 2)
    assert quadratic_try(box, [0], [0.2, 0.6]).point == pytest.approx([0.4, 0.4])


@pytest.mark.parametrize(
    "f", [lambda x, y: -(y[:, 0] ** 2), lambda x, y: y[:, 0] ** 4, lambda x, y: np.log(y)]
)
def test_the_quadratic_try_declines_what_is_not_a_convex_quadratic(f):
    assert quadratic_try(follower_box(f, [(-2, 1)]), [0], [0.5]) is None


def test_a_follower_without_a_feasible_reply_returns_its_least_violation():
    box = follower_box(lambda x, y: y[:, 0] ** 2, [(0, 1)], g=lambda x, y: x - y)
    assert quadratic_try(box, [3], [0.2]).violation == pytest.approx(2)


@pytest.mark.parametrize("overshoot", [0, 1e-11, 4e-10])
def test_a_feasible_set_that_rounding_empties_is_still_optimised(overshoot):
    def pinched(x, y):
        return [x[:, 0] - y[:, 0] - 1, x[:, 0] + y[:, 0] - 1.5]

    box = follower_box(lambda x, y: ((y - 1) ** 2).sum(axis=1), [(-2, 4)] * 2, g=pinched)
    assert quadratic_try(box, [1.25 + overshoot], [0.25, -1]).point == pytest.approx([0.25, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("problem", "method"), [("smd2", "by SQP"), ("smd4", "by the GA"), ("tp1", "as a convex")]
)
def test_the_follower_picks_its_method_from_what_it_sees(problem, method):
    box = Evaluator(bl.get_problem(problem))
    follower = AdaptiveFollower(box, BleaqSettings(), np.random.default_rng(0))
    follower.cold(np.linspace([-1, -0.5], [1, 0.5], 5))
    assert follower.method.startswith(method)


def test_an_audit_overturns_a_local_optimum_and_lets_a_tie_stand():
    def audit(problem, x, y):
        box, x, y = Evaluator(bl.get_problem(problem)), np.array(x, float), np.array(y, float)
        follower = AdaptiveFollower(box, BleaqSettings(quadratic_try=False), np.random.default_rng(0))
        return follower.better_reply(x, Reply(y, box.lower(x, y), converged=True))

    assert audit("smd10", [1, 1], [-1, -1, np.pi / 4]).point == pytest.approx([1, 1, np.pi / 4], abs=1e-4)
    assert audit("smd6", [0, 0], [2, 2, 0]) is None


def test_the_model_with_the_smaller_share_of_error_is_preferred():
    rng = np.random.default_rng(0)
    x, noise, bounds = rng.random((9, 1)), rng.random(9), np.array([(0.0, 1.0)])
    assert Mappings.fitted(x, noise[:, None], 1e6 * x[:, 0] ** 2, bounds).ranked(BOTH)[0] is MappingKind.PHI
    assert Mappings.fitted(x, x**2, 1e-6 * noise, bounds).ranked(BOTH)[0] is MappingKind.PSI
    nearly_exact = x, x**2 + 1e-8 * noise[:, None], x[:, 0] ** 2, bounds
    assert Mappings.fitted(*nearly_exact).ranked(BOTH)[0] is MappingKind.PHI
    assert Mappings.fitted(*nearly_exact, negligible_error=1e-12).ranked(BOTH)[0] is MappingKind.PSI


def test_the_auxiliary_problem_gives_the_optimistic_reply_or_none():
    points = np.random.default_rng(0).uniform(-1, 1, (20, 3))
    x, u, v = points.T
    upper, lower = (
        Program.of(fit(points, values), np.array([0.5, -0.8, 0.9]), 0)
        for values in ((u - x) ** 2 + (v - 0.1) ** 2, 2 + (u - v) ** 2)
    )
    bounds = np.array([(-1.0, 1.0)] * 2)
    assert auxiliary_reply(upper, lower, 2 + 1e-8, bounds) == pytest.approx([0.3, 0.3], abs=1e-3)
    assert auxiliary_reply(upper, lower, 1.9, bounds) is None


@pytest.mark.parametrize(
    ("algorithm", "problem", "options"),
    [
        ("nblea", "smd2", {}),
        ("nested-sqp", "tp6", {}),
        ("nested-sqp", "m-tp1", {"mapping": "phi"}),
        ("bleaq", "smd1", {}),
        *(("bleaq2", name, {}) for name in ("tp4", "tp7", "m-tp3", "smd4", "smd6")),
    ],
)
def test_the_optimum_is_reached_with_a_passed_check(algorithm, problem, options):
    result = bl.solve(bl.get_problem(problem), algorithm, seed=1, target=1e-2, options=options)
    assert (result.stop_reason, result.check.verdict) == ("target-reached", "passed")


def test_the_best_pair_never_rests_on_a_prediction():
    # In SMD2 any error in the reply flatters the leader.
    _, trace = traced("smd2", "bleaq2")
    assert trace.latest(MappingModels).event.predictions > 20
    for record in trace.records(Best)[1:]:
        pair = record.event.pair
        assert pair.f == pytest.approx(pair.x[0] ** 2, abs=1e-5)


def test_bleaq_uses_only_psi_and_bleaq2_both():
    def used(algorithm):
        return {record.event.chosen for record in traced("smd2", algorithm)[1].records(MappingChoice)}

    assert used("bleaq") == {MappingKind.PSI}
    assert used("bleaq2") == set(BOTH)


def test_a_solve_probability_of_one_predicts_no_member():
    assert traced("tp1", "bleaq2", solve_probability=1.0)[1].latest(MappingModels).event.predictions == 0


@pytest.mark.parametrize("algorithm", ["nblea", "bleaq2"])
def test_a_leaders_equality_that_involves_the_reply_is_met(algorithm):
    def distance(point, centre):
        return ((point - centre) ** 2).sum(axis=1)

    box = [(-2, 2)] * 2
    upper = bl.Level(
        lambda x, y: distance(x, 1) + distance(y, 0), box, equalities=lambda x, y: x[:, 0] + y[:, 1] - 1
    )
    lower = bl.Level(lambda x, y: distance(y, x), box, equalities=lambda x, y: y.sum(axis=1) - 1)
    problem = bl.Problem(upper, lower, vectorized=True, optimum={"F": 1})
    assert bl.solve(problem, algorithm, seed=1, target=1e-2, check=False).stop_reason == "target-reached"


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("algorithm", ["nblea", "nested-sqp", "bleaq2"])
@pytest.mark.parametrize("value", [np.nan, 0.0, 1e200])
def test_a_problem_with_nothing_to_learn_ends_by_itself(algorithm, value):
    level = bl.Level(lambda x, y: np.full(len(x), value), [(0, 1)])
    options = {"patience": 2, "upper_population": 6}
    result = bl.solve(
        bl.Problem(level, level, vectorized=True), algorithm, seed=1, options=options, check=False
    )
    assert result.stop_reason == "stagnated"


def test_a_narrow_well_that_the_quadratic_try_misses_is_found():
    upper = bl.Level(lambda x, y: (x - 1) ** 2 + (y - 1) ** 2, [(-2, 2)])
    lower = bl.Level(lambda x, y: np.minimum((y - x) ** 2, 100 * (y + 3) ** 2 - 1), [(-5, 5)])
    result = bl.solve(bl.Problem(upper, lower, vectorized=True), "bleaq2", seed=1, check=False)
    assert [*result.x, *result.y] == pytest.approx([1, -3], abs=1e-2)

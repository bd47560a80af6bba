"""`solve` from a user's side."""

import io
import math
import pickle
import sys

import numpy as np
import pytest

import bilevel_core as bl

CMA_FAMILY = ["bl-cma-es", "tlea-cma-es", "drc-cma-es"]


def tax(F=lambda x, y: x[0] * y[0]):
    """The follower makes (11 − tax) / 2, so the best tax is 5.5 and brings in 15.125."""
    return bl.Problem(
        upper=bl.Level(F, [(0, 10)], maximize=True),
        lower=bl.Level(lambda x, y: (11 - y[0] - x[0]) * y[0], [(0, 10)], maximize=True),
    )


@pytest.mark.parametrize("algorithm", [*CMA_FAMILY, "auto"])
def test_maximised_values_come_back_in_their_own_sense(algorithm):
    result = bl.solve(tax(), algorithm, seed=1)
    rate, output = result.x[0], result.y[0]
    assert (result.F, result.f) == (rate * output, (11 - output - rate) * output)
    assert pytest.approx(15.125, abs=0.1) == result.F
    assert pytest.approx(rate * (11 - rate) / 2, abs=1e-3) == result.check.F


@pytest.mark.parametrize("algorithm", [*CMA_FAMILY, "auto"])
def test_equalities_hold_at_both_levels(algorithm):
    # The follower projects (x1, 0) onto y1 + y2 = 1, so y1 = (1 + x1) / 2. With x2 = 2 − x1, x1 = 1.
    problem = bl.Problem(
        upper=bl.Level(
            lambda x, y: (x**2).sum(axis=1) + (y[:, 0] - 1) ** 2,
            [(-3, 3), (-3, 3)],
            equalities=lambda x, y: x.sum(axis=1) - 2,
        ),
        lower=bl.Level(
            lambda x, y: (y[:, 0] - x[:, 0]) ** 2 + y[:, 1] ** 2,
            [(-3, 3), (-3, 3)],
            equalities=lambda x, y: y.sum(axis=1) - 1,
        ),
        vectorized=True,
    )
    result = bl.solve(problem, algorithm, seed=1)
    assert result.check.verdict == "passed"
    assert [*result.x, *result.y] == pytest.approx([1, 1, 1, 0], abs=0.02)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: None, "returned None"),
        (lambda: np.ma.masked, "returned a masked value"),
        (sys.exit, "called sys.exit()"),
    ],
)
def test_a_function_that_breaks_down_ends_the_run_with_its_point_and_keeps_the_best_answer(fault, cause):
    calls = []

    def fragile(x, y):
        calls.append([*x, *y])
        return x[0] * y[0] if len(calls) < 60 else fault()

    result = bl.solve(tax(fragile), "bl-cma-es", seed=1)
    assert result.stop_reason == "error"
    assert [*result.error.x, *result.error.y] == calls[59]
    assert cause in result.error.message
    assert pytest.approx(15.125, abs=1) == result.F


def test_a_function_that_always_raises_gives_a_result_that_says_so():
    result = bl.solve(tax(lambda x, y: math.log(-1)), "bl-cma-es", seed=1)
    assert (result.stop_reason, result.feasible, result.check.verdict) == ("error", False, "infeasible")


def test_the_callback_sees_every_iteration_and_can_stop():
    seen = []
    result = bl.solve(tax(), "bl-cma-es", seed=1, callback=lambda now: seen.append(now) or len(seen) == 4)
    assert result.stop_reason == "stopped"
    assert (result.F, result.lower_evaluations) == (seen[3].F, seen[3].lower_evaluations)


def test_a_callback_that_logs_does_not_stop_the_run():
    log = io.StringIO()
    result = bl.solve(
        tax(), "bl-cma-es", seed=1, budget=bl.Budget(upper=30), callback=lambda _: log.write(".")
    )
    assert result.stop_reason == "upper-budget"


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    short = {"budget": bl.Budget(upper=30), "check": False}
    first = bl.solve(tax(), "drc-cma-es", **short)
    assert bl.solve(tax(), "drc-cma-es", seed=first.seed, **short).F == first.F


def test_the_check_changes_neither_the_answer_nor_the_counts():
    checked, unchecked = (bl.solve(tax(), "bl-cma-es", seed=2, check=check) for check in (True, False))
    assert (checked.F, checked.lower_evaluations) == (unchecked.F, unchecked.lower_evaluations)
    assert unchecked.check is None
    assert checked.check.lower_evaluations > 1000


def test_a_result_can_cross_processes():
    result = bl.solve(tax(), "drc-cma-es", seed=1, budget=bl.Budget(upper=80), check=False)
    assert np.array_equal(pickle.loads(pickle.dumps(result)).history(), result.history())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"algorithm": "drc-cmaes"}, "Did you mean 'drc-cma-es'"),
        ({"options": {"coperation": False}}, "Did you mean 'cooperation'"),
        ({"options": {"cooperation": "no"}}, "true or false"),
        ({"options": {"discount": 2}}, "discount must be at most 1"),
        ({"options": {"lower_limit": 2.5}}, "whole number"),
        (
            {"options": dict.fromkeys(["basic_weight", "performance_weight", "potential_weight"], 0)},
            "all be 0",
        ),
        ({"seed": -1}, "seed must be at least 0"),
        ({"budget": 500}, r"Budget\(upper="),
        ({"target": 1e-6}, "does not state"),
    ],
)
def test_a_bad_request_names_its_cause(arguments, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.solve(tax(), **{"algorithm": "drc-cma-es", **arguments})


@pytest.mark.parametrize("cap", [{"upper": 0}, {"lower": 1.5}, {"seconds": -1}, {"seconds": 10**400}])
def test_a_bad_budget_is_refused(cap):
    with pytest.raises(bl.InputError, match="budget"):
        bl.Budget(**cap)

"""The user's own solver for the follower, from the evaluator to the verdict."""

import math
import re

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.algorithms.base import Feature
from bilevel_core.algorithms.registry import algorithms_taking
from bilevel_core.evaluator import EvaluationFailed, Evaluator
from bilevel_core.solving.summary import cost_and_end
from bilevel_core.stopping import SearchStopped


def echo(solver, **lower):
    """The best reply is (x, 1), and the optimum F = 0.5 at x = 0.5."""
    return bl.Problem(
        bl.Level(lambda x, y: (x[0] - 1) ** 2 + y[0] ** 2, [(-2, 2)]),
        bl.Level(lambda x, y: (y[0] - x[0]) ** 2 + (y[1] - 1) ** 2, [(-2, 2), (0, 3)], **lower),
        follower_solver=solver,
    )


def test_a_row_per_choice_with_nan_for_no_reply_and_no_evaluation():
    box = Evaluator(echo(lambda x: None if x[0] < 0 else [x[0] + 1e-7, 1 - 1e-7], integrality=[False, True]))
    replies = box.solve_follower(np.array([[2.0], [-1.0]]))
    assert replies[0].tolist() == [2, 1]
    assert np.isnan(replies[1]).all()
    assert (box.has_follower_solver, box.follower_solves, box.lower_evaluations) == (True, 2, 0)
    assert not Evaluator(echo(None)).has_follower_solver


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ([1], "must return the follower's 2 variables, not shape (1,)"),
        ([math.nan, 1], "or None where there is no reply"),
        ([0, 4], "y2 = 4, outside its bounds (0, 3)"),
        ([0, 0.5], "y2 = 0.5, which is not a whole number"),
        ({"y": 1}, "must return numbers"),
    ],
)
def test_a_wrong_return_is_refused_at_first_and_ends_the_run_later(reply, message):
    box = Evaluator(echo(lambda x: reply if x[0] else [0, 1], integrality=[False, True]))
    with pytest.raises(bl.InputError, match=re.escape(message)):
        box.solve_follower(np.ones((1, 1)))
    with pytest.raises(EvaluationFailed) as stop:
        box.solve_follower(np.array([[0.0], [1.0]]))
    assert re.fullmatch(r"follower_solver returned .* at x = \[1.0\]", str(stop.value.failure))


def test_a_stop_is_noticed_between_solves():
    calls = []

    def checkpoint():
        if len(calls) == 2:
            raise SearchStopped(bl.StopReason.STOPPED)

    box = Evaluator(echo(lambda x: calls.append(x)), checkpoint=checkpoint)
    with pytest.raises(SearchStopped):
        box.solve_follower(np.zeros((5, 1)))
    assert box.follower_solves == len(calls) == 2


def test_a_solver_must_be_a_function():
    with pytest.raises(bl.InputError, match="follower_solver must be a function"):
        echo([0, 1])


@pytest.mark.parametrize("name", algorithms_taking(Feature.FOLLOWER_SOLVER))
def test_an_algorithm_takes_its_replies_from_the_solver(name):
    """The solver has no reply for x < 0, and misses a constraint by its own tolerance."""
    calls = []

    def solver(x):
        calls.append(x)
        return None if x[0] < 0 else [x[0], 1 + 1e-7]

    problem = echo(solver, inequalities=lambda x, y: y[1] - 1)
    budget = bl.Budget(upper={"bobp": 12, "tcea": 100}.get(name, 400))
    result = bl.solve(problem, name, seed=1, budget=budget, check=False)
    assert result.feasible and result.y.tolist() == [result.x[0], 1 + 1e-7]
    assert pytest.approx(0.5, abs=0.02) == result.F
    assert result.follower_solves == len(calls)
    assert f"{len(calls):,} calls of follower_solver" in cost_and_end(result)
    assert any("follower_solver had no reply in" in finding for finding in result.findings)


def test_an_algorithm_that_does_not_use_the_solver_says_so():
    result = bl.solve(echo(lambda x: [x[0], 1]), "bl-cma-es", seed=1, budget=bl.Budget(upper=9), check=False)
    assert result.follower_solves == 0
    assert "follower_solver was not used" in " ".join(result.findings)


@pytest.mark.parametrize(("reply", "verdict"), [([0, 1], "follower-not-optimal"), ([0, 3], "infeasible")])
def test_a_wrong_solver_fails_the_check_and_is_named(reply, verdict):
    problem = echo(lambda x: reply, inequalities=lambda x, y: y[1] - 2)
    result = bl.solve(problem, "bide", seed=1, budget=bl.Budget(upper=100))
    assert result.check.verdict == verdict
    assert "The reply came from follower_solver" in str(result.check)


def test_an_exception_ends_the_run_with_its_best_answer():
    result = bl.solve(echo(lambda x: [x[0], 1 / int(x[0] > -1.5)]), "bide", seed=1, check=False)
    assert result.stop_reason == "error"
    assert str(result.error).startswith("follower_solver raised ZeroDivisionError")

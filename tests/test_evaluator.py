"""Problems as people write them, right and wrong, on their way through the evaluator."""

import math
import re
import sys

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.evaluator import EvaluationFailed, Evaluator, Forgiving
from bilevel_core.stopping import SearchStopped

X, Y = np.array([[1.0], [2.0]]), np.array([[3.0, 1.0], [0.0, 4.0]])


def evaluator(objective=lambda x, y: x[..., 0], vectorized=False, budget=None, **level):
    lower = bl.Level(objective, [(0, 5), (0, 5)], **level)
    problem = bl.Problem(bl.Level(lambda x, y: x[..., 0], [(0, 5)]), lower, vectorized=vectorized)
    return Evaluator(problem, budget)


@pytest.mark.parametrize("vectorized", [False, True])
def test_maximisation_and_violation(vectorized):
    box = evaluator(
        lambda x, y: x[..., 0] + y[..., 0],
        vectorized,
        maximize=True,
        inequalities=lambda x, y: [y[..., 0] - 1, y[..., 1] - 2],
        equalities=lambda x, y: x[..., 0] - 1,
    )
    values = box.lower(X, Y)
    assert values.objective.tolist() == [-4, -2]
    assert values.inequalities.tolist() == [[2, -1], [-1, 2]]
    assert values.violation == pytest.approx([2, 3], abs=1e-5)
    assert (box.upper_evaluations, box.lower_evaluations) == (0, 2)


def test_a_list_of_constraints_means_one_entry_per_constraint_even_when_it_is_square():
    box = evaluator(vectorized=True, inequalities=lambda x, y: [x[:, 0], 10 * x[:, 0]])
    assert box.lower(X, Y).inequalities.tolist() == [[1, 10], [2, 20]]


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, 1j])
@pytest.mark.parametrize("role", ["objective", "inequalities", "equalities"])
def test_what_is_not_a_finite_number_is_infeasible(bad, role):
    values = evaluator(**{role: lambda x, y: bad if x[0] == 1 else 0}).lower(X, Y)
    assert values.violation.tolist() == [math.inf, 0]
    assert values.best() == 1


def test_a_function_may_edit_its_arguments():
    def spoil(x, y):
        y[:] = 0
        return x[0]

    given = Y.copy()
    values = evaluator(spoil, inequalities=lambda x, y: y[0]).lower(X, given)
    assert values.inequalities[:, 0].tolist() == [3, 0]
    assert (given == Y).all()


def test_a_function_may_return_the_same_array_every_time():
    buffer = np.empty(2)
    box = evaluator(lambda x, y: np.add(x[:, 0], y[:, 0], out=buffer), vectorized=True)
    first = box.lower(X, Y)
    box.lower(X + 1, Y)
    assert first.objective.tolist() == [4, 2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"objective": lambda x, y: y}, r"follower's objective must return one number, not shape \(2,\)"),
        ({"objective": lambda x, y: None}, "must return numbers, not None"),
        ({"objective": lambda x, y: "3"}, "must return numbers"),
        ({"objective": lambda x, y: y.sum(), "vectorized": True}, "one number per point"),
        ({"inequalities": lambda x, y: np.eye(2)}, "one number per constraint"),
        ({"inequalities": lambda x, y: y[0] <= 1}, "True or False"),
        ({"objective": lambda x, y: np.ma.masked}, "returned a masked value. Return NaN"),
        ({"equalities": lambda x, y: np.zeros((3, 2)), "vectorized": True}, "one row per point"),
    ],
)
def test_a_wrong_shape_names_the_function_and_what_would_do(arguments, cause):
    with pytest.raises(bl.InputError, match=cause):
        evaluator(**arguments).lower(X, Y)


def test_a_batch_that_would_pass_the_budget_is_not_begun():
    box = evaluator(budget=bl.Budget(lower=3))
    box.lower(X, Y)
    with pytest.raises(SearchStopped, match="lower-budget"):
        box.lower(X, Y)
    assert box.lower_evaluations == 2


def fails_at_two(x, y):
    if (x == 2).any():
        raise KeyError("boom")
    return x[..., 0]


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_comes_with_its_point(vectorized):
    with pytest.raises(EvaluationFailed) as raised:
        evaluator(fails_at_two, vectorized).lower(X, Y)
    assert str(raised.value.failure) == (
        "The follower's objective raised KeyError: 'boom' at x = [2.0], y = [0.0, 4.0]"
    )


def test_forgiving_loses_only_the_point_that_raised():
    box = evaluator(fails_at_two, inequalities=lambda x, y: -y)
    assert Forgiving(box.lower)(X[::-1], Y).objective.tolist() == [math.inf, 1]


LATE_FAULTS = {
    "returned None": lambda good: None,
    "returned 'oops'": lambda good: "oops",
    "returned a masked value": lambda good: np.ma.array(good, mask=True),
    r"called sys.exit\(3\)": lambda good: sys.exit(3),
    r"returned shape|2 values here and 1 before": lambda good: np.stack([good, good], axis=-1),
}


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("role", ["objective", "inequalities", "equalities"])
@pytest.mark.parametrize("cause", LATE_FAULTS)
def test_a_late_fault_is_a_failure_at_its_point(cause, role, vectorized):
    def function(x, y):
        return LATE_FAULTS[cause](x[..., 0]) if (x == 2).any() else x[..., 0]

    box = evaluator(**{role: function}, vectorized=vectorized)
    box.lower(X[0], Y[0])
    with pytest.raises(EvaluationFailed) as raised:
        box.lower(X, Y)
    assert re.match(rf"The follower's {role} .*({cause}).* at x = \[2.0\]", str(raised.value.failure))
    assert np.isinf(Forgiving(box.lower)(X, Y).violation).tolist() == [False, True]


def test_forgiving_may_meet_an_undefined_point_first():
    box = evaluator(lambda x, y: None if x[0] == 1 else x[0])
    assert Forgiving(box.lower)(X, Y).objective.tolist() == [math.inf, 2]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_masked_constraint_in_a_list_is_not_read_as_its_hidden_number(vectorized):
    box = evaluator(vectorized=vectorized, inequalities=lambda x, y: [np.ma.masked_equal(-x[..., 0], -2)])
    assert Forgiving(box.lower)(X, Y).violation.tolist() == [0, math.inf]


@pytest.mark.parametrize(
    "arguments", [{"objective": lambda x, y: x[0]}, {"inequalities": lambda x, y: x - y[:, 0]}]
)
def test_a_vectorised_function_that_only_ever_took_one_point_is_refused(arguments):
    box = evaluator(**arguments, vectorized=True)
    box.lower(X[0], Y[0])
    with pytest.raises(bl.InputError):
        box.lower(X, Y)


def test_forgiving_refuses_a_function_that_never_worked_and_lets_ctrl_c_through():
    def interrupted(x, y):
        raise KeyboardInterrupt

    with pytest.raises(bl.InputError, match="not None"):
        Forgiving(evaluator(lambda x, y: None).lower)(X, Y)
    with pytest.raises(KeyboardInterrupt):
        Forgiving(evaluator(interrupted).lower)(X, Y)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"bounds": [(0, 1), (5, 2)]}, r"variable 2, \(5, 2\), are reversed"),
        ({"bounds": [(1, 1)]}, "leave no room"),
        ({"bounds": []}, r"one \(low, high\) pair"),
        ({"bounds": [(0, 1, 2)]}, r"one \(low, high\) pair"),
        ({"bounds": [(0, 1)], "names": ["a", "b"]}, "1 different name"),
        ({"bounds": [(0, 1)], "inequalities": [abs]}, "one function"),
    ],
)
def test_a_bad_level_is_refused(arguments, cause):
    with pytest.raises(bl.InputError, match=cause):
        bl.Level(max, **arguments)


def two_followers(first=lambda x, y: (y[..., 0] - x[..., 0]) ** 2, vectorized=False, **second):
    followers = [
        bl.Level(first, [(0, 5)], names=["q"], inequalities=lambda x, y: [y[..., 0], -y[..., 0]]),
        bl.Level(
            lambda x, y: y[..., 0], [(0, 9)], maximize=True, inequalities=lambda x, y: y[..., 0] - 2, **second
        ),
    ]
    return bl.Problem(bl.Level(lambda x, y: y[..., 1], [(0, 5)]), followers, vectorized=vectorized)


@pytest.mark.parametrize("vectorized", [False, True])
def test_each_of_several_followers_sees_its_own_variables(vectorized):
    problem = two_followers(vectorized=vectorized, names=["q"], integrality=True)
    values = Evaluator(problem).lower(X, Y)
    assert values.objective.tolist() == [4 - 1, 4 - 4]
    assert values.inequalities.tolist() == [[3, -3, -1], [0, 0, 2]]
    assert (problem.lower.names, problem.lower.integrality.tolist()) == (("q[1]", "q[2]"), [False, True])
    assert [each.level.objective(X[0], Y[0]) for each in problem.followers] == [4, 1]


def test_a_fault_names_its_follower():
    with pytest.raises(bl.InputError, match="Follower 1's objective must return one number"):
        Evaluator(two_followers(lambda x, y: [1, 2])).lower(X, Y)
    with pytest.raises(bl.InputError, match="a start to every follower, or to none"):
        two_followers(start=[1])

"""The check's tolerances, and the replies that it must and must not object to."""

import math

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.follower_check.slack import without_slack
from bilevel_core.values import Values


def problem(f, F=lambda x, y: x[..., 0] + y[..., 0], size=1, G=None, **follower):
    upper = bl.Level(F, [(0, 1)], inequalities=G)
    return bl.Problem(upper, bl.Level(f, [(-5, 5)] * size, **follower), vectorized=True)


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
@pytest.mark.parametrize("constant", [0, 1e6])
def test_neither_a_factor_nor_a_constant_in_f_changes_the_verdict(factor, constant):
    scaled = problem(lambda x, y: factor * ((y[:, 0] - x[:, 0]) ** 2 + constant), F=lambda x, y: x[:, 0])
    assert bl.check(scaled, [0.5], [0.5001]).verdict == "passed"
    missed = bl.check(scaled, [0.5], [0.55])
    assert missed.verdict == "follower-not-optimal"
    assert missed.follower_gap == pytest.approx(factor * 0.0025, rel=1e-3)


def test_a_small_gain_that_moves_F_a_lot_fails():
    nearly_flat = problem(
        lambda x, y: (y[:, 1:] ** 2).sum(axis=1) + 1e-6 * y[:, 0], F=lambda x, y: -y[:, 0], size=6
    )
    check = bl.check(nearly_flat, [0], [5, 0, 0, 0, 0, 0])
    assert (check.verdict, check.follower_gap) == ("follower-not-optimal", pytest.approx(1e-5))
    assert pytest.approx(5) == check.F
    assert "moves F from -5 to 5" in str(check)


@pytest.mark.parametrize("top", [1e2, 1e6, 1e9])
def test_a_wide_box_does_not_turn_a_gain_into_a_tie(top):
    follower = bl.Level(lambda x, y: (y - 5) ** 2, [(0, top)])
    wide = bl.Problem(bl.Level(lambda x, y: y, [(0, 1)]), follower, vectorized=True)
    assert [bl.check(wide, [0], [y]).verdict for y in (5, 12)] == ["passed", "follower-not-optimal"]


@pytest.mark.parametrize("distance", [np.square, np.abs])
@pytest.mark.parametrize("miss", [0, 1e-6])
def test_a_reply_that_is_merely_as_good_is_no_failure(distance, miss):
    tied = problem(lambda x, y: distance(y[:, 0] - y[:, 1]), F=lambda x, y: (y**2).sum(axis=1), size=2)
    check = bl.check(tied, [0], [miss, 0])
    assert check.verdict == "passed"
    assert pytest.approx(0, abs=1e-3) == check.F


@pytest.mark.parametrize("seed", range(3))
def test_a_local_minimum_of_one_variable_in_twenty_is_found(seed):
    rugged = problem(lambda x, y: (y**2 - 10 * np.cos(2 * np.pi * y)).sum(axis=1), size=20)
    y = np.zeros(20)
    y[7] = 0.99495864
    assert bl.check(rugged, [0], y, seed=seed).follower_gap == pytest.approx(0.99495906)


@pytest.mark.parametrize(
    ("f", "top", "x"),
    [
        (lambda x, y: np.exp(y) - x * y, 100, 5),
        (lambda x, y: (y - x) ** 4, 1000, 2),
        (lambda x, y: np.where(y <= 2, (y - x) ** 2, 1e10), 10, 1),
    ],
    ids=["exponential", "quartic", "penalty"],
)
def test_an_f_that_explodes_far_away_excuses_no_miss(f, top, x):
    steep = bl.Problem(bl.Level(lambda x, y: y, [(0, 10)]), bl.Level(f, [(0, top)]), vectorized=True)
    assert bl.check(steep, [x], [0]).verdict == "follower-not-optimal"


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_the_units_of_a_constraint_do_not_change_the_verdict(unit):
    capped = problem(lambda x, y: -y, inequalities=lambda x, y: unit * (y - x))
    assert [bl.check(capped, [1], [y]).verdict for y in (0, 1, 4)] == [
        "follower-not-optimal",
        "passed",
        "infeasible",
    ]


def tied_but_for_one(unit, shift, **constraint):
    """y₁ is the leader's to choose. y₀ is held at `shift` by one constraint, stated in `unit`s."""
    [(kind, function)] = constraint.items()
    follower = bl.Level(
        lambda x, y: shift - y[:, 0],
        [(shift - 1, shift + 1), (-5, 5)],
        **{kind: lambda x, y: unit * function(y[:, 0] - shift, y[:, 1])},
    )
    return bl.Problem(bl.Level(lambda x, y: y[:, 1], [(0, 1)]), follower, vectorized=True)


@pytest.mark.parametrize(("unit", "shift"), [(1e-5, 300), (1e4, -7)])
@pytest.mark.parametrize(
    "constraint",
    [
        {"inequalities": lambda held, free: held / (1 + free**2)},
        {"equalities": lambda held, free: held / (1 + free**2)},
        {"inequalities": lambda held, free: np.column_stack([held, -held]) / (1 + free[:, None] ** 2)},
        {"inequalities": lambda held, free: held**2 / (1 + free**2)},
    ],
    ids=["inequality", "equality", "opposite inequalities", "no slope"],
)
def test_a_tied_rival_gains_nothing_from_the_tolerance_on_constraints(constraint, unit, shift):
    tied = tied_but_for_one(unit, shift, **constraint)
    check = bl.check(tied, [0], [shift, 0])
    assert (check.verdict, check.F) == ("passed", 0)
    assert check.follower_gap < 1e-8


@pytest.mark.parametrize(("unit", "shift"), [(1e-5, 300), (1e4, -7)])
@pytest.mark.parametrize("kind", ["inequalities", "equalities"])
def test_a_tiny_true_gain_along_a_constraint_still_counts(kind, unit, shift):
    tilted = tied_but_for_one(unit, shift, **{kind: lambda held, free: held - 1e-6 * free})
    check = bl.check(tilted, [0], [shift, 0])
    assert (check.verdict, check.F) == ("follower-not-optimal", pytest.approx(5, rel=0.02))
    assert check.follower_gap == pytest.approx(5e-6, rel=1e-3)


def test_the_optimum_of_smd12_passes_among_its_sphere_of_ties():
    smd12 = bl.get_problem("smd12", n_upper=10, n_lower=10)
    check = bl.check(smd12, smd12.optimum.x, smd12.optimum.y)
    assert check.verdict == "passed"
    assert check.follower_gap < 1e-11


def test_a_follower_that_ties_but_for_the_rounding_of_x_passes():
    linear = problem(lambda x, y: 0.3 * y - x * y)
    assert [bl.check(linear, [x], [0]).verdict for x in (0.1 + 0.2, 0.3001)] == [
        "passed",
        "follower-not-optimal",
    ]


def test_a_function_with_no_answer_in_a_corner_does_not_end_the_check():
    level = bl.Level(lambda x, y: y[0] ** 2 if y[0] < 4.9 else None, [(-5, 5)])
    assert bl.check(bl.Problem(level, level), [0], [0]).verdict == "passed"


def test_the_gap_and_the_values_are_in_the_problems_own_sense():
    check = bl.check(problem(lambda x, y: 3 - (y[:, 0] - 2) ** 2, maximize=True), [1], [1])
    assert (check.follower_gap, check.f, check.F) == pytest.approx((1, 3, 3))


def test_a_better_reply_must_meet_the_followers_constraints():
    circle = problem(lambda x, y: y.sum(axis=1), size=2, equalities=lambda x, y: (y**2).sum(axis=1) - 2)
    assert bl.check(circle, [0], [-1, -1]).verdict == "passed"
    assert bl.check(circle, [0], [1, 1]).follower_gap == pytest.approx(4)


@pytest.mark.parametrize(
    ("arguments", "x", "cause"),
    [
        ({"G": lambda x, y: 1 - y}, 0, "leader's constraints by 1"),
        ({"inequalities": lambda x, y: 2 - y}, 0, "follower's constraints by 2"),
        ({"F": lambda x, y: np.log(x[:, 0])}, 0, "no finite value"),
        ({}, 1.5, "0.5 outside the bounds"),
    ],
)
def test_an_infeasible_answer_is_told_why(arguments, x, cause):
    check = bl.check(problem(lambda x, y: y[:, 0] ** 2, **arguments), [x], [0])
    assert check.verdict == "infeasible"
    assert cause in str(check)


def test_an_exception_elsewhere_in_the_box_does_not_end_the_check():
    level = bl.Level(lambda x, y: y[0] - 2 * math.sqrt(y[0]), [(-5, 5)])
    assert bl.check(bl.Problem(level, level), [0], [4]).follower_gap == pytest.approx(1)


def test_it_reports_its_evaluations_and_leaves_the_global_random_state_alone():
    calls, state = [], np.random.get_state()[1].tolist()  # noqa: NPY002
    check = bl.check(problem(lambda x, y: calls.append(len(y)) or y[:, 0] ** 2), [0], [0])
    assert check.lower_evaluations == sum(calls)
    assert f"no better reply was found in {sum(calls):,} evaluations" in str(check)
    assert np.random.get_state()[1].tolist() == state  # noqa: NPY002


def test_a_point_of_the_wrong_size_is_refused():
    with pytest.raises(bl.InputError, match="y must be a list of 3"):
        bl.check(bl.get_problem("smd1"), [0, 0], [0, 0])


def test_taking_back_slack_does_not_push_a_rival_over_a_jump():
    def follower(points):
        a, b = points.T
        return Values.of(-1.0 * (a >= 1) + 0.5 * a - 0.1 * b, (a**2 + b**2 - 2)[:, None])

    given, rival = follower(np.array([[0.0, 1.4]])), np.array([1.0, 1 + 4e-10])
    f, _ = without_slack(follower, rival, given, np.array([[0.0, 1], [0, 2]]), negligible=1e-11)
    assert f == pytest.approx(-0.6)

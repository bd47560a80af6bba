"""Wide and open boxes, followers that run away, and better replies behind jumps."""

import numpy as np
import pytest

import bilevel_core as bl
from tests.support.paths import DATA

OPEN = -np.inf, np.inf


def problem(f, bounds, F=lambda x, y: y[:, 0], **constraints):
    return bl.Problem(bl.Level(F, [(0, 10)]), bl.Level(f, bounds, **constraints), vectorized=True)


@pytest.mark.parametrize(
    ("top", "tax", "output", "reply"), [(1e6, 10, 8, 0.5), (1e5, 5.5, 3, 2.75), (np.inf, 10, 8, 0.5)]
)
def test_a_wide_range_of_output_does_not_hide_the_firms_reply(top, tax, output, reply):
    firm = bl.Level(lambda x, y: (11 - y - x) * y, [(0, top)], inequalities=lambda x, y: y - 8, maximize=True)
    taxed = bl.Problem(bl.Level(lambda x, y: x * y, [(0, 10)], maximize=True), firm, vectorized=True)
    check = bl.check(taxed, [tax], [output])
    assert check.verdict == "follower-not-optimal"
    assert (*check.y, check.F, check.follower_gap) == pytest.approx(
        (reply, tax * reply, (output - reply) ** 2), rel=1e-5
    )
    assert f"can gain {check.follower_gap:.3g}, and F is then {check.F:.6g}" in str(check)


def test_a_reply_far_out_is_told_the_exact_one():
    check = bl.check(problem(lambda x, y: np.hypot(y - 0.5, 1), [OPEN]), [0], [1e9])
    assert check.y == pytest.approx([0.5], abs=1e-5)


def test_a_tie_is_reported_as_no_gap():
    check = bl.check(problem(lambda x, y: 1e15 * (y - 1) ** 2, [(0, 5)]), [0], [1 + 1e-6])
    assert (check.verdict, check.follower_gap, *check.y) == ("passed", 0, 1 + 1e-6)
    assert "no better reply was found" in str(check)


@pytest.mark.parametrize(
    ("f", "size", "constraints"),
    [
        (lambda x, y: -1e-9 * y, 1, {}),
        (lambda x, y: -np.log(y), 1, {}),
        (lambda x, y: -np.exp(y), 1, {}),
        (lambda x, y: 0.1 * y[:, 0] - y[:, 1], 2, {"equalities": lambda x, y: 0.3 * y[:, 0] - y[:, 1] + 0.7}),
    ],
    ids=["linear", "slowly", "overflowing", "along a constraint"],
)
def test_an_unbounded_follower_is_said_to_run_away(f, size, constraints):
    check = bl.check(problem(f, [(0, np.inf)] * size, **constraints), [0], [1] * size)
    assert check.verdict == "follower-not-optimal"
    assert "runs away" in str(check)


def test_rounding_far_along_a_line_of_ties_is_no_gain():
    tied = problem(lambda x, y: 0.09 * y[:, 0] ** 2 - 0.6 * y[:, 0] * y[:, 1] + y[:, 1] ** 2, [OPEN] * 2)
    assert bl.check(tied, [0], [1, 0.3]).verdict == "passed"
    missed = bl.check(tied, [0], [1, 1.3])
    assert missed.follower_gap == pytest.approx(1)
    assert "runs away" not in str(missed)


def test_a_fixed_charge_is_saved_by_moving_two_variables_at_once():
    charged = bl.load_problem(DATA / "cases" / "fixed-charge.toml")
    check = bl.check(charged, [1], [1, 0])
    assert check.verdict == "follower-not-optimal"
    assert (*check.y, check.F, check.follower_gap) == pytest.approx((0, 1, 1, 0.5))
    assert bl.check(charged, [1], [0, 1]).verdict == "passed"


def test_one_plant_in_ten_is_swapped_for_a_cheaper_one():
    set_up, unit_cost = 3 + np.arange(10) / 10, np.r_[1, 1.1, np.full(7, 1.5), 0.7]
    plants = problem(
        lambda x, y: (y > 1e-6) @ set_up + y @ unit_cost,
        [(0, 4)] * 10,
        equalities=lambda x, y: y.sum(axis=1) - 8,
    )
    check = bl.check(plants, [0], [4, 4, *[0] * 8])
    assert check.y == pytest.approx([4, *[0] * 8, 4], abs=1e-4)


def test_a_huge_gain_with_an_end_is_not_running_away():
    check = bl.check(problem(lambda x, y: np.exp(y) - y, [OPEN]), [0], [300])
    assert "it can gain 1.94e+130" in str(check)

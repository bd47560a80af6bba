"""Problems with a known reply, in any box and any units: the right reply passes, and a wrong one does not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import linprog

import bilevel_core as bl

WIDTHS = 1, 30, 1e3, 1e6, 1e9, np.inf
MOVED = 0.01
"""Of max(1, |F|): a reply that moves F by this much is wrong."""


@dataclass
class Case:
    """A follower in natural units, where x = 1, each variable's range is 10 wide and F is x + weights · y."""

    f: Callable
    right: np.ndarray
    wrong: np.ndarray
    weights: np.ndarray
    low: float = -5
    inequalities: Callable | None = None
    equalities: Callable | None = None


def missed(rng, right, weights):
    """`right`, with one variable just far enough off to move F by 1 to 30 times what is wrong."""
    wrong, variable = right.copy(), rng.integers(len(right))
    shift = 1.1 * MOVED * max(1, abs(1 + weights @ right)) * 30 ** rng.random()
    wrong[variable] -= np.copysign(shift / abs(weights[variable]), right[variable])
    return wrong


def weights_for(rng, size):
    return rng.uniform(0.5, 2, size) * rng.choice([-1, 1], size)


def quadratic(rng):
    size = rng.integers(1, 4)
    right, weights = rng.uniform(-3, 3, size) * (rng.random(size) < 0.7), weights_for(rng, size)
    mix = np.eye(size) + rng.uniform(-0.3, 0.3, (size, size))
    return Case(
        lambda x, y: (((y - x * right) @ mix) ** 2).sum(axis=1), right, missed(rng, right, weights), weights
    )


def quartic(rng):
    size = rng.integers(1, 3)
    right, weights = rng.uniform(-3, 3, size), weights_for(rng, size) / 4
    return Case(lambda x, y: ((y - x * right) ** 4).sum(axis=1), right, missed(rng, right, weights), weights)


def linear(rng):
    """The wrong reply lies on the way to another feasible point."""
    prices, uses, weights = rng.uniform(0.5, 2, 3), rng.uniform(0.5, 2, (2, 3)), rng.uniform(0.5, 2, 3)
    right = linprog(-prices, uses, [4, 4]).x
    wrong = right * (1 - 2 * MOVED * 20 ** rng.random())
    return Case(lambda x, y: -y @ prices, right, wrong, weights, 0, lambda x, y: y @ uses.T - 4 * x)


def two_wells(rng):
    """The wrong reply is the other local minimum."""
    right, wrong, depth = rng.uniform(1, 4, 2), -rng.uniform(0, 4, 2), 10 ** rng.uniform(-3, 0)

    def f(x, y):
        return np.minimum(((y - x * right) ** 2).sum(axis=1), ((y - wrong) ** 2).sum(axis=1) + depth)

    return Case(f, right, wrong, rng.uniform(0.5, 2, 2))


def set_up_costs(rng):
    """One plant meets the demand. The wrong reply is the second cheapest, and F feels that one alone."""
    set_up, unit_cost, demand = rng.uniform(1, 5, 4), rng.uniform(0.2, 2, 4), rng.uniform(1, 5)
    right, wrong = demand * np.eye(4)[np.argsort(set_up + demand * unit_cost)[:2]]
    kind = rng.choice(["inequalities", "equalities"])
    constraint = {kind: lambda x, y: demand * x[:, 0] - y.sum(axis=1)}
    return Case(lambda x, y: (y > 0) @ set_up + y @ unit_cost, right, wrong, wrong / demand, 0, **constraint)


def bulk_discount(rng):
    """The dearer supplier is worth it for exactly the least order that earns its rebate."""
    least, extra = rng.uniform(2, 5), rng.uniform(0.1, 1)
    rebate = extra * least * rng.uniform(1.001, 1.1)

    def f(x, y):
        return (1 + extra) * y[:, 0] + y[:, 1] - rebate * (y[:, 0] >= least * (1 - 1e-14))

    constraint = {rng.choice(["inequalities", "equalities"]): lambda x, y: 6 * x[:, 0] - y.sum(axis=1)}
    return Case(f, np.array([least, 6 - least]), np.array([0, 6.0]), np.array([1, 0.2]), 0, **constraint)


FAMILIES = quadratic, quartic, linear, two_wells, set_up_costs, bulk_discount


def verdicts(family, width, seed):
    """The checks of the right and the wrong reply, in random units and in a box `width` times as wide."""
    rng = np.random.default_rng([seed, WIDTHS.index(width)])
    case = family(rng)
    x_unit, y_unit, f_unit, g_unit = 10.0 ** rng.choice([-6, -3, 0, 3, 6], 4)
    y_unit *= 10 ** rng.uniform(-1, 1, len(case.right))
    constant = rng.choice([0, -1e2, 1e4])

    def disguised(function, unit, constant=0):
        return function and (lambda x, y: unit * (function(x / x_unit, y / y_unit) + constant))

    natural = np.array([case.low and case.low * width, (case.low + 10) * width])
    upper = bl.Level(disguised(lambda x, y: x[:, 0] + y @ case.weights, 1), [(0, 10 * width * x_unit)])
    lower = bl.Level(
        disguised(case.f, f_unit, constant),
        np.outer(y_unit, natural),
        inequalities=disguised(case.inequalities, g_unit),
        equalities=disguised(case.equalities, g_unit),
    )
    problem = bl.Problem(upper, lower, vectorized=True)
    assert abs(case.weights @ (case.right - case.wrong)) >= MOVED * max(1, abs(1 + case.weights @ case.right))
    return [bl.check(problem, [x_unit], y * y_unit, seed=seed) for y in (case.right, case.wrong)]


@pytest.mark.parametrize(
    ("family", "width"),
    [
        (family, width)
        for row, family in enumerate(FAMILIES)
        for width in (WIDTHS[row % 3], WIDTHS[3 + row % 3])
    ],
)
def test_the_right_reply_passes_and_one_that_moves_F_does_not(family, width):
    right, wrong = verdicts(family, width, seed=FAMILIES.index(family))
    assert (right.verdict, wrong.verdict) == ("passed", "follower-not-optimal")


@pytest.mark.parametrize(("power", "least", "unit", "width"), [(2, 1.2e-3, 1e-6, 1e6), (4, 1.55e-3, 1e6, 1)])
def test_a_reply_that_moves_F_by_little_more_than_a_thousandth_fails(power, least, unit, width):
    upper = bl.Level(lambda x, y: x + y / unit, [(0, 10)])
    lower = bl.Level(lambda x, y: (y / unit - 2 * x) ** power, [(0, 10 * width * unit)])
    problem = bl.Problem(upper, lower, vectorized=True)
    found = [bl.check(problem, [1], [(2 + 3 * share) * unit]).verdict for share in (2e-4, least, -5e-3)]
    assert found == ["passed", "follower-not-optimal", "follower-not-optimal"]


@pytest.mark.parametrize(("weight", "unit"), [(0, 1e-6), (1e-7, 1e-6), (1e-7, 1e6)])
def test_units_do_not_decide_where_F_hardly_depends_on_y(weight, unit):
    upper = bl.Level(lambda x, y: x + weight * y / unit, [(0, 10)])
    lower = bl.Level(lambda x, y: (y / unit - 2 * x) ** 2, [(0, 1e7 * unit)])
    problem = bl.Problem(upper, lower, vectorized=True)
    assert [bl.check(problem, [1], [y * unit]).verdict for y in (2.001, 2.2)] == [
        "passed",
        "follower-not-optimal",
    ]


def test_a_reply_that_is_merely_near_zero_is_not_held_to_its_own_size():
    upper = bl.Level(lambda x, y: x.sum(axis=1), [(0, 10)] * 2)
    lower = bl.Level(lambda x, y: (y[:, 0] - x @ [1, -1]) ** 2, [(-5, 5)])
    assert bl.check(bl.Problem(upper, lower, vectorized=True), [2 + 1e-6, 2], [3e-6]).verdict == "passed"


@pytest.mark.parametrize("slip", [1e-10, 1e-9])
def test_a_tie_at_a_small_reply_is_no_miss(slip):
    upper = bl.Level(lambda x, y: x[0] ** 2 - y[0], [(0, 1)])
    two_roots = bl.Level(lambda x, y: ((y[0] - 1) ** 2 - 0.5 - 0.5 * x[0]) ** 2, [(0, 3)])
    for seed in range(3):
        assert bl.check(bl.Problem(upper, two_roots), [0.28], [1.8 + slip], seed=seed).verdict == "passed"

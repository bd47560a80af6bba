"""Followers with whole numbers, against enumeration and dynamic programming."""

import itertools

import numpy as np
import pytest

import bilevel_core as bl
from tests.support.paths import DATA


def whole_only(function, mask):
    """A fraction would be an undefined point to the check, so it is recorded rather than raised."""

    def guarded(x, y):
        point = np.concatenate([x, y], axis=-1)[..., mask]
        FRACTIONS.extend(point[point != point.round()])
        return function(x, y)

    return function and guarded


FRACTIONS = []


@pytest.fixture(autouse=True)
def no_fractions():
    FRACTIONS.clear()
    yield
    assert not FRACTIONS


def problem(f, bounds, whole=True, F=lambda x, y: y.sum(axis=-1), vectorized=True, **constraints):
    mask = np.r_[True, np.broadcast_to(whole, len(bounds))]
    guarded = {kind: whole_only(function, mask) for kind, function in constraints.items()}
    upper = bl.Level(whole_only(F, mask), [(0, 10)], integrality=True)
    lower = bl.Level(whole_only(f, mask), bounds, integrality=whole, **guarded)
    return bl.Problem(upper, lower, vectorized=vectorized)


def test_moore_and_bards_optimum_passes_and_says_that_every_reply_was_tried():
    both = bl.load_problem(DATA / "cases" / "integer-both.toml")
    assert "every one was tried" in str(bl.check(both, [2], [2]))
    missed = bl.check(both, [2], [4])
    assert (missed.verdict, *missed.y, missed.F, missed.follower_gap) == ("follower-not-optimal", 2, -22, 2)


@pytest.mark.parametrize(("x", "y", "named"), [(1.5, 2, "x1"), (1, 2.001, "y1")])
def test_a_fraction_is_infeasible_and_is_never_evaluated(x, y, named):
    check = bl.check(problem(lambda x, y: (y[0] - 2) ** 2, [(0, 5)], vectorized=False), [x], [y])
    assert check.verdict == "infeasible"
    assert f"{named} must be a whole number" in str(check)


def test_a_solvers_rounding_is_whole_enough():
    assert bl.check(problem(lambda x, y: (y - 2) ** 2, [(0, 5)]), [1 - 1e-9], [2 + 1e-8]).verdict == "passed"


def test_an_integer_leader_over_a_continuous_follower():
    halving = problem(lambda x, y: (y - x / 2) ** 2, [(0, 5)], whole=False)
    assert [bl.check(halving, [3], [y]).verdict for y in (1.5, 2)] == ["passed", "follower-not-optimal"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("size", "top"), [(3, 4), (16, 1), (5, 8)])
def test_the_best_reply_of_a_quadratic_follower_passes_and_the_next_does_not(size, top, seed):
    rng = np.random.default_rng([seed, size])
    square, linear = rng.integers(-4, 5, (size, size)), top * rng.integers(-9, 9, size)
    uses = rng.integers(1, 6, size)
    limit = uses @ rng.integers(0, top + 1, size)
    kind = ("inequalities", "equalities")[seed % 2]

    def f(x, y):
        return ((y @ square) * y).sum(axis=1) + y @ linear

    every = np.indices([top + 1] * size).reshape(size, -1).T
    every = every[every @ uses == limit if seed % 2 else every @ uses <= limit]
    values = f(None, every)
    quadratic = problem(f, [(0, top)] * size, **{kind: lambda x, y: y @ uses - limit})
    assert bl.check(quadratic, [0], every[values.argmin()], seed=seed).verdict == "passed"
    second = np.where(values > values.min(), values, np.inf).argmin()
    assert bl.check(quadratic, [0], every[second], seed=seed).follower_gap == values[second] - values.min()


def packed(profits, weights, capacity):
    """The best choice for each profit that can be reached, by dynamic programming."""
    lightest = {0: (0, ())}
    for item, (profit, weight) in enumerate(zip(profits, weights, strict=True)):
        for earned, (load, chosen) in list(lightest.items()):
            if load + weight < lightest.get(earned + profit, (capacity + 1,))[0]:
                lightest[earned + profit] = load + weight, (*chosen, item)
    return [np.isin(range(len(profits)), lightest[earned][1]) * 1.0 for earned in sorted(lightest)]


@pytest.mark.parametrize(("size", "vectorized"), [(20, False), (60, True)])
def test_the_second_best_knapsack_fails(size, vectorized):
    rng = np.random.default_rng(size)
    weights = rng.integers(10, 60, size)
    profits, capacity = weights + rng.integers(0, 10, size), weights.sum() // 3
    *_, second, best = packed(profits, weights, capacity)
    knapsack = problem(
        lambda x, y: -y @ profits,
        [(0, 1)] * size,
        vectorized=vectorized,
        inequalities=lambda x, y: y @ weights - capacity,
    )
    assert "no better reply was found" in str(bl.check(knapsack, [0], best))
    assert bl.check(knapsack, [0], second).follower_gap == (best - second) @ profits


@pytest.mark.parametrize(("size", "curvature"), [(3, 0.3), (10, 0), (8, 0.3)])
def test_plants_are_opened_and_their_output_solved(size, curvature):
    rng = np.random.default_rng(size)
    set_up, unit_cost = rng.uniform(2, 6, size), rng.uniform(1, 1.5, size)

    def f(x, y):
        return y[..., :size] @ set_up + y[..., size:] @ unit_cost + curvature * (y[..., size:] ** 2).sum(-1)

    replies = []
    for opened in list(itertools.product([0, 1], repeat=size))[1:]:
        costs, count = unit_cost[mask := np.array(opened, bool)], sum(opened)
        output = np.zeros(size)
        output[mask] = (
            9 / count + (costs.mean() - costs) / (2 * curvature) if curvature else 9 * (costs == costs.min())
        )
        replies += [np.r_[opened, output]] if (output >= 0).all() else []
    best, second, *_ = sorted(replies, key=lambda y: f(None, y))
    plants = problem(
        f,
        [(0, 1)] * size + [(0, None)] * size,
        whole=np.arange(2 * size) < size,
        F=lambda x, y: y[:, :size] @ 2.0 ** np.arange(size),
        inequalities=lambda x, y: y[:, size:] - 100 * y[:, :size],
        equalities=lambda x, y: y[:, size:].sum(axis=1) - 9,
    )
    assert bl.check(plants, [0], best).verdict == "passed"
    missed = bl.check(plants, [0], second)
    assert (missed.verdict, missed.f) == ("follower-not-optimal", pytest.approx(f(None, best)))


@pytest.mark.parametrize(
    ("f", "constraints", "wrong", "right"),
    [
        (lambda x, y: ((y - [123456, -7]) ** 2).sum(axis=1), {}, [123455, -7], [123456, -7]),
        (lambda x, y: 99 * (y[:, 0] - y[:, 1]) ** 2 + (y.sum(axis=1) - 9000) ** 2, {}, [0, 0], [4500, 4500]),
        (
            lambda x, y: np.abs(y).sum(axis=1),
            {"equalities": lambda x, y: y @ [17, 29] - 1},
            [-17, 10],
            [12, -7],
        ),
    ],
    ids=["far out", "valley", "equality"],
)
def test_open_bounds(f, constraints, wrong, right):
    unbounded = problem(f, [(None, None)] * 2, **constraints)
    assert bl.check(unbounded, [0], right).verdict == "passed"
    missed = bl.check(unbounded, [0], wrong)
    assert (missed.verdict, *missed.y) == ("follower-not-optimal", *right)


def test_an_integer_follower_that_runs_away_is_said_to():
    along = problem(lambda x, y: -y[:, 0], [(0, None)] * 2, equalities=lambda x, y: y @ [2, -3])
    assert "runs away" in str(bl.check(along, [0], [3, 2]))


def test_a_reply_that_x_has_only_just_ruled_out_is_no_rival():
    follower = bl.Level(lambda x, y: -y, [(0, None)], inequalities=lambda x, y: y - x, integrality=True)
    capped = bl.Problem(bl.Level(lambda x, y: y - x, [(0, 9)]), follower, vectorized=True)
    verdicts = [bl.check(capped, [x], [y]).verdict for x, y in [(3 - 1e-7, 2), (3 - 1e-7, 1), (3, 2)]]
    assert verdicts == ["passed", "follower-not-optimal", "follower-not-optimal"]

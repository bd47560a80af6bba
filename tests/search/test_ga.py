import numpy as np
import pytest

from bilevel_core.search.ga import (
    GaStack,
    crossover_weights,
    ga_search,
    parent_ranks,
    polynomial_steps,
    total_variance,
    variation,
)
from bilevel_core.values import Values

BOUNDS = np.array([(-5.0, 10.0), (0.0, 0.01), (-1e3, 1e3)])
WIDTH = BOUNDS[:, 1] - BOUNDS[:, 0]


def test_crossover_weights_are_equation_3():
    z, p1, p2 = parents = np.random.default_rng(0).normal(size=(3, 4))
    expected = z + 0.5 * 0.7 * (z - parents.mean(axis=0)) + 1.0 * -1.3 * (p2 - p1) / 2
    assert crossover_weights(np.array([0.7, -1.3])) @ parents == pytest.approx(expected)


def test_parents_are_the_best_member_and_two_different_others():
    ranks = parent_ranks((500,), 6, np.random.default_rng(0))
    assert (ranks[:, 0] == 0).all()
    assert all(len(set(mating)) == 3 for mating in ranks.tolist())
    assert ranks.max() == 4  # the worst member wins no tournament


def test_polynomial_steps_have_the_mean_size_of_index_20():
    steps = polynomial_steps(40_000, np.random.default_rng(0))
    assert np.abs(steps).mean() == pytest.approx(1 / 22, rel=0.03)
    assert abs(steps.mean()) < 2e-3


def test_no_offspring_is_a_clone():
    weights, steps = variation((2000,), BOUNDS, np.random.default_rng(0))
    uncrossed = (weights == [1, 0, 0]).all(axis=1)
    assert uncrossed.mean() == pytest.approx(0.1, abs=0.03)
    assert steps[uncrossed].any(axis=1).all()


def test_stacked_searches_each_find_their_own_optimum_and_never_lose_their_best():
    rng = np.random.default_rng(1)
    optima = BOUNDS[:, 0] + WIDTH * rng.random((4, 3))

    def evaluate(points):
        assert ((points >= BOUNDS[:, 0]) & (points <= BOUNDS[:, 1])).all()
        offsets = (points - optima.repeat(len(points) // 4, axis=0)) / WIDTH
        return points, Values.of((offsets**2).sum(axis=1))

    members = BOUNDS[:, 0] + WIDTH * rng.random((4, 30, 3))
    stack = GaStack(BOUNDS, members, evaluate(members.reshape(-1, 3))[1])
    for _ in range(40):
        before = stack.objective[:, 0].copy()
        stack.advance(evaluate, 5, rng)
        assert (stack.objective[:, 0] <= before).all()
    assert np.abs((stack.points[:, 0] - optima) / WIDTH).max() < 1e-3
    assert total_variance(stack.points, BOUNDS).max() < 1e-5


def test_the_single_level_search_reports_true_values_under_constraints_and_undefined_ground():
    def objective(points):
        height = np.where(points[:, 1] > 1.5, np.nan, (points**2).sum(axis=1))
        return Values.of(height, 1 - points[:, :1])

    search = ga_search(objective, np.array([(-2.0, 2.0)] * 2), np.random.default_rng(0))
    for _ in range(40):
        points, values = next(search)
        assert values.inequalities.tolist() == objective(points).inequalities.tolist()
    assert points[0] == pytest.approx([1, 0], abs=0.03)
    assert values.violation[0] == 0

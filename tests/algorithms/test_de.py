"""Differential evolution, and the two bilevel algorithms built on it."""

import itertools

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import bilevel_core as bl
from bilevel_core.search.de import DeStack, de_search, greedy_minimum, three_others, trial_points
from bilevel_core.values import Values


@pytest.mark.parametrize("size", [4, 5])
def test_the_three_others_are_every_ordered_choice_and_never_the_member(size):
    others = three_others(500, size, np.random.default_rng(0))
    for member in range(size):
        rest = set(range(size)) - {member}
        assert set(map(tuple, others[:, :, member].T)) == set(itertools.permutations(rest, 3))


def test_populations_of_a_stack_do_not_mix_and_one_coordinate_always_crosses():
    rng = np.random.default_rng(0)
    members = rng.random((3, 6, 4)) + 100 * np.arange(3)[:, None, None]
    trials = trial_points(members, np.array([[-10.0, 300.0]] * 4), rng, crossover=0.0)
    assert ((trials != members).sum(axis=2) == 1).all()
    assert np.abs(trials - members).max() < 1.4


def test_a_trial_replaces_its_member_if_no_worse_by_the_feasibility_rule():
    stack = DeStack(np.zeros((2, 4, 1)), Values.of(np.ones(8)))
    tried = Values.of(np.array([0.0, 1, 2, 0]), np.array([[0.0], [0], [0], [1]]))
    stack.select(np.array([1]), np.ones((1, 4, 1)), tried)
    assert stack.members[:, :, 0].tolist() == [[0, 0, 0, 0], [1, 1, 0, 0]]


def test_de_finds_a_constrained_optimum():
    def objective(points):
        return Values.of((points**2).sum(axis=1), 1 - points[:, :1])

    search = de_search(objective, np.array([[-5.0, 5.0]] * 2), np.random.default_rng(0))
    points, values = next(itertools.islice(search, 150, None))
    assert points[values.best()] == pytest.approx([1, 0], abs=1e-3)


@pytest.mark.parametrize(("algorithm", "tolerance"), [("bide", 1e-4), ("blma", 1e-8)])
def test_a_conflict_between_the_levels_is_solved(algorithm, tolerance):
    options = {"upper_population": 12, "lower_population": 20}
    result = bl.solve(bl.get_problem("smd2"), algorithm, seed=1, options=options)
    assert abs(result.F) < tolerance
    assert result.check.verdict == "passed"


def test_bide_gives_each_follower_run_at_most_its_limit():
    options = {"upper_limit": 60, "lower_limit": 90}
    result = bl.solve(bl.get_problem("smd1"), "bide", seed=1, options=options, check=False)
    assert result.lower_evaluations - 1 == 90 * (result.upper_evaluations - 1)


def test_blma_reports_no_best_pair_whose_follower_missed_a_narrow_well():
    problem = bl.Problem(
        bl.Level(lambda x, y: (x - 1) ** 2 + (y - 1) ** 2, [(-2, 2)]),
        bl.Level(lambda x, y: np.minimum((y - x) ** 2, 100 * (y + 3) ** 2 - 1), [(-5, 5)]),
        vectorized=True,
    )
    seen = []
    options = {"upper_population": 8, "global_generations": 0, "lower_population": 200, "upper_limit": 150}
    bl.solve(problem, "blma", seed=1, options=options, check=False, callback=lambda best: seen.append(best.f))
    assert len(seen) > 3 and max(seen) < -0.5


def test_the_greedy_search_gets_as_far_as_scipys_and_stays_in_the_box():
    bounds, ours, theirs = np.tile([-1.0, 2.0], (4, 1)), [], []

    def cost(points):
        assert ((points >= -1) & (points <= 2)).all()
        return (np.cumsum(points - 1.8, axis=1) ** 2).sum(axis=1)

    for seed in range(15):
        rng = np.random.default_rng(seed)
        starts = rng.uniform(-1, 2, (30, 4))
        ours.append(cost(greedy_minimum(cost, starts, bounds, 20, 0.0, rng)[None])[0])
        same = {"init": starts, "maxiter": 20, "tol": 0, "polish": False, "updating": "deferred", "rng": rng}
        theirs.append(differential_evolution(lambda x: cost(x.T), bounds, vectorized=True, **same).fun)
    assert np.log10(ours).mean() == pytest.approx(np.log10(theirs).mean(), abs=0.4)

import itertools

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.algorithms.ura import kendall_tau, mirrored
from bilevel_core.follower.pairs import Pairs
from bilevel_core.runs.disguises import disguised
from bilevel_core.search.models.tree import Tree


def plain_cart(points, labels, depth):
    """The class of each training point, by the textbook's recursion."""
    splits = [column > value for column in points.T for value in np.unique(column)[:-1]]
    if not depth or not splits or labels.all() or not labels.any():
        return np.full(len(labels), labels.mean() > 0.5)
    right = min(
        splits, key=lambda side: sum(part.var() * len(part) for part in (labels[side], labels[~side]))
    )
    classes = np.empty(len(labels), dtype=bool)
    for side in (right, ~right):
        classes[side] = plain_cart(points[side], labels[side], depth - 1)
    return classes


@pytest.mark.parametrize(("seed", "depth"), list(itertools.product(range(4), (1, 2))))
def test_the_tree_is_cart(seed, depth):
    rng = np.random.default_rng(seed)
    points = rng.random((300, 3)).round(1)
    labels = points.sum(axis=1) + 0.3 * rng.standard_normal(300) > 1.5
    assert Tree(points, labels, depth)(points).tolist() == plain_cart(points, labels, depth).tolist()


def test_the_tree_copes_with_points_that_no_split_parts():
    assert Tree(np.zeros((3, 2)), np.array([True, True, False]), 5)(np.ones((1, 2))).tolist() == [True]


def test_sa_bl_imode_is_drawn_to_the_origin_unless_it_uses_eigenvectors():
    def error(problem, **options):
        budget = bl.Budget(upper=70)
        return bl.solve(
            problem, "sa-bl-imode", seed=1, budget=budget, target=1e-6, options=options, check=False
        ).F

    problem = bl.get_problem("smd1")
    assert error(problem) < 1e-6
    assert error(disguised(problem, 1, ["shift"])) > 1e-4
    assert error(problem, eigenvectors=True) != error(problem)


def test_mirroring_reflects_as_often_as_needed():
    points = np.array([[0.5], [-2.0], [4.0], [8.5]])
    assert mirrored(points, np.array([[-1.0, 3.0]])).ravel().tolist() == [0.5, 0.0, 2.0, 0.5]


def test_kendalls_tau_ranks_by_the_feasibility_rule():
    def pairs(F, violation=(0, 0, 0, 0)):
        return Pairs(np.zeros((4, 1)), np.zeros((4, 1)), np.array(F), np.zeros(4), np.array(violation))

    assert kendall_tau(pairs([1, 2, 3, 4]), pairs([2, 1, 3, 4])) == pytest.approx(4 / 6)
    assert kendall_tau(pairs([1, 2, 3, 4]), pairs([1, 2, 3, 4], [3, 2, 1, 0])) == -1


@pytest.mark.parametrize("name", ["smd1", "smd2"])
def test_ura_cma_es_ends_at_the_optimum_by_itself(name):
    result = bl.solve(bl.get_problem(name, n_upper=5, n_lower=5), "ura-cma-es", seed=1, check=False)
    assert result.stop_reason == "converged"
    assert max(abs(result.F), abs(result.f)) < 1e-6


def test_ura_cma_es_restarts_and_keeps_the_best_end():
    once, twice = (
        bl.solve(bl.get_problem("smd1"), "ura-cma-es", seed=1, options={"restarts": count}, check=False)
        for count in (0, 1)
    )
    assert twice.F <= once.F
    assert twice.upper_evaluations > 1.3 * once.upper_evaluations

"""QBCA-2, and the stacked searches and batches that it shares with TCEA."""

from itertools import islice

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.algorithms.qbca2 import looks_pseudo_feasible
from bilevel_core.search import eca
from bilevel_core.search.merit import merit
from bilevel_core.search.quasi_newton import bfgs
from bilevel_core.values import Pair, Values, ranking

BOX = np.array([(-3.0, 3.0)] * 3)


def descend(function, starts):
    def evaluate(rows, points):
        assert (np.abs(points) <= 3).all()
        with np.errstate(invalid="ignore"):
            return Values.of(function(rows, points))

    return bfgs(evaluate, starts, evaluate(np.arange(len(starts)), starts), BOX, 100)[0]


def test_bfgs_solves_each_badly_scaled_problem_of_a_stack_within_the_box():
    targets, starts = np.random.default_rng(0).uniform(-1, 1, (2, 8, 3)) * np.array([5, 3])[:, None, None]
    found = descend(lambda rows, points: (points - targets[rows]) ** 2 @ [1e6, 1, 10], starts)
    assert found == pytest.approx(targets.clip(-3, 3), abs=1e-3)


def test_bfgs_follows_a_curved_valley():
    def rosenbrock(_rows, y):
        return (100 * (y[:, 1:] - y[:, :-1] ** 2) ** 2 + (1 - y[:, :-1]) ** 2).sum(axis=1)

    assert descend(rosenbrock, np.array([[-1.2, 1, 1], [0, 0, 0]])) == pytest.approx(
        np.ones((2, 3)), abs=1e-4
    )


def test_bfgs_stays_where_the_function_is_defined():
    found = descend(
        lambda _, y: (y**2).sum(axis=1) + 0 * np.sqrt(y[:, 0] - 1), np.array([[2.0, 0, 0], [0, 1, 1]])
    )
    assert 1 <= found[0, 0] < 1.01
    assert found[1].tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("values", "expected"), [([1, 3], [5, 3]), ([-1, 1], [5, 3]), ([0, 0], [1, 1]), ([1e308, 1e308], [1, 1])]
)
def test_masses_favour_low_values(values, expected):
    assert eca.masses(np.array(values, float)) == pytest.approx(np.array(expected) / sum(expected))


def test_merit_sorts_as_the_feasibility_rule_does():
    rng = np.random.default_rng(0)
    objective, violation = rng.normal(size=(50, 6)), rng.random((50, 6)) * (rng.random((50, 6)) < 0.6)
    objective[:, 2] = violation[:, 2] = np.inf
    assert np.isfinite(merit(objective, violation)).all()
    assert (merit(objective, violation).argsort(axis=1) == ranking(objective, violation)).all()


def test_only_a_child_that_beats_its_parent_takes_the_worst_place():
    members, children = np.array([[[1.0], [2.0], [9.0]]]), np.array([[[1.5], [0.5], [10.0]]])
    kept, _ = eca.survivors(members, Values.of(members.ravel()), children, Values.of(children.ravel()))
    assert kept.ravel().tolist() == [0.5, 1, 2]


def test_eca_finds_a_constrained_minimum():
    search = eca.eca_search(
        lambda y: Values.of((y**2).sum(axis=1), 1 - y[:, :1]), BOX, np.random.default_rng(0)
    )
    members, values = next(islice(search, 150, None))
    assert members[values.best()] == pytest.approx([1, 0, 0], abs=0.02)


def test_pairs_that_differ_only_in_their_reply_are_suspect():
    def pair(y, F):
        return Pair(np.zeros(2), np.array([y]), F, 0.0, 0.0)

    assert looks_pseudo_feasible(pair(0, 0), pair(1, 0.001))
    assert not looks_pseudo_feasible(pair(0, 0), pair(0.001, 0.001))
    assert not looks_pseudo_feasible(pair(0, 0), pair(1, 0.5))


@pytest.mark.parametrize("name", ["pmm4", "smd2"])
def test_the_true_optimum_is_found(name):
    problem = bl.get_problem(name)
    result = bl.solve(problem, "qbca2", seed=1, check=False)
    assert result.stop_reason == "converged"
    assert np.r_[result.x, result.y] == pytest.approx(np.r_[problem.optimum.x, problem.optimum.y], abs=0.01)


@pytest.mark.parametrize("algorithm", ["qbca2", "tcea"])
def test_an_equality_of_the_leader_on_the_reply_is_met(algorithm):
    box = [(-2, 2)] * 2
    leader = bl.Level(
        lambda x, y: (x**2 + (y - 1) ** 2).sum(axis=1), box, equalities=lambda x, y: x[:, 0] + 2 * y[:, 1] - 1
    )
    problem = bl.Problem(leader, bl.Level(lambda x, y: ((y - x) ** 2).sum(axis=1), box), vectorized=True)
    result = bl.solve(problem, algorithm, seed=1, check=False)
    assert result.feasible
    assert pytest.approx(1.1, abs=0.01) == result.F


def test_small_units_do_not_pass_for_convergence():
    leader = bl.Level(lambda x, y: 1e-20 * (y - 0.3) ** 2, [(-2, 2)])
    problem = bl.Problem(leader, bl.Level(lambda x, y: (y - x) ** 2, [(-2, 2)]), vectorized=True)
    assert bl.solve(problem, "qbca2", seed=1, check=False).x == pytest.approx([0.3], abs=0.01)

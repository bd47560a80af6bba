"""The stacked CMA-ES core, and the three algorithms against their papers' equations."""

import math

import cma
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel_core as bl
from bilevel_core.algorithms.cma_family import selection
from bilevel_core.algorithms.cma_family.cooperation import cooperation_weights
from bilevel_core.algorithms.cma_family.selection import Execution, Standings
from bilevel_core.algorithms.cma_family.tasks import log_distances
from bilevel_core.algorithms.cma_family.tlea import lenient_ranking, neighbour_weights
from bilevel_core.events.allocation import Allocation
from bilevel_core.search.cmaes import CmaStack

BOX = np.tile([-5.0, 5.0], (6, 1))


def ellipsoid(points):
    return (10 ** np.linspace(0, 4, 6) * np.cumsum(points, axis=-1) ** 2).sum(axis=-1)


def test_the_core_is_as_quick_as_the_cma_package_on_a_rotated_ellipsoid():
    rng = np.random.default_rng(0)
    stack, ours = CmaStack(BOX, np.ones(6), 1.0, np.eye(6), count=9), np.full(9, np.inf)
    for generation in range(600):
        points = stack.ask(rng)
        values = ellipsoid(points)
        stack.tell(np.take_along_axis(points, values.argsort()[:, :4, None], axis=1))
        ours = np.where(values.min(axis=1) < 1e-8, np.minimum(ours, generation), ours)

    options = {"seed": math.nan, "randn": lambda *shape: rng.standard_normal(shape), "verbose": -9}
    theirs = []
    for _ in range(3):
        strategy = cma.CMAEvolutionStrategy(
            np.ones(6), 1.0, {**options, "CMA_active": False, "ftarget": 1e-8}
        )
        theirs.append(strategy.optimize(ellipsoid).countiter)
    assert np.median(ours) == pytest.approx(np.median(theirs), rel=0.25)


def test_searches_in_a_stack_do_not_affect_each_other():
    rng = np.random.default_rng(0)
    together, alone = (CmaStack(BOX, np.ones(6), 1.0, np.eye(6), count=count) for count in (3, 1))
    for _ in range(5):
        parents = together.ask(rng)[:, :4]
        together.tell(parents)
        alone.ask(rng)
        alone.tell(parents[1:2])
    assert alone.covariance[0] == pytest.approx(together.covariance[1])
    assert alone.sigma[0] == pytest.approx(together.sigma[1])


def test_a_plain_index_advances_one_search_as_a_slice_does():
    by_index, by_slice = (CmaStack(BOX, np.full(6, 4.0), 1.0, np.eye(6), count=3) for _ in range(2))
    for seed in range(5):
        points = by_index.ask(np.random.default_rng(seed), 1)
        assert points == pytest.approx(by_slice.ask(np.random.default_rng(seed), slice(1, 2))[0])
        by_index.tell(points[:4], 1)
        by_slice.tell(points[None, :4], slice(1, 2))
    for part in ("mean", "sigma", "covariance"):
        assert getattr(by_index, part) == pytest.approx(getattr(by_slice, part))


def test_a_far_point_moves_the_mean_no_more_than_the_clipped_step():
    stack = CmaStack(BOX, np.zeros(6), 0.01, np.eye(6))
    stack.ask(np.random.default_rng(0))
    stack.tell(np.full((1, 4, 6), 5.0))
    assert np.linalg.norm(stack.mean) == pytest.approx(0.01 * (math.sqrt(6) + 1.5))


def test_the_selection_equations_on_worked_cases():
    assert selection.performance_probability(np.array([1.0, 2, 4])).tolist() == [0, 0.25, 0.75]
    assert selection.performance_probability(np.array([3.0, 3])).tolist() == [0.5, 0.5]
    assert selection.potential_probability(np.array([1e9, 1e9 + 1]), 1.1) == pytest.approx([10 / 21, 11 / 21])
    assert selection.evolving_potential(-1, previous=-4, best=-2, worst=-8) == 0.75 + 0.5
    assert selection.evolving_potential(-10, previous=-4, best=-2, worst=-8) == -1.5 - 0.25


def test_standings_discount_older_executions():
    standings = Standings(2, discount=0.5)
    standings.add([Execution(0, 4, 0, False), Execution(1, 2, 0, False), Execution(0, 1, 0, False)])
    assert standings.fitness().tolist() == [-2, -2]
    assert standings.potential().tolist() == [1.25, 0]


def test_an_infeasible_pair_stays_behind_the_worst_feasible_one():
    standings = Standings(3, discount=0.5)
    standings.add([Execution(0, -50, 0.5, False), Execution(1, 2, 0, False)])
    standings.add([Execution(2, 7, 0, False)])
    assert standings.fitness().tolist() == [-7.5, -2, -7]


SIZES = st.floats(0, 1e6, allow_subnormal=False)


@settings(derandomize=True, deadline=None)
@given(SIZES, st.lists(st.tuples(SIZES, SIZES), min_size=1, max_size=6), st.floats(0, 1))
def test_cooperation_weights_sum_to_the_number_of_sources(own, sources, balance):
    weights = cooperation_weights(own, *map(list, zip(*sources, strict=True)), balance)
    assert sum(weights) == pytest.approx(len(sources))
    assert min(weights) >= -1e-12


def test_the_fractional_norm():
    assert np.exp(log_distances(np.array([[0.0, 0], [4, 9]])))[0] == pytest.approx([0, 25])


def test_tlea_sharpens_its_weights_until_the_farther_neighbour_has_a_tenth():
    assert neighbour_weights(np.array([1.0, 1.0])) == pytest.approx([2**-3.4] * 2)


def test_tlea_counts_the_objective_only_when_all_are_infeasible_and_it_is_not_overwhelming():
    objective, violation = np.array([10.0, -10, 0]), np.array([1.0, 1.5, 3])
    assert lenient_ranking(objective, violation).tolist() == [1, 0, 2]
    assert lenient_ranking(1e3 * objective, violation).tolist() == [0, 1, 2]
    assert lenient_ranking(objective, violation - 1).tolist() == [0, 1, 2]


def allocations(algorithm, **options):
    result = bl.solve(bl.get_problem("smd1"), algorithm, seed=1, target=1e-6, options=options, check=False)
    assert result.stop_reason == "target-reached"
    return result, [record.event for record in result._trace.records(Allocation)]


@pytest.mark.parametrize(("algorithm", "published"), [("bl-cma-es", 20_700), ("tlea-cma-es", 20_700)])
def test_the_full_solvers_finish_every_task_at_about_the_published_cost(algorithm, published):
    result, generations = allocations(algorithm)
    assert all(event.finished.all() and event.survived.sum() == 4 for event in generations)
    assert any((event.helpers >= 0).any() for event in generations) == (algorithm == "tlea-cma-es")
    assert result.upper_evaluations + result.lower_evaluations == pytest.approx(published, rel=0.25)


def test_drc_stops_a_generation_when_half_have_finished_and_accounts_for_every_evaluation():
    _, generations = allocations("drc-cma-es")
    for event in generations:
        assert event.executed[:8].tolist() == list(range(8))
        assert event.survived.tolist() == event.finished.tolist()
        assert event.finished.sum() == 4
        assert event.roulette.parts.sum(axis=1) == pytest.approx(
            np.tile([0.1, 0.7, 0.2], (len(event.roulette.parts), 1))
        )
        assert event.evaluations.sum() == 7 * len(event.executed) + (event.helpers >= 0).sum()
    assert generations[-1].total_wasted == sum(e.evaluations[~e.survived].sum() for e in generations)
    assert any((event.helpers >= 0).any() for event in generations)


def test_drc_without_cooperation_borrows_nothing():
    _, generations = allocations("drc-cma-es", cooperation=False)
    assert all((event.helpers == -1).all() for event in generations)

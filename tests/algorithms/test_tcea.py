"""TCEA's equations, its parts, and what its screening saves."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import qmc, spearmanr

import bilevel_core as bl
from bilevel_core.algorithms.tcea import follower
from bilevel_core.algorithms.tcea.screening import rank_correlation, solve_chances
from bilevel_core.algorithms.tcea.variation import radii, spherical_crossover
from bilevel_core.evaluator import Evaluator
from bilevel_core.events import Population
from bilevel_core.events.clusters import ClusterGeneration, SolveTally
from bilevel_core.plots.mappings import clusters
from bilevel_core.search.design import latin_hypercube, uniform_design
from bilevel_core.search.isodata import SMALLEST_CLUSTER, isodata, nearest_centre


@cache
def solved(name, **options):
    return bl.solve(bl.get_problem(name), "tcea", seed=1, options=options, check=False)


def events(result, kind):
    return [record.event for record in result._trace.records(kind)]


def test_rank_correlation_gives_the_papers_example_and_copes_with_ties():
    F, f = np.array([2.5, 2.3, 1.4, 1.6, 5.8]), np.array([5.5, 2.7, 1.6, 3.8, 6.6])
    assert rank_correlation(F, f) == pytest.approx(0.9)
    tied = np.random.default_rng(0).integers(4, size=(2, 30)).astype(float)
    assert rank_correlation(*tied) == pytest.approx(spearmanr(*tied).statistic)
    assert rank_correlation(F, np.ones(5)) == rank_correlation(F[:0], f[:0]) == 0


@pytest.mark.parametrize(
    ("correlation", "expected"),
    [(0.9, [1, 1, 1, 0]), (-0.9, [1, 0.75, 0.25, 0]), (0.2, [1, 1, 1, 0.1])],
    ids=["agreeing", "opposed", "unclear"],
)
def test_the_chance_of_a_solve_follows_the_clusters_case(correlation, expected):
    predicted = np.array([0.0, 1.0, 3.0, 5.0])
    assert solve_chances(predicted, 4.0, np.full(4, correlation), 0.5) == pytest.approx(expected)


def test_the_best_prediction_is_solved_even_if_none_is_promising():
    assert solve_chances(np.array([7.0, 6.0]), 4.0, np.full(2, -1.0), 0.5).tolist() == [0, 1]


@pytest.mark.parametrize("size", [1, 2, 5, 10])
def test_children_lie_on_or_within_their_spheres(size):
    rng, best = np.random.default_rng(0), np.full(size, 0.2)
    radius = radii(best, 1.0, 50, rng)
    distance = np.linalg.norm(spherical_crossover(best, radius, rng) - best, axis=1)
    assert 0.3 < radius.max() <= 0.5 * 0.8
    assert radius.min() < 2e-5
    assert (distance <= radius + 1e-12).all()
    assert (distance >= radius * np.sqrt(size // 2 * 2 / size) - 1e-12).all()


@pytest.mark.parametrize("design", [latin_hypercube, uniform_design])
@pytest.mark.parametrize(("count", "size"), [(25, 2), (50, 5), (6, 9)])
def test_designs_put_one_point_in_each_slice(design, count, size):
    points = design(count, size, np.random.default_rng(0))
    assert (np.sort((points * count).astype(int), axis=0) == np.arange(count)[:, None]).all()


def test_the_lattice_is_more_uniform_than_latin_hypercubes():
    rng = np.random.default_rng(0)
    rivals = [qmc.discrepancy(latin_hypercube(50, 5, rng), method="WD") for _ in range(20)]
    assert qmc.discrepancy(uniform_design(50, 5, rng), method="WD") < min(rivals)


@pytest.mark.parametrize("wanted", [2, 3, 5])
def test_isodata_splits_and_merges_its_way_to_the_real_groups(wanted):
    rng, corners = np.random.default_rng(1), np.array([[0.0, 0.0], [1.0, 0.0], [0.5, 1.0]])
    centres = isodata(corners.repeat(20, axis=0) + rng.normal(0, 0.02, (60, 2)), wanted, rng)
    assert len(centres) == 3
    assert centres[nearest_centre(corners, centres)] == pytest.approx(corners, abs=0.02)


@pytest.mark.parametrize("seed", range(10))
def test_isodata_leaves_no_small_cluster(seed):
    rng = np.random.default_rng(seed)
    points = rng.random((rng.integers(5, 60), rng.integers(1, 6))) ** 4
    centres = isodata(points, 4, rng)
    assert np.bincount(nearest_centre(points, centres), minlength=len(centres)).min() >= SMALLEST_CLUSTER


def test_a_pseudo_feasible_pair_is_corrected_and_a_true_one_is_left():
    box, x, rng = Evaluator(bl.get_problem("pmm4")), np.array([0.0, 1.0]), np.random.default_rng(0)
    trapped = np.array([10, 0.99496, 0])
    assert box.upper(x, trapped).objective[0] < 0.01  # looks optimal, though the true F here is 1
    y, _ = follower.better_reply(box, x, trapped, rng)
    assert y[0] == pytest.approx([10, 0, 0], abs=1e-5)
    assert follower.better_reply(box, x, y[0], rng) is None


@pytest.mark.parametrize("name", ["pmm2", "pmm6"])
def test_the_true_optimum_is_found_with_under_half_the_solves(name):
    result = solved(name)
    tally = events(result, SolveTally)[-1]
    assert np.abs(result.x).max() < 0.01
    assert pytest.approx(-result.f, abs=1e-8) == result.F  # holds only at the follower's optimum
    assert tally.solves < tally.skipped / 2


def test_only_solved_offspring_are_evaluated_as_pairs():
    result = solved("pmm2")
    generations = events(result, ClusterGeneration)
    assert len(generations) == 50
    for generation, population in zip(generations, events(result, Population)[-50:], strict=True):
        assert population.x.tolist() == generation.offspring_x[generation.solved].tolist()
    assert events(result, SolveTally)[-1].skipped == sum((~g.solved).sum() for g in generations)


def test_solve_all_skips_nothing():
    result = solved("pmm2", solve_all=True, generations=4)
    assert all(generation.solved.all() for generation in events(result, ClusterGeneration))
    assert events(result, SolveTally)[-1].skipped == 0


def test_a_budget_replaces_the_default_number_of_generations():
    flat = bl.Problem(bl.Level(lambda x, y: 0, [(0, 1)]), bl.Level(lambda x, y: 0, [(0, 1)]))
    options = {"upper_population": 5, "lower_limit": 20}
    by_default = bl.solve(flat, "tcea", seed=1, options=options, check=False)
    with_budget = bl.solve(flat, "tcea", seed=1, options=options, budget=bl.Budget(upper=10**6), check=False)
    assert (by_default.stop_reason, with_budget.stop_reason) == ("iteration-limit", "stagnated")


@pytest.mark.parametrize(
    ("name", "options"),
    [("pmm2", {}), ("mersha-dempe", {"generations": 2}), ("pmm2", {"solve_all": True, "generations": 4})],
)
def test_figures_show_each_offspring_by_its_fate(name, options):
    result = solved(name, **options)
    generation, trace = events(result, ClusterGeneration)[1], result._trace
    fates = [generation.solved.sum(), (~generation.solved).sum()]
    scatter = clusters.cluster_figure(generation, trace.info)
    assert [len(points.x) for points in scatter.data[-2:]] == fates
    assert len(scatter.layout.annotations) == len(generation.correlation)
    assert [len(points.x) for points in clusters.screening_figure(generation, trace.info).data[1:]] == fates
    assert sum(len(points.x) for points in clusters.correlation_figure(generation).data) == 25
    assert clusters.savings_figure(trace).data[1].y[-1] == events(result, SolveTally)[-1].skipped


def test_infeasible_predictions_stand_behind_the_threshold_whatever_their_F():
    result = solved("mersha-dempe", generations=2)
    generation = events(result, ClusterGeneration)[1]
    assert ((generation.predicted_violation > 0) & (generation.predicted_F < generation.threshold_F)).any()
    figure = clusters.screening_figure(generation, result._trace.info)
    promising = figure.data[0].hovertext[: int(figure.layout.shapes[0].x0)]
    assert promising
    assert not any("infeasible" in text for text in promising)

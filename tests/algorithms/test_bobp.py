"""BOBP, its Gaussian process, and the figures of its steps."""

import subprocess
import sys
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import norm

import bilevel_core as bl
from bilevel_core.algorithms.bobp.samples import Sampler
from bilevel_core.algorithms.bobp.settings import BobpSettings
from bilevel_core.evaluator import Evaluator
from bilevel_core.events.bayesian import BayesianChoice, BayesianSamples
from bilevel_core.plots.bayesian.curves import curve_figure
from bilevel_core.plots.bayesian.step import bayesian_step, step_numbers
from bilevel_core.plots.bayesian.surfaces import surface_figure
from bilevel_core.search.models.gaussian_process import (
    _SPREAD,
    GaussianProcess,
    KernelFit,
    acquisition_value,
    first_guess,
)


@cache
def solved(name, upper=None):
    return bl.solve(bl.get_problem(name), "bobp", seed=1, budget=bl.Budget(upper=upper), check=False)


def choices(result):
    return [record.event for record in result._trace.records(BayesianChoice)]


def line_problem(F, f, upper=None, **lower):
    return bl.Problem(bl.Level(F, [(0, 4)], **upper or {}), bl.Level(f, [(0, 4)], **lower), vectorized=True)


def sampler_of(problem, **settings):
    return Sampler(Evaluator(problem), BobpSettings(**settings), np.random.default_rng(1))


def test_the_posterior_is_the_textbook_one():
    rng = np.random.default_rng(0)
    points, asked = rng.random((12, 2)), rng.random((5, 2))
    values, fit = (
        50 + 7 * np.sin(5 * points).sum(axis=1),
        KernelFit("squared-exponential", 2.0, np.array([0.2, 0.4]), 1e-6),
    )

    def kernel(a, b):
        return 2 * np.exp(-0.5 * (((a[:, None] - b) / fit.lengthscales) ** 2).sum(axis=2))

    weights = np.linalg.solve(kernel(points, points) + 2e-6 * np.eye(12), kernel(points, asked)).T
    mean, deviation = GaussianProcess(points, values[:, None], fit).predict(asked)
    assert mean[:, 0] == pytest.approx(weights @ (values - values.mean()) / values.std(), abs=1e-7)
    assert deviation[:, 0] ** 2 == pytest.approx(2 - np.vecdot(weights, kernel(asked, points)), abs=1e-7)


def test_tuning_finds_which_variable_matters():
    points = np.random.default_rng(0).random((30, 2))
    process = GaussianProcess(points, np.sin(8 * points[:, :1]), first_guess("matern52", 2))
    process.tune(lambda: None)
    assert process.fit.lengthscales[1] > 10 * process.fit.lengthscales[0]


@pytest.mark.parametrize("kernel", ["matern52", "squared-exponential"])
@pytest.mark.parametrize("size", [1, 3, 12])
def test_a_process_in_use_predicts_as_a_new_one_and_as_gpyopt_does(kernel, size):
    rng = np.random.default_rng(size)
    points, asked = rng.random((14, size)), rng.random((6, size))
    values = np.column_stack([np.sin(4 * points).sum(axis=1), 1e6 * points[:, 0] ** 2])
    used = GaussianProcess(points[:8], values[:8], first_guess(kernel, size))
    used.tune(lambda: None)
    used.observe(points, values)
    predicted = np.hstack(used.predict(asked))
    assert predicted.tolist() == np.hstack(GaussianProcess(points, values, used.fit).predict(asked)).tolist()
    mean, deviation = used._model.predict(asked, with_noise=False)
    assert predicted == pytest.approx(np.hstack([mean, deviation[:, :1]]) / _SPREAD, abs=1e-5)


def test_the_acquisitions_are_the_papers():
    mean, deviation = np.array([[0.3], [-1.0]]), np.array([[0.5], [2.0]])
    mu, sigma = mean[:, 0], deviation[:, 0]
    gamma = (0.1 - mu) / sigma
    expected = {
        "lcb": 3 * sigma - mu,
        "ei": sigma * (gamma * norm.cdf(gamma) + norm.pdf(gamma)),
        "mpi": norm.cdf(gamma),
    }
    for name, value in expected.items():
        assert acquisition_value(name, 3, mean, deviation, 0.1) == pytest.approx(value, abs=1e-4)


def test_gpyopt_loads_only_for_a_run_and_leaves_the_process_as_it_was():
    script = """
import sys, warnings, numpy as np, bilevel_core as bl
from bilevel_core.algorithms.bobp import ALGORITHM
problem = bl.get_problem("tp6")
assert not {"GPy", "GPyOpt", "matplotlib"} & set(sys.modules)
filters, state, errors = list(warnings.filters), np.random.get_state()[1].tolist(), np.geterr()
bl.solve(problem, "bobp", seed=1, budget=bl.Budget(upper=9), check=False)
assert "GPyOpt" in sys.modules and "plotly" not in sys.modules
assert (warnings.filters, np.random.get_state()[1].tolist(), np.geterr()) == (filters, state, errors)
assert not sys.modules["matplotlib.pyplot"].get_fignums()
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (finished.returncode, finished.stdout) == (0, ""), finished.stderr


@pytest.mark.parametrize("name", ["mersha-dempe", "tp6"], ids=["across a gap", "at the last x with a reply"])
def test_an_optimum_on_the_edge_of_the_feasible_ground_is_found(name):
    result = solved(name)
    assert result.feasible
    assert pytest.approx(bl.get_problem(name).optimum.F, abs=1e-3) == result.F
    assert result.stop_reason == "converged"
    assert result.upper_evaluations < 50


def test_replies_are_found_when_no_initial_sample_has_one():
    problem = line_problem(
        lambda x, y: x + y, lambda x, y: y, inequalities=lambda x, y: np.abs(x - 2.5) - 0.02 + y
    )
    result = bl.solve(problem, "bobp", seed=1, check=False)
    assert not result._trace.latest(BayesianSamples).event.replied[:5].any()
    assert result.feasible
    assert result.x == pytest.approx([2.48], abs=1e-3)


def test_the_margin_is_signed_and_measured_only_once_it_is_needed():
    sampler = sampler_of(bl.get_problem("mersha-dempe"))
    sampler.take(np.array([2.0]))
    assert np.isnan(sampler.event().margin).all()
    sampler.take(np.array([0.5]))
    assert sampler.event().replied.tolist() == [True, False]
    assert sampler.event().margin == pytest.approx([-3, 1.5], abs=1e-6)  # 3 − 3x, at y = 0


def test_the_follower_starts_from_the_reply_to_the_nearest_x():
    seen = []

    def f(x, y):
        seen.append(y[0, 0])
        return (y - x) ** 2

    sampler = sampler_of(line_problem(lambda x, y: x, f))
    for x in (1.0, 3.0):
        sampler.take(np.array([x]))
    seen.clear()
    sampler.take(np.array([2.8]))
    assert seen[0] == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize(("restarts", "reply"), [(0, 1), (2, 3)])
def test_restarts_expose_a_local_reply_that_flatters_the_leader(restarts, reply):
    wells = line_problem(lambda x, y: y - x, lambda x, y: 4 * ((y - 1) * (y - 3)) ** 2 + (2 - x) * y)
    sampler = sampler_of(wells, restarts=restarts)
    sampler.take(np.array([0.0]))
    assert sampler.take(np.array([4.0]))[0].pair.y == pytest.approx([reply], abs=0.1)


def test_the_edge_of_an_undefined_region_is_found():
    problem = line_problem(lambda x, y: y + 0 * np.sqrt(x - 1.3), lambda x, y: (y - x) ** 2)
    assert bl.solve(problem, "bobp", seed=1, check=False).x == pytest.approx([1.3], abs=2e-3)


def test_an_equality_of_the_leader_on_the_reply_is_met():
    problem = line_problem(lambda x, y: x, lambda x, y: (y - x) ** 2, {"equalities": lambda x, y: x * y - 2})
    result = bl.solve(problem, "bobp", seed=1, budget=bl.Budget(upper=30), check=False)
    assert result.feasible
    assert result.x == pytest.approx([np.sqrt(2)], abs=1e-4)


@pytest.mark.parametrize("name", ["tp4", "mersha-dempe"])
def test_a_rebuilt_model_makes_exactly_the_choice_that_the_run_made(name):
    result = solved(name, 13)
    made = [choice for choice in choices(result) if not choice.exploring]
    assert len(made) >= 5
    assert any(choice.caution > 0 for choice in made)
    for choice in made:
        step = bayesian_step(result._trace, choice.samples + 1, what_if=(choice.acquisition, choice.k))
        assert step.alternative.tolist() == choice.x.tolist()


def test_a_larger_k_would_have_chosen_a_less_certain_point():
    trace = solved("tp5", 12)._trace
    greedy, bold = (bayesian_step(trace, 8, what_if=("lcb", k)) for k in (0.0, 10.0))

    def distance_to_samples(step):
        return np.linalg.norm(step.samples.x - step.alternative, axis=1).min()

    assert distance_to_samples(bold) > distance_to_samples(greedy)
    assert bold.outlook.acquisition == pytest.approx(bold.outlook.mean - 10 * bold.outlook.deviation)


def test_curves_pass_through_the_samples_in_a_maximisers_own_sense():
    problem = line_problem(lambda x, y: 10 + np.sin(2 * y), lambda x, y: (y - x) ** 2, {"maximize": True})
    trace = bl.solve(problem, "bobp", seed=1, budget=bl.Budget(upper=8), check=False)._trace
    drawn = {line.name: line for line in curve_figure(bayesian_step(trace, 6)).data}
    samples, mean, bound = drawn["Sample"], drawn["Mean μ"], drawn["Confidence bound μ + 2σ"]
    assert samples.y == pytest.approx(10 + np.sin(2 * samples.x), abs=1e-3)
    assert np.interp(samples.x, mean.x, mean.y) == pytest.approx(samples.y, abs=1e-3)
    assert drawn["Next"].y[0] == pytest.approx(bound.y.max(), abs=1e-3)


def test_a_slice_passes_through_the_best_sample_along_the_chosen_variables():
    upper = bl.Level(lambda x, y: x @ [1.0, 10.0, 0.1], [(0, 1), (0, 2), (0, 30)], names=["a", "b", "<c>"])
    problem = bl.Problem(upper, bl.Level(lambda x, y: y[:, 0] ** 2, [(-1, 1)]), vectorized=True)
    options = {"initial_samples": 20}
    trace = bl.solve(problem, "bobp", seed=1, budget=bl.Budget(upper=22), options=options, check=False)._trace
    step = bayesian_step(trace, variables=(2, 0))
    figure = surface_figure(step, "mean")
    plane = figure.data[0]
    assert plane.z == pytest.approx(
        0.1 * plane.x + plane.y[:, None] + 10 * step.samples.x[step.best, 1], abs=0.1
    )
    assert figure.layout.xaxis.title.text == "&lt;c&gt;"


def test_the_solid_view_greys_the_ground_that_is_ruled_out():
    step = bayesian_step(solved("tp4", 13)._trace)
    coloured, grey = surface_figure(step, "deviation", solid=True).data[:2]
    assert np.isnan(coloured.z[-1, -1]) and np.isfinite(grey.z[-1, -1])  # no reply at x = (1, 1)
    assert np.isfinite(coloured.z[30, 10]) and np.isnan(grey.z[30, 10])


def test_every_sample_is_a_step_and_others_are_refused():
    result = solved("tp4", 13)
    count = len(result._trace.latest(BayesianSamples).event.x)  # 12, less any that were solved again
    assert choices(result) and step_numbers(result._trace) == list(range(1, count + 1))
    assert bayesian_step(result._trace, 3).outlook is None
    with pytest.raises(bl.InputError, match="no step 99"):
        bayesian_step(result._trace, 99)


def test_a_second_look_escapes_a_local_optimum_that_had_passed_for_convergence():
    # Which seeds stop in the local optimum, 1.1 worse, depends on the processor's rounding.
    runs = (
        bl.solve(bl.get_problem("tp5"), "bobp", seed=seed, target=0.5, check=False) for seed in range(1, 31)
    )
    result = next(run for run in runs if any(choice.k > 2 for choice in choices(run)))
    assert result.stop_reason == "target-reached"


def test_a_miss_at_full_caution_is_not_tried_again():
    ragged = {"inequalities": lambda x, y: np.where(x < 1, -1, np.sign(np.sin(4000 * x)) + 0.5)}
    problem = line_problem(lambda x, y: -x, lambda x, y: (y - x) ** 2, ragged)
    result = bl.solve(problem, "bobp", seed=1, budget=bl.Budget(upper=25), check=False)
    violation = result._trace.latest(BayesianSamples).event.violation
    after_misses = [
        following.caution
        for choice, following in pairwise(choices(result))
        if choice.caution == 2 and not choice.exploring and violation[choice.samples] > 0
    ]
    assert set(after_misses) == {-2}

"""What the papers' tables need: disguises, best and worst, and normalised errors."""

from dataclasses import replace
from inspect import signature

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.runs.disguises import DISGUISES, disguised
from bilevel_core.runs.experiments.results import Figure
from bilevel_core.runs.experiments.rows import run_row
from bilevel_core.runs.spec import RunSpec
from tests.support.experiments import command, experiment, results_of, row


def every_value(problem, x, y):
    levels = problem.upper, problem.lower
    return [
        function(x, y) for level in levels for function in (level.objective, level.inequalities) if function
    ]


@pytest.mark.parametrize("kinds", [*([kind] for kind in DISGUISES), DISGUISES])
@pytest.mark.parametrize("seed", range(3))
def test_a_disguise_moves_the_box_and_the_start_and_changes_no_value(kinds, seed):
    rng, bounds = np.random.default_rng(seed), [(0, 1), (-3, 2), (1, None), (-2, 7), (4, 5)]
    weights, (x, y) = rng.random(5), rng.uniform([0, -3, 1, -2, 4], [1, 2, 9, 7, 5], (2, 5))
    problem = bl.Problem(
        bl.Level(lambda x, y: x @ weights - y[0], bounds, inequalities=lambda x, y: x - y, start=x),
        bl.Level(lambda x, y: y @ weights * x[1], bounds, start=y, maximize=True),
        optimum={"F": 3, "f": 4},
    )
    other = disguised(problem, seed, kinds)
    assert not np.array_equal(other.upper.bounds, problem.upper.bounds)
    assert (other.optimum.F, other.optimum.f, other.lower.maximize) == (3, 4, True)
    assert np.hstack(every_value(other, other.upper.start, other.lower.start)) == pytest.approx(
        np.hstack(every_value(problem, x, y))
    )


def test_a_disguise_carries_every_part_of_a_problem():
    own = {
        "objective": lambda x, y: y @ [1, 2, 4],
        "bounds": [(0, 3), (0, 5), (0, 7)],
        "inequalities": lambda x, y: y[0] - x[1],
        "equalities": lambda x, y: y[2] - x[0],
        "maximize": True,
        "names": ["a", "b", "c"],
        "start": [1, 2.5, 3],
        "integrality": [True, False, False],
    }
    whole = {
        "vectorized": False,
        "ties": "pessimistic",
        "follower_solver": lambda x: None if x[1] > 4 else [x[0], 1, 1],
    }
    # A new argument must be given here, so that a disguise is made to carry or refuse it.
    assert set(own) == set(signature(bl.Level).parameters)
    assert {*whole, "upper", "lower", "name", "optimum", "about"} == set(signature(bl.Problem).parameters)

    other = disguised(bl.Problem(bl.Level(**own), bl.Level(**own), **whole), 2)
    x, lower = other.upper.start, other.lower
    a = lower.names.index("a")
    assert (other.ties, lower.maximize, sorted(lower.names)) == ("pessimistic", True, own["names"])
    assert a != 0
    assert (np.flatnonzero(lower.integrality), np.ptp(lower.bounds[a]), lower.bounds[a, 0] % 1) == (a, 3, 0)
    assert (lower.inequalities(x, lower.start), lower.equalities(x, lower.start)) == pytest.approx((-1.5, 2))
    assert lower.objective(x, other.follower_solver(x)) == pytest.approx(7)
    assert [other.follower_solver(corner) is None for corner in other.upper.bounds.T].count(True) == 1


def test_a_disguised_problem_is_a_case_of_its_own_with_another_disguise_for_each_seed():
    entries = ["smd1", {"names": "smd1", "disguise": ["rescale", "shift"]}]
    plan = experiment(problems=entries, seeds=2, target=1e-4, check=False)
    assert [str(cell.case) for cell in plan.cells] == ["SMD1 (2+3)", "SMD1 shift+rescale (2+3)"]
    assert len(plan.runs) == 4
    first, second = plan.cells[1].runs.values()
    assert first.prepare().problem.upper.bounds.tolist() != second.prepare().problem.upper.bounds.tolist()
    assert RunSpec.from_data(first.to_data()) == first
    assert "disguise" not in plan.cells[0].spec.to_data()


def test_a_shifted_optimum_is_found_away_from_the_origin():
    (spec,) = experiment(disguise="shift", seeds=1, target=1e-4, check=False).runs.values()
    made = run_row(spec)
    assert made.F_error < 1e-4 < 1 < np.abs(made.x).max()
    assert made.findings[-1].startswith("Published form")


@pytest.mark.parametrize(
    ("keys", "words"), [({"disguise": ["shfit"]}, "shift"), ({"statistic": "bets"}, "best")]
)
def test_a_misspelt_choice_is_refused_with_the_right_one(keys, words):
    with pytest.raises(bl.InputError, match=words):
        experiment(**keys)


def test_best_and_worst_take_f_from_the_same_run_and_the_best_is_never_a_wrong_reply():
    quoted = {"source": "A paper", "algorithm": "bl-cma-es", "columns": ["F"]}
    published = [quoted | {"rows": {"smd1": [5]}}, quoted | {"statistic": "best", "rows": {"smd1": [1]}}]
    plan = experiment(seeds=4, published=published)
    runs = [row(2, f=7.0), row(3, f=1.0), row(4, f=5.0), row(0.5, verdict="follower-can-improve")]
    for statistic, F, f, printed in (("best", 2, 7, Figure(1)), ("worst", 4, 5, None)):
        results = results_of(replace(plan, statistic=statistic), runs)
        cell = results.cases[0], "bl-cma-es"
        assert (results.figure(*cell, "F"), results.figure(*cell, "f")) == (Figure(F), Figure(f))
        assert results.published(*cell, "F") == printed


def test_errors_are_normalised_within_a_pair_of_go_and_otherwise_among_all():
    plan = experiment(algorithms=["bl-cma-es", "go-bl-cma-es", "bide"], seeds=2)
    results = results_of(plan, [row(5, f_error=2.0), row(3)], [row(1), row(2, f_error=1.0)], [row(9), row(3)])
    assert [sample.values("normalised_error") for sample in results.samples.values()] == [
        [1 + 1, 0.5 + 0],
        [0 + 0, 0.25 + 0.5],
        [1 + 0, 0.25 + 0],
    ]


def test_the_command_prints_the_papers_best_values(capsys):
    assert command("bobp", "--stored", "--statistic", "best", "--measure", "F") == 0
    assert "-18.6786" in capsys.readouterr().out

"""The two halves of a verdict, and the tone that they earn."""

import json
from dataclasses import replace

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.cli.report import json_report, text_report
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.plots.report import report_html
from bilevel_core.runs.store.exchange import export_json, import_json
from bilevel_core.solving.assessment import assess, assess_pair
from bilevel_core.solving.driver import Run, Supervisor
from tests.support.stored_runs import saved_run


def tax(optimum=None, x_range=(0, 10), y_range=(0, 10), name="tax", maximize=True, **leader):
    sign = 1 if maximize else -1
    return bl.Problem(
        bl.Level(lambda x, y: sign * x[0] * y[0], [x_range], maximize=maximize, names=["tax"], **leader),
        bl.Level(lambda x, y: (11 - y[0] - x[0]) * y[0], [y_range], maximize=True, names=["output"]),
        optimum=None if optimum is None else {"F": optimum},
        name=name,
    )


def ended(problem, F=15.125, x=(5.5,), y=(2.75,), **changes):
    """A converged run whose check passed, unless `changes` says otherwise."""
    x, y, counts = np.array(x, float), np.array(y, float), {"upper_evaluations": 1, "lower_evaluations": 1}
    check = bl.Check(verdict=bl.Verdict.PASSED, follower_gap=0, y=y, F=F, f=0, message="Fine.", **counts)
    parts = {"stop_reason": bl.StopReason.CONVERGED, "check": check, "error": None, "violation": 0} | changes
    run = {"algorithm": "auto", "seed": 1, "seconds": 1, "findings": ()}
    trace = Trace(RunInfo.of(problem, "auto", 1))
    return bl.Result(x=x, y=y, F=F, f=0, _trace=trace, **run, **counts, **parts)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("F", "tone", "headline"),
    [
        (15.1249, "good", "Matches the stated optimum"),
        (15.13, "good", "Matches the stated optimum"),
        (15.1, "caution", "Just short of the stated optimum"),
        (5, "bad", "Far from the stated optimum"),
        (16, "caution", "Beats the stated optimum"),
    ],
)
def test_the_tone_follows_the_distance_from_an_optimum(F, tone, headline, unit, sign):
    said = assess(ended(tax(sign * unit * 15.125, maximize=sign > 0), sign * unit * F))
    assert (said.tone, said.headline) == (tone, headline)


def test_only_a_built_in_optimum_is_called_known():
    smd1 = ended(bl.get_problem("smd1"), 1e-7, x=[0, 0], y=[0, 0, 0])
    assert assess(smd1).headline == "Matches the best known value"
    assert assess(ended(tax(15.125, name="smd1"))).headline == "Matches the stated optimum"


@pytest.mark.parametrize(
    ("optimality", "bound", "tone", "headline", "words"),
    [
        ("unknown", None, "neutral", "Best found, not proved", "another x may beat"),
        ("bounded", 17, "neutral", "Best found, not proved", "gap is still 1.88, or 12.4% of F"),
        ("proved", 15.125, "good", "Proved optimal", "Yes, by proof"),
        ("infeasible", None, "bad", "No answer: proved infeasible", "it is proved"),
        ("unbounded", None, "bad", "No answer: proved unbounded", "without limit"),
    ],
)
def test_every_optimality_has_its_words(optimality, bound, tone, headline, words):
    said = assess(ended(tax(), optimality=bl.Optimality(optimality), bound=bound))
    assert (said.tone, said.headline, said.is_answer) == (tone, headline, tone != "bad")
    assert words in said.leader
    assert ("evidence, not proof" if said.is_answer else "There is no answer") in said.follower


def test_a_proof_says_when_it_contradicts_the_stated_optimum():
    said = assess(ended(tax(20), optimality=bl.Optimality.PROVED, bound=15.125))
    assert "worse than the stated optimum, 20" in said.leader


def test_an_unchecked_answer_is_not_good_even_at_the_optimum():
    said = assess(ended(tax(15.125), check=None))
    assert (said.tone, said.headline) == ("caution", "Not checked")
    assert assess(ended(tax(15.125), check=None, violation=1)).headline == "No feasible answer"


@pytest.mark.parametrize(
    ("reason", "words"),
    [
        ("stopped", "asked to stop."),
        ("lower-budget", "used up."),
        ("error", "failed."),
        ("interrupted", "interrupted"),
    ],
)
def test_the_leaders_half_says_when_a_run_was_cut_short(reason, words):
    for optimum in (None, 15.125, 20):
        assert words in assess(ended(tax(optimum), stop_reason=bl.StopReason(reason))).leader
        assert "cut short" not in assess(ended(tax(optimum))).leader


def test_a_diverged_run_is_no_answer_anywhere():
    problem = bl.Problem(
        bl.Level(lambda x, y: -x[0] - y[0], [(0, None)]), bl.Level(lambda x, y: (y[0] - 1) ** 2, [(0, 2)])
    )
    result = bl.solve(problem, seed=1)
    assert (result.stop_reason, result.optimality, result.bound) == ("diverged", "unknown", None)
    for report in (text_report(problem, result), report_html(result)):
        assert "No answer: the search diverged" in report and "The answer" not in report
    assert assess(ended(tax(15.125), stop_reason=bl.StopReason.DIVERGED)).tone == "bad"


@pytest.mark.parametrize(
    ("y", "leader", "tone", "headline"),
    [
        (2.75, {}, "neutral", "Only the reply is checked"),
        (2.78, {}, "caution", "The reply is slightly off"),
        (2.752, {"inequalities": lambda x, y: 100 * (2.751 - y[0])}, "bad", "Do not trust this answer"),
        (8, {}, "bad", "Do not trust this answer"),
        (11, {}, "bad", "Not feasible"),
    ],
)
def test_a_pasted_pair_is_judged_by_how_far_its_reply_misses(y, leader, tone, headline):
    problem, x, y = tax(15.125, **leader), np.array([5.5]), np.array([y], float)
    said = assess_pair(problem, x, y, bl.check(problem, x, y))
    assert (said.tone, said.headline) == (tone, headline)


def test_a_wrong_reply_explains_an_objective_that_beats_the_optimum():
    said = assess(ended(tax(15.125), 44, y=[8], check=bl.check(tax(), [5.5], [8])))
    assert said.tone == "bad" and "why F looks better than the stated optimum" in said.leader


def test_a_slightly_wrong_reply_does_not_soften_a_gross_miss():
    check = bl.check(tax(), [2], [4.55])
    assert assess(ended(tax(), 9.1, check=check)).headline == "The reply is slightly off"
    said = assess(ended(tax(15.125), 9.1, check=check))
    assert (said.tone, said.headline) == ("bad", "Far from the stated optimum")


@pytest.mark.parametrize(
    ("problem", "x", "y", "named"),
    [
        (tax(), 10, 0.5, "tax = 10 lies"),
        (tax(), 9.9, 0, ""),
        (tax(x_range=(0, 1)), 1, 5, ""),
        (tax(x_range=(0, 7.3)), 7.3, 2, ""),
        (tax(x_range=(-365, 1)), -365, 10, "tax = -365, output = 10 lie"),
        (tax(y_range=(0, 1e6)), 1, 1e6 - 1, "output = 1e+06 lies"),
        (tax(x_range=(0.001, None)), 0.001, 5, "tax = 0.001 lies"),
        (tax(x_range=(0.001, None)), 0.002, 5, ""),
        (tax(15.125), 10, 0.5, ""),
        (tax(20), 10, 0.5, "tax = 10 lies"),
    ],
)
def test_a_bound_that_may_be_arbitrary_is_named(problem, x, y, named):
    note = assess(ended(problem, x=[x], y=[y])).bounds_note
    assert note.partition(" on ")[0] == named


def test_a_built_in_problems_round_bounds_are_part_of_it():
    assert not assess(ended(bl.get_problem("smd1"), 200, x=[10, 10], y=[0, 0, 0])).bounds_note


def test_the_edge_of_an_implied_box_is_not_arbitrary():
    problem = tax(x_range=(0, None), inequalities=lambda x, y: x[0] - 5000)
    result = bl.solve(problem, "bl-cma-es", seed=1, budget=bl.Budget(upper=500, lower=1000), check=False)
    edge = result._trace.info.upper_bounds[:, 1]
    assert np.isfinite(edge).all()
    said = assess(replace(result, x=edge, y=np.array([10.0]), violation=0))
    assert said.bounds_note.startswith("output = 10 lies")


def test_optimality_and_bound_are_printed_and_exported():
    run = saved_run()
    assert (run.result.optimality, run.result.bound) == (bl.Optimality.UNKNOWN, None)
    bounded = replace(run, result=replace(run.result, optimality=bl.Optimality.BOUNDED, bound=-1.0))
    printed = json.loads(json_report(bounded.result))
    assert (printed["optimality"], printed["bound"]) == ("bounded", -1)
    imported = import_json(export_json(bounded).encode()).result
    assert imported.optimality is bl.Optimality.BOUNDED and imported.bound == -1


def test_a_better_reply_that_breaks_the_leaders_constraints_is_no_slight_miss():
    upper = bl.Level(lambda x, y: 100 + x[0], [(0, 1)], inequalities=lambda x, y: 10 * (y[0] - 0.9))
    problem = bl.Problem(upper, bl.Level(lambda x, y: (y[0] - 1) ** 2, [(0, 2)]))
    x, y = np.zeros(1), np.array([0.9])
    assert assess_pair(problem, x, y, bl.check(problem, x, y)).tone == "bad"


def test_the_bounds_of_a_proved_answer_are_not_said_to_put_it_in_doubt():
    note = assess(ended(tax(), x=[10], optimality=bl.Optimality.PROVED, bound=15.125)).bounds_note
    assert note.startswith("tax = 10 lies on its bound. The proof holds")


@pytest.mark.parametrize(
    ("ends", "x", "named"), [((4, 5), 5, False), ((0, 1e5), 99_999, False), ((0, 5), 5, True)]
)
def test_an_integer_is_named_only_on_its_bound_and_with_more_than_two_values(ends, x, named):
    assert bool(assess(ended(tax(x_range=ends, integrality=True), x=[x])).bounds_note) == named


def test_a_run_interrupted_in_its_check_does_not_blame_the_search():
    run, saved = Run(bl.get_problem("tp1"), "auto", seed=1), []

    class Interrupting(Supervisor):
        def wants_check_skipped(self):
            saved.append(run.so_far(bl.StopReason.INTERRUPTED))
            return True

    run.execute(Interrupting())
    reopened = import_json(export_json(replace(saved_run("tp1", "auto"), result=saved[0])).encode()).result
    assert assess(reopened).leader.endswith("The search had ended, and only the check was cut short.")

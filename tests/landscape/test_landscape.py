"""The landscape's follower solver and data, against answers worked out by hand or published."""

import json
import math
import threading

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.events import Population
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.landscape import solve_follower
from bilevel_core.landscape.jobs import Jobs
from bilevel_core.landscape.plane import plane_of
from bilevel_core.landscape.playback import Generation, generations_of, off_reaction_set
from bilevel_core.landscape.points import read_point
from bilevel_core.landscape.slices import slice_of
from bilevel_core.plots.landscape.plane import playback_figure, reply_figure
from bilevel_core.plots.landscape.slices import slice_figure
from bilevel_core.problems import get_problem
from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import example
from bilevel_core.search.base import uniform_points
from tests.support.paths import DATA

ENTRIES = json.loads((DATA / "bolib.json").read_text())["problems"]
BOLIB = {
    entry["name"]: problem_from_document({key: entry[key] for key in ("name", "upper", "lower")})
    for entry in ENTRIES
}


def gallery(key):
    """An example without its stated optimum, which the landscape must find for itself."""
    return problem_from_document({name: part for name, part in example(key).items() if name != "optimum"})


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry["name"])
def test_the_optimistic_reply_at_a_published_optimum(entry):
    problem = BOLIB[entry["name"]]
    replies = solve_follower(problem, [entry["x"]])
    assert replies.allowed[0]
    assert (replies.F[0], replies.f[0]) == pytest.approx((entry["F"], entry["f"]), rel=1e-4, abs=1e-4)
    if problem.n_upper == problem.n_lower == 1:
        assert pytest.approx(entry["F"], rel=1e-3, abs=1e-3) == plane_of(problem).best.F


def test_replies_match_a_closed_form_under_constraints():
    problem = get_problem("tp2")
    x = uniform_points(problem.upper.bounds, 300, np.random.default_rng(1))
    replies = solve_follower(problem, x)
    np.testing.assert_allclose(replies.y, np.maximum(-10, np.minimum(x - 20, (x - 10) / 2)), atol=1e-3)
    assert not replies.tied.any()


@pytest.mark.parametrize("name", ["smd3", "smd4"])
def test_a_follower_with_many_local_minima_is_solved_globally(name):
    problem = get_problem(name)
    x = uniform_points(problem.upper.bounds, 40, np.random.default_rng(1))
    np.testing.assert_allclose(solve_follower(problem, x).f, x[:, 0] ** 2, atol=1e-2)  # the next dip costs 1


def test_equalities_are_met():
    toll = np.linspace(0, 25, 26)
    paid = np.maximum(10 - toll / 2, 0)
    replies = solve_follower(gallery("toll"), toll)
    np.testing.assert_allclose(replies.y, np.column_stack([paid, 10 - paid]), atol=5e-3)


def test_ties_give_the_leaders_best_and_worst_case():
    band = solve_follower(gallery("ties"), [3.01, 4.5])
    np.testing.assert_allclose(np.hstack([band.y, band.other_y]), [[4.01, 2.01], [5, 3.5]], atol=1e-6)
    assert band.tied.all() and band.gapless.all()

    branches = solve_follower(BOLIB["MitsosBarton2006Ex317"], [-0.25, 0.5])
    assert (branches.lowest_y[0, 0], branches.highest_y[0, 0]) == pytest.approx((-0.5, 0.5), abs=1e-6)
    assert branches.tied.tolist() == [True, False] and not branches.gapless.any()

    face = solve_follower(BOLIB["ClarkWesterberg1990b"], [5])  # y1 = 4, and any y2 from 2 to 5.5
    assert (face.F[0], face.other_F[0]) == pytest.approx((-13, -6), abs=1e-3)


@pytest.mark.parametrize("name", ["tp1", "tp2"])
def test_a_valley_of_ties_is_searched_to_both_ends(name):
    """m-TP adds (u − v)² to f and u² + v² to F, so its best case is TP's F and its worst is 2 more."""
    x = uniform_points(get_problem(name).upper.bounds, 20, np.random.default_rng(1))
    plain, tied = solve_follower(get_problem(name), x), solve_follower(get_problem(f"m-{name}"), x)
    np.testing.assert_allclose([tied.F, tied.other_F], [plain.F, plain.F + 2], atol=0.05)


def test_ties_in_a_larger_follower():
    """At this size SMD6's follower has three tied variables in [−5, 10], whose squares are added to F."""
    problem = get_problem("smd6", n_upper=10, n_lower=10)
    x = np.zeros((12, 10))
    x[:, 0] = np.linspace(-5, 10, 12)
    replies = solve_follower(problem, x)
    np.testing.assert_allclose(replies.F, x[:, 0] ** 2, atol=1e-2)
    np.testing.assert_allclose(replies.other_F, replies.F + 300, atol=1e-2)


def test_the_best_case_of_ties_keeps_the_leaders_constraints():
    problem = problem_from_document(
        {
            "upper": {"variables": {"x": [0, 1]}, "minimize": "u", "subject_to": "v >= x"},
            "lower": {"variables": {"u": [-1, 1], "v": [-1, 1]}, "minimize": "(u - v)^2"},
        }
    )
    replies = solve_follower(problem, [0.2, 0.9])
    assert replies.allowed.all()
    np.testing.assert_allclose(replies.F, [0.2, 0.9], atol=1e-3)


def test_choices_without_a_reply_or_ruled_out_by_the_leader_are_marked():
    trap = solve_follower(gallery("linear-trap"), [0.9, 1, 4, 4.1])
    assert trap.solvable.tolist() == [False, True, True, False]
    np.testing.assert_allclose(trap.F, [np.nan, -7, -12, np.nan], atol=1e-6)
    gap = solve_follower(gallery("disconnected"), [1, 4, 7])
    assert gap.solvable.all() and gap.allowed.tolist() == [True, False, True]


@pytest.mark.parametrize("size", [1, 2])
def test_a_plain_function_that_raises_in_places(size):
    follower = bl.Level(
        lambda x, y: math.sqrt(x[0]) + sum((y - x[0]) ** 2),
        [(0, 1)] * size,
        inequalities=lambda x, y: y - 0.5,
    )
    problem = bl.Problem(bl.Level(lambda x, y: y[0], [(-1, 1)]), follower)
    np.testing.assert_allclose(solve_follower(problem, [-0.5, 0.3, 0.8]).F, [np.nan, 0.3, 0.5], atol=1e-5)
    assert not solve_follower(problem, [-0.5]).solvable[0]


@pytest.mark.parametrize(
    ("key", "optimum", "single"),
    [
        ("tax", (5.5, 2.75, 15.125), (10, 8, 80)),
        ("duopoly", (6, 3, 18), (6, 0, 36)),
        ("linear-trap", (4, 4, -12), (3, 6, -21)),
        ("disconnected", (6, 3, 3.25), (4.5, 2, 0)),
        ("ties", (3, 4, 2), (2, 5, 0)),
        ("no-solution", None, (0, 0, 0)),
    ],
)
def test_the_optimum_beside_a_single_decision_makers_choice(key, optimum, single):
    plane = plane_of(gallery(key))
    for point, expected in ((plane.best, optimum), (plane.single, single)):
        assert (point and (point.x, point.y, point.F)) == (expected and pytest.approx(expected, abs=1e-3))


def test_a_wrongly_stated_optimum_is_not_drawn():
    problem = problem_from_document(example("tax") | {"optimum": {"x": 2, "y": 8, "F": 16}})
    assert plane_of(problem).best.x == pytest.approx(5.5)


def test_a_slice_holds_the_other_variables_still():
    cut = slice_of(get_problem("tp1"), [1], np.array([20.0, 5.0]))
    x2 = cut.axes[0]
    np.testing.assert_allclose(cut.replies.F, 100 + (x2 - 20) ** 2 - 200 + 20 * np.clip(x2, 0, 10), atol=1e-3)
    assert x2[cut.replies.allowed].tolist() == [5]


def test_playback_marks_pairs_off_the_reaction_set():
    problem = gallery("tax")
    trace = Trace(RunInfo.of(problem, "nblea", 1))
    x, y = np.array([[1.0], [1.0], [5.0]]), np.array([[5.0], [9.0], [4.0]])
    for _ in range(3):
        trace.add(Population(x, y, -(x * y)[:, 0], np.zeros(3)), 0, 0, 0.0)
    last = generations_of(problem, trace)[-1]
    assert (last.number, last.F.tolist()) == (3, [5, 9, 20])
    assert off_reaction_set(problem, last.x, last.y).tolist() == [False, True, True]


@pytest.mark.parametrize(
    "text",
    [
        "1.5, -2e-1",
        "[1.5 −0.2]",
        "x = np.array([1.5, -.2])",
        "a=1.5; b=-0.2",
        "b = -0.2, a = 1.5",
        "1.5\t-0.2",
    ],
)
def test_a_pasted_point_is_read(text):
    assert read_point("x", text, ("a", "b")).tolist() == [1.5, -0.2]


@pytest.mark.parametrize("text", ["", "1", "1,5 2,5", "1 two", "1 nan", "1 1e999", "a=1 c=2", "1,5"])
def test_a_point_that_cannot_be_read(text):
    with pytest.raises(bl.InputError, match="x "):
        read_point("x", text, ("a",) if text == "1,5" else ("a", "b"))


def named(figure, name):
    return next(figure.select_traces(selector={"name": name}))


def test_the_slider_shows_the_followers_reply_at_each_x():
    figure = reply_figure(plane_of(gallery("linear-trap")))
    titles = {step.label: step.args[1]["annotations[0].text"] for step in figure.layout.sliders[0].steps}
    assert titles["0.5"].endswith("no feasible reply") and titles["2"].endswith("Picks 1: f = 1")
    tie = reply_figure(plane_of(gallery("ties")), start=3).layout.annotations[0].text
    assert tie.endswith("all of 2 to 4")


@pytest.mark.parametrize(
    ("problem", "pieces"),
    [
        (gallery("tax"), 1),
        (gallery("disconnected"), 2),
        (BOLIB["MitsosBarton2006Ex317"], 1),
        (BOLIB["Mirrlees1999"], 2),
    ],
)
def test_the_inducible_region_is_broken_only_at_gaps_and_jumps(problem, pieces):
    figure = reply_figure(plane_of(problem))
    drawn = np.isfinite(next(trace.y for trace in figure.data if (trace.name or "").startswith("inducible")))
    assert np.count_nonzero(np.diff(drawn.astype(int), prepend=0) == 1) == pieces


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("F", "f", "constraint", "best"),
    [
        ("1", "1", "y <= 9", 1),
        ("x + y", "sqrt(-1 - y^2)", "y <= 9", None),
        ("ln(x) + y", "y", "y >= 2", None),
        ("x + 2y", "y", "x^2 + y^2 == 1", -(5**0.5)),
        ("x^2 + sqrt(y)", "1e300 * (y - 1)^2", "x^2 + y^2 >= 0.08", 1),
    ],
)
def test_awkward_problems_are_drawn(F, f, constraint, best):
    problem = problem_from_document(
        {
            "upper": {"variables": {"x": [-1, 1]}, "minimize": F},
            "lower": {"variables": {"y": [-1, 1]}, "minimize": f, "subject_to": constraint},
        }
    )
    plane = plane_of(problem)
    assert (plane.best and plane.best.F) == (best and pytest.approx(best, abs=1e-3))
    for figure in (
        reply_figure(plane),
        reply_figure(plane, "f"),
        slice_figure(slice_of(problem, [0], np.zeros(1))),
    ):
        assert json.loads(figure.to_json())["data"]


def test_pairs_off_the_reaction_set_get_a_mark_of_their_own():
    pairs = Generation(1, np.array([[1.0], [5.0]]), np.array([[5.0], [4.0]]), np.array([5.0, 20.0]), 2)
    off = np.array([False, True])
    over_plane = playback_figure(plane_of(gallery("tax")), "F", [pairs], off)
    over_slice = slice_figure(slice_of(gallery("toll"), [0], np.zeros(1)), [pairs], off)
    assert [list(named(figure, "pair off it").y) for figure in (over_plane, over_slice)] == [[4], [20]]
    assert named(over_plane, "pair off it").marker.symbol == "x"


def test_progress_rises_to_one():
    shares = []
    solve_follower(gallery("tax"), np.linspace(0, 10, 600), shares.append)
    assert shares == sorted(shares) and len(set(shares)) > 2 and shares[-1] == 1


def endless(report):
    while True:
        report(0.5)
        threading.Event().wait(0.005)


def test_a_shared_job_ends_only_when_its_last_watcher_leaves():
    jobs = Jobs(workers=1)
    first = jobs.join("a", endless, "teacher")
    assert jobs.join("a", endless, "student") is first
    jobs.leave(first, "student")
    jobs.leave(first, "student")
    assert not first.wait(0.05) and not first.abandoned
    jobs.leave(first, "teacher")
    assert first.wait(30) and first.result is None
    again = jobs.join("a", lambda report: 7, "teacher")
    assert again.wait(30) and again.result == 7
    jobs.leave(again, "teacher")
    assert jobs.join("a", endless, "student") is again


def test_other_visitors_jobs_evict_only_finished_ones():
    jobs = Jobs(kept=1)
    running, oldest = jobs.join("a", endless, "teacher"), jobs.join(0, lambda report: 0, "student")
    assert oldest.wait(30)
    for key in (1, 2):
        assert jobs.join(key, lambda report: 1, "student").wait(30)
    assert jobs.join("a", endless, "teacher") is running and not running.abandoned
    assert jobs.join(0, lambda report: 0, "student") is not oldest
    jobs.leave(running, "teacher")


def test_a_job_that_timed_out_is_tried_again():
    jobs = Jobs(time_limit=0.01)
    assert jobs.join("a", endless, "teacher").wait(30)
    again = jobs.join("a", lambda report: 7, "student")
    assert again.wait(30) and (again.result, again.error) == (7, "")


def test_jobs_end_when_forgotten_too_slow_or_broken():
    forgotten = Jobs(patience=0.01).join("a", endless, "me")
    assert forgotten._finished.wait(30) and forgotten.abandoned
    slow = Jobs(time_limit=0.01).join("a", endless, "me")
    broken = Jobs().join("a", lambda report: 1 / 0, "me")
    assert slow.wait(30) and "needs more than" in slow.error
    assert broken.wait(30) and "ZeroDivisionError" in broken.error

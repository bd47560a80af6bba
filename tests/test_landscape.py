"""The landscape's follower solver and data, against answers worked out by hand or published."""

import json
import math
import threading
from pathlib import Path

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.events import Population
from bilevel_core.landscape import solve_follower
from bilevel_core.landscape.jobs import Jobs
from bilevel_core.landscape.plane import plane_of
from bilevel_core.landscape.playback import generations_of, off_reaction_set
from bilevel_core.landscape.points import read_point
from bilevel_core.landscape.slices import slice_of
from bilevel_core.problems import get_problem
from bilevel_core.problems.formula import problem_from_document
from bilevel_core.problems.formula.gallery import example
from bilevel_core.search.base import uniform_points
from bilevel_core.trace import RunInfo, Trace

ENTRIES = json.loads((Path(__file__).parent / "data" / "bolib.json").read_text())["problems"]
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
        assert pytest.approx(entry["F"], rel=1e-3, abs=1e-3) == plane_of(problem).optimum.F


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
    np.testing.assert_allclose(replies.y, np.column_stack([paid, 10 - paid]), atol=1e-3)


def test_ties_give_the_leaders_best_and_worst_case():
    band = solve_follower(gallery("ties"), [3.01, 4.5])
    np.testing.assert_allclose(np.hstack([band.y, band.worst_y]), [[4.01, 2.01], [5, 3.5]], atol=1e-6)
    assert band.tied.all() and band.gapless.all()

    branches = solve_follower(BOLIB["MitsosBarton2006Ex317"], [-0.25, 0.5])
    assert (branches.lowest_y[0, 0], branches.highest_y[0, 0]) == pytest.approx((-0.5, 0.5), abs=1e-6)
    assert branches.tied.tolist() == [True, False] and not branches.gapless.any()

    face = solve_follower(BOLIB["ClarkWesterberg1990b"], [5])  # y1 = 4, and any y2 from 2 to 5.5
    assert (face.F[0], face.worst_F[0]) == pytest.approx((-13, -6), abs=1e-3)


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
    for point, expected in ((plane.optimum, optimum), (plane.single, single)):
        assert (point and (point.x, point.y, point.F)) == (expected and pytest.approx(expected, abs=1e-3))


def test_a_wrongly_stated_optimum_is_not_drawn():
    problem = problem_from_document(example("tax") | {"optimum": {"x": 2, "y": 8, "F": 16}})
    assert plane_of(problem).optimum.x == pytest.approx(5.5)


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


def test_progress_rises_to_one():
    shares = []
    solve_follower(gallery("tax"), np.linspace(0, 10, 600), shares.append)
    assert shares == sorted(shares) and len(set(shares)) > 2 and shares[-1] == 1


def endless(report):
    while True:
        report(0.5)
        threading.Event().wait(0.005)


def test_jobs_are_shared_cancelled_and_started_again():
    jobs = Jobs(workers=1)
    first = jobs.get("a", endless)
    assert jobs.get("a", endless) is first and not first.wait(0.05)
    first.cancel()
    assert first.wait(30) and first.result is None
    again = jobs.get("a", lambda report: 7)
    assert again.wait(30) and again.result == 7
    again.cancel()
    assert jobs.get("a", endless) is again


def test_jobs_end_when_forgotten_too_slow_or_broken():
    forgotten = Jobs(patience=0.01).get("a", endless)
    assert forgotten._finished.wait(30) and forgotten.abandoned
    slow, broken = Jobs(time_limit=0.01).get("a", endless), Jobs().get("a", lambda report: 1 / 0)
    assert slow.wait(30) and "needs more than" in slow.error
    assert broken.wait(30) and "ZeroDivisionError" in broken.error

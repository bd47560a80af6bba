"""Landscapes of wide and open boxes, and of feasible regions that are small in their box."""

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.landscape import solve_follower
from bilevel_core.landscape.plane import plane_of
from bilevel_core.landscape.playback import off_reaction_set
from bilevel_core.landscape.slices import slice_of
from bilevel_core.landscape.window import window_of
from bilevel_core.plots.landscape.plane import reply_figure
from bilevel_core.plots.landscape.slices import slice_figure
from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import example
from tests.support.paths import DATA

OPEN = (0, None)


def case(name):
    return bl.load_problem(DATA / "cases" / f"{name}.toml")


def stated(f, y=OPEN, constraints=(), F="x + y", x=(0, 10)):
    return problem_from_document(
        {
            "upper": {"variables": {"x": x}, "minimize": F},
            "lower": {"variables": {"y": y}, "minimize": f, "subject_to": constraints},
        }
    )


def words(figure):
    return " ".join(
        [*(trace.name or "" for trace in figure.data), *(a.text for a in figure.layout.annotations)]
    )


@pytest.mark.parametrize(("name", "best"), [("bard-wide", (1, 0, 17)), ("free-linear", (2, 0, -8))])
def test_a_wide_plane_is_drawn_where_things_happen(name, best):
    plane = plane_of(case(name))
    assert (plane.best.x, plane.best.y, plane.best.F) == pytest.approx(best, abs=1e-3)
    assert plane.window.cut.all() and np.abs(plane.window.ranges).max() < 10 and not plane.too_coarse
    assert "Best found" in (said := words(reply_figure(plane))) and "optimum" not in said.lower()


@pytest.mark.parametrize(("F", "known"), [(15.125, True), (16, False), (15, False)])
def test_only_a_point_with_the_stated_F_is_called_the_optimum(F, known):
    document = example("tax") | {"optimum": {"F": F}}
    document["lower"]["variables"]["output"] = [0, 1e6]
    plane = plane_of(problem_from_document(document))
    assert pytest.approx(15.125) == plane.best.F and not plane.replies.tied.any()
    assert ("Optimum" in words(reply_figure(plane))) == known


@pytest.mark.parametrize("name", ["exp-leader", "exp-leader-wide"])
def test_a_wide_slice(name):
    cut = slice_of(case(name), [1], np.array([0, 0.9]))
    assert np.nanmin(cut.replies.F) == pytest.approx(-22.540397, abs=1e-3) and not cut.too_coarse
    assert "best on this grid" in words(slice_figure(cut))


@pytest.mark.parametrize("high", [1e9, None])
@pytest.mark.parametrize(
    ("f", "constraints", "replies"),
    [
        ("(y - x^6)^2", [], [1, 1e6]),
        ("y", ["y >= x^5"], [1, 1e5]),
        ("min((y - 1)^2, (y/1000 - x)^2 - 1)", [], [1e3, 1e4]),
        ("sqrt(y - 50x)", [], [50, 500]),
    ],
)
def test_a_reply_beyond_the_window_is_followed(f, constraints, replies, high):
    found = solve_follower(stated(f, (0, high), constraints), [1, 10])
    np.testing.assert_allclose(found.y[:, 0], replies, rtol=1e-5)
    assert not found.tied.any()


def test_a_narrow_dip_in_a_finite_box_is_found():
    problem = stated("min(y, (y - 700)^2 - 1)", (0, 1000))
    assert solve_follower(problem, [1]).y[0, 0] == pytest.approx(700)


def test_a_follower_that_runs_away_has_no_reply():
    problem = stated("(x - 5) y")
    replies = solve_follower(problem, [1, 9])
    assert replies.runs_away.tolist() == [True, False] and replies.solvable.tolist() == [False, True]
    assert off_reaction_set(problem, replies.x, np.zeros((2, 1))).tolist() == [True, False]
    assert "no best reply" in words(reply_figure(plane_of(problem), start=1))


def test_a_tie_that_leaves_the_window():
    endless = solve_follower(stated("max(x - y, 0)"), [2])
    assert endless.y[0, 0] == pytest.approx(2) and np.isnan(endless.other_F[0])
    assert solve_follower(stated("max(x - y, 0)", F="(y - 500)^2"), [2]).y[0, 0] == pytest.approx(500)


def test_a_point_that_the_window_holds_back_is_not_drawn():
    plane = plane_of(stated("(y - x)^2", F="x^2 - y"))
    assert plane.best.x == pytest.approx(0.5, abs=1e-3) and plane.dictated is None


def test_a_window_takes_in_an_answer():
    window = window_of(stated("(y - x)^2", x=OPEN))
    assert window.including(np.ones(1), np.ones(1)).ranges.tolist() == window.ranges.tolist()
    assert (window.including(np.array([900.0]), np.array([900.0])).ranges[:, 1] > 900).all()


@pytest.mark.parametrize("comparison", ["<=", "=="])
def test_a_small_feasible_region_is_zoomed_in_on(comparison):
    box, disc = (-400, 400), f"(x - 101)^2 + (y - 53)^2 {comparison} 1"
    plane = plane_of(stated("y", box, [disc], x=box))
    assert np.ptp(plane.window.ranges, axis=1).max() < 20 and not plane.too_coarse
    assert pytest.approx(154 - 2**0.5, abs=1e-3) == plane.best.F


def test_a_region_that_no_zoom_shows_is_said_to_be_too_thin():
    plane = plane_of(stated("y", (0, 10), ["0.001 <= y - 0.77x <= 0.002"]))
    assert plane.too_coarse and not plane.window.cut.any()


def test_a_slice_is_zoomed_in_on_its_few_feasible_points():
    cut = slice_of(stated("y", (0, 1), ["100 <= x <= 110"], x=(0, 800)), [0], np.zeros(1))
    assert not cut.too_coarse and 80 < cut.axes[0][0] < 100 and 110 < cut.axes[0][-1] < 130

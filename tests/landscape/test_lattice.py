"""Landscapes of problems with whole numbers, a pessimist or several followers."""

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.landscape import solve_follower
from bilevel_core.landscape.plane import plane_of
from bilevel_core.landscape.points import read_point
from bilevel_core.landscape.slices import slice_of, slice_window
from bilevel_core.plots.landscape.plane import reply_figure
from bilevel_core.plots.landscape.slices import slice_figure
from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import example
from tests.support.paths import DATA


def case(name):
    return bl.load_problem(DATA / "cases" / f"{name}.toml")


def drawn(figure, name):
    trace = next(figure.select_traces(selector={"name": name}))
    return trace.mode, {(x, y) for x, y in zip(trace.x, trace.y, strict=True) if np.isfinite(y)}


def test_moore_and_bards_lattice_stands_beside_its_labelled_relaxation():
    plane = plane_of(case("integer-both"))
    assert (plane.best.x, plane.best.y, plane.best.F) == (2, 2, -22)
    figure = reply_figure(plane)
    replies = {(1, 2), (2, 2), *((x, 1) for x in range(3, 9))}
    assert drawn(figure, "inducible region") == ("markers", replies)
    assert len(drawn(figure, "open to the follower")[1]) == 16
    assert [step.label for step in figure.layout.sliders[0].steps] == [str(x) for x in range(11)]
    labels = [note.text for note in figure.layout.annotations[2:]]
    assert labels == ["<b>Best found</b><br>F = -22", "<b>Relaxation only</b><br>F = -18"]


@pytest.mark.parametrize("top", [9, None])
def test_python_functions_of_integers_never_see_a_fraction(top):
    seen = []

    def f(x, y):
        seen.append((y == y.round()).all())
        return (y - x) ** 2

    upper = bl.Level(lambda x, y: (x - 2.2) ** 2 - y / 2, [(0, 4)])
    plane = plane_of(bl.Problem(upper, bl.Level(f, [(0, top)], integrality=True), vectorized=True))
    assert all(seen) and plane.relaxation is None
    assert (plane.best.x, plane.best.y) == (pytest.approx(2.5), 3)
    trace = next(reply_figure(plane).select_traces(lambda trace: "inducible" in (trace.name or "")))
    assert not np.nan_to_num(np.diff(trace.y)).any()


def test_a_long_range_of_integers_is_solved_exactly():
    lower = bl.Level(lambda x, y: (y - x) ** 2, [(0, 1e6)], integrality=True)
    problem = bl.Problem(bl.Level(lambda x, y: y, [(0, 1e6)]), lower, vectorized=True)
    assert solve_follower(problem, [3.2, 654321.7]).y.ravel().tolist() == [3, 654322]


@pytest.mark.parametrize("integer", [[], ["y"]])
@pytest.mark.parametrize(("ties", "best"), [("optimistic", (4, 4, -7)), ("pessimistic", (2, 0, 0))])
def test_the_star_is_on_the_leaders_own_case_of_ties(ties, best, integer):
    upper = {"variables": {"x": [0, 5]}, "minimize": "(x - 2)^2 / 4 - 2*y"}
    lower = {"variables": {"y": [0, 4]}, "minimize": "max(y - x, 0)", "integer": integer}
    plane = plane_of(problem_from_document({"ties": ties, "upper": upper, "lower": lower}))
    assert (plane.best.x, plane.best.y, plane.best.F) == pytest.approx(best, abs=1e-4)
    own = "worst" if ties == "pessimistic" else "best"
    assert drawn(reply_figure(plane), f"inducible region, {own} case")[1]


def test_a_pessimist_may_go_only_where_every_tie_meets_its_constraints():
    upper = {"variables": {"x": [0, 5]}, "minimize": "-x - y", "subject_to": ["y <= 3"]}
    lower = {"variables": {"y": [0, 4]}, "minimize": "max(y - x, 0)"}
    problem = problem_from_document({"ties": "pessimistic", "upper": upper, "lower": lower})
    assert solve_follower(problem, [2.9, 3.1]).allowed.tolist() == [True, False]


def test_a_slice_over_binary_choices_has_a_cell_for_each():
    cut = slice_of(case("taxi-interdiction"), [0, 1], np.ones(4))
    assert np.nan_to_num(cut.replies.F).tolist() == [0, 14, 14, 9]
    assert slice_figure(cut).data[0].type == "heatmap"
    assert slice_window(cut.problem).promising.sum() >= 3


def test_a_game_is_not_drawn_as_if_its_followers_cooperated():
    with pytest.raises(bl.InputError, match=r"not drawn.*equilibrium"):
        solve_follower(case("cournot-followers"), [6])


def test_a_larger_pessimist_is_drawn_unless_ties_may_break_its_constraints():
    document = example("pessimist")

    def limited(constraint):
        return problem_from_document({**document, "upper": {**document["upper"], "subject_to": [constraint]}})

    replies = solve_follower(limited("order <= 9"), [5, 8])
    assert [*replies.F, *replies.other_F] == pytest.approx([12.5, 8, 27.5, 32], abs=0.01)
    with pytest.raises(bl.InputError, match=r"not drawn.*every tie"):
        solve_follower(limited("late <= 4"), [5])


@pytest.mark.parametrize("name", ["cournot-followers", "integer-both"])
def test_find_groups_refuses_games_and_integers(name):
    with pytest.raises(bl.InputError, match="does not take"):
        bl.find_groups(case(name))


NAMES = "buy[rye bread,1]", "buy[cake,1]"


@pytest.mark.parametrize(
    "text",
    ["buy[cake, 1] = 4; buy[rye bread,1] = 2", "{'buy[rye bread,1]': 2, 'buy[cake,1]': 4.0}", "y=[2, 4]"],
)
def test_indexed_names_are_read(text):
    assert read_point("y", text, NAMES).tolist() == [2, 4]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("buy[cake,2]=1", r"no variable 'buy\[cake,2\]'"),
        ("buy[cake,1]=1", r"no value for buy\[rye bread,1\]"),
    ],
)
def test_a_wrong_or_missing_name_is_named(text, fault):
    with pytest.raises(bl.InputError, match=fault):
        read_point("y", text, NAMES)

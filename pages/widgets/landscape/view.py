"""The landscape view of any problem, with a run's pairs playing over it."""

import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from bilevel_core.arrays import Mask, Vector
from bilevel_core.errors import counted
from bilevel_core.landscape.lattice import whole_of, why_not_drawn
from bilevel_core.landscape.plane import Plane, plane_of, plane_window
from bilevel_core.landscape.playback import Generation, generations_of, off_reaction_set
from bilevel_core.landscape.probe import Report, effort
from bilevel_core.landscape.slices import slice_of, slice_window
from bilevel_core.landscape.window import Window
from bilevel_core.plots.landscape.parts import cases, matters_to_leader
from bilevel_core.plots.landscape.plane import playback_figure, reply_figure
from bilevel_core.plots.landscape.slices import MOST_REPLY_CURVES, slice_figure
from bilevel_core.plots.replay import Frame, Panel, Replay
from bilevel_core.problem import Problem, variable_names
from bilevel_core.result import Result
from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.spec import ProblemSpec
from bilevel_core.stopping import StopReason
from pages.widgets import fields
from pages.widgets.chart import chart
from pages.widgets.landscape.check import show_answer_check
from pages.widgets.landscape.work import awaited, started
from pages.widgets.pickers import control_row
from pages.widgets.replay import show_replay
from pages.widgets.running import keep_drawing
from pages.widgets.text import as_tags, errors_shown, literal

_SOLVING = "Solving the follower's problem across the leader's choices"
_PESSIMIST = " This leader expects the worst of the follower's ties, as far as the search finds them."
_CONTOURS = {"F": "Leader's F", "f": "Follower's f"}
_ANCHORS = {
    1: "the known optimum",
    2: "the run's answer",
    3: "the middle of the box",
    4: "a promising choice",
}
_JUDGING_SECONDS, _BUSY_JUDGING_SECONDS = 2.0, 0.25  # for one frame's pairs; longer holds the page up
_BESIDE = 1.5  # a picture's width over that of what is beside it: wider stretches the landscape
_NO_SECOND = -1
_PLANE_HEIGHT = 400  # leaves the slider on a 720-pixel screen

Overlay = Callable[[Sequence[Generation], Mask | None], go.Figure]


def show_landscape(spec: ProblemSpec, run: WatchedRun | None) -> None:
    """`run`, if given, must be on this problem."""
    with errors_shown():
        problem, key = spec.build(), json.dumps(asdict(spec))
        current_limits().require_size(problem)
        with st.container(gap="xsmall"):
            show = _show_plane if problem.n_upper == problem.n_lower == 1 else _show_slice
            if reason := why_not_drawn(problem):
                st.info(reason, icon=":material/visibility_off:")
            else:
                show(problem, key, run)
        show_answer_check(problem, key)


def _show_plane(problem: Problem, key: str, run: WatchedRun | None) -> None:
    with control_row():
        contours = fields.tabs("Contours", "contours", _CONTOURS)
        playing = run is not None and fields.switch("Show the run", "playback", True)
    if (window := _window(key, partial(plane_window, problem), run)) is None:
        return
    view = key, window.ranges.tolist()
    plane = awaited("landscape", str(view), partial(plane_of, problem, window=window), _SOLVING)
    if plane is None:
        return
    reading = (
        f"Stronger colour is better for the {'leader' if contours == 'F' else 'follower'}. "
        "The reaction set is the follower's best reply to each choice; "
        "the inducible region is the part open to the leader."
    )
    if plane.relaxation:
        reading += " The dashed relaxation allows fractions, and is **not** this problem."
    reading += _PESSIMIST * (problem.ties == "pessimistic") + _part_shown(problem, plane.window, (0, 1))
    if plane.too_coarse and not whole_of(problem).all():
        reading += " **The feasible region is too thin for this grid to show.**"
    if run and playing:
        _play(problem, window, run, partial(playback_figure, plane, contours), reading, view[1])
    else:
        chart(_reply_figure(str(view), contours, plane), "landscape", reading, view=view)
    if plane.best is None:
        st.warning(_why_no_solution(plane), icon=":material/block:")


def _window(key: str, find: Callable[[Report], Window], run: WatchedRun | None) -> Window | None:
    window = awaited("window", key, find, "Finding where things happen")
    if window and (result := _answer_of(run)) and result.feasible:
        return window.including(result.x, result.y)
    return window


def _answer_of(run: WatchedRun | None) -> Result | None:
    """An answer that ran away is too far out to draw."""
    return run.result if run and run.result and run.result.stop_reason is not StopReason.DIVERGED else None


def _part_shown(problem: Problem, window: Window, variables: Sequence[int]) -> str:
    names = [name for level in variable_names(problem) for name in level]
    ranges = [
        f"{literal(names[row])} from {window.ranges[row, 0]:.4g} to {window.ranges[row, 1]:.4g}"
        for row in variables
        if window.cut[row]
    ]
    return f" **Only part of the box is shown:** {' and '.join(ranges)}." if ranges else ""


@st.cache_resource(max_entries=16, show_spinner=False)
def _reply_figure(key: str, contours: str, _plane: Plane) -> go.Figure:
    return reply_figure(_plane, contours, height=_PLANE_HEIGHT)


def _why_no_solution(plane: Plane) -> str:
    if not plane.replies.solvable.any():
        kind = "best" if plane.replies.runs_away.any() else "feasible"
        return f"No solution was found: the follower has no {kind} reply to any choice that was tried."
    if whole_of(plane.problem).any() or plane.problem.ties == "pessimistic":
        return "No solution was found: at each choice tried, a best reply breaks the leader's constraints."
    if plane.single is None:
        return "No solution was found: no pair that was tried meets both levels' constraints."
    if plane.too_coarse:
        return "No solution was found on this grid. One may lie between its points."
    return (
        "No solution was found. Some pairs meet every constraint, "
        "but each of the follower's best replies breaks one of the leader's."
    )


def _show_slice(problem: Problem, key: str, run: WatchedRun | None) -> None:
    controls = control_row()
    with controls:
        variables = _pick_variables(problem)
    if (window := _window(key, partial(slice_window, problem), run)) is None:
        return
    with controls:
        anchor = _pick_anchor(problem, window, run, variables)
        playing = run is not None and fields.switch("Show the run", "playback", True)
    request = "Compute the landscape" if effort(problem) == "heavy" else ""
    work = partial(slice_of, problem, variables, anchor, window=window)
    view = key, variables, window.ranges.tobytes()
    cut = awaited("landscape", (view, anchor.tobytes()), work, _SOLVING, on_request=request)
    if cut is None:
        return
    opposite = False
    if len(variables) == 2 and matters_to_leader(cut.replies).any():
        with controls:
            opposite = fields.switch(f"{cases(problem)[1].capitalize()} of ties", "worst")
    if len(variables) == 2:
        reading = "F once the follower has replied, solved at each point. Yellow is better for the leader."
    else:
        some = f" (its first {MOST_REPLY_CURVES} variables)" * (problem.n_lower > MOST_REPLY_CURVES)
        reading = f"Above, F once the follower has replied; below, that reply{some}. A gap means it has none."
    reading += _PESSIMIST * (problem.ties == "pessimistic") + _part_shown(problem, cut.window, variables)
    if cut.too_coarse:
        found = f"{cut.replies.allowed.sum()} of this grid's {len(cut.replies.x)} points"
        reading += f" **The feasible region cannot be shown:** it holds {found}."
    if run and playing:
        if len(variables) < problem.n_upper:
            reading += " Pairs are projected: their other leader variables differ from the slice's."
        _play(
            problem,
            window,
            run,
            partial(slice_figure, cut, opposite=opposite),
            reading,
            view,
            (opposite, anchor),
        )
    else:
        with st.columns([_BESIDE, 1])[0]:
            chart(slice_figure(cut, opposite=opposite), "landscape", reading, view=view)


def _pick_variables(problem: Problem) -> tuple[int, ...]:
    if problem.n_upper == 1:
        return (0,)
    names = dict(enumerate(variable_names(problem)[0], 1))
    first = fields.choice("Across", "across", names, 1, drop_stale=True, width=130)
    others = {number: name for number, name in names.items() if number != first}
    default = min(others) if effort(problem) == "light" else _NO_SECOND
    second = fields.choice("Up", "up", {_NO_SECOND: "nothing"} | others, default, drop_stale=True, width=130)
    return (first - 1,) if second == _NO_SECOND else (first - 1, second - 1)


def _pick_anchor(
    problem: Problem, window: Window, run: WatchedRun | None, variables: tuple[int, ...]
) -> Vector:
    """The x through which the slice passes."""
    anchors: dict[int, Vector] = {}
    if problem.optimum and problem.optimum.x is not None:
        anchors[1] = problem.optimum.x
    if result := _answer_of(run):
        anchors[2] = result.x
    if window.promising is not None:
        anchors[4] = window.promising
    anchors[3] = np.mean(window.x, axis=1)
    default = next(iter(anchors))
    if len(variables) == problem.n_upper:
        return anchors[default]
    labels = {number: _ANCHORS[number] for number in anchors}
    if window.cut[: problem.n_upper].any():
        labels[3] = "the middle of the view"
    return anchors[
        fields.choice("Hold the others at", "through", labels, default, drop_stale=True, width=200)
    ]


def _play(
    problem: Problem,
    window: Window,
    run: WatchedRun,
    overlay: Overlay,
    reading: str,
    view: object,
    more: object = None,
) -> None:
    """`more` is whatever else `overlay` depends on."""

    def judging(shown: Generation) -> tuple[Hashable, Callable[[Report], Mask]]:
        key = run.id, shown.number, shown.x.tobytes(), shown.y.tobytes()
        return key, partial(off_reaction_set, problem, shown.x, shown.y, window=window.y)

    def draw() -> None:
        generations = generations_of(problem, run.trace)
        if not generations:
            st.caption("The run has evaluated no pair yet.")
            return
        numbers, place = [generation.number for generation in generations], st.container()
        doing = "Solving the follower's problem for these pairs"
        last = None if run.busy else awaited("last pairs", *judging(generations[-1]), doing)

        def frame(number: int) -> Frame:
            index = numbers.index(number)
            if number == numbers[-1] and not run.busy:
                off = last
            else:
                job = started("pairs", *judging(generations[index]))
                off = (
                    job.result if job.wait(_BUSY_JUDGING_SECONDS if run.busy else _JUDGING_SECONDS) else None
                )
            words = as_tags(f"{_tally(generations[index], off)} {reading}")
            picture = Panel("landscape-run", overlay(generations[: index + 1], off), width=_BESIDE)
            return Frame([[picture, Panel("landscape-reading", words=words)]])

        with place:  # above the progress bar, which comes and goes
            replay = Replay("Generation", numbers, frame)
            show_replay(replay, "landscape", [run], view=view, content=(reading, more, last is None))

    with st.container(gap="xxsmall"):
        keep_drawing([run], draw)


def _tally(generation: Generation, off: Mask | None) -> str:
    count = len(generation.F)
    pairs = counted(count, "pair")
    if count < generation.evaluated:
        pairs += f" shown (of {generation.evaluated})"
    judged = ", not judged" if off is None else f", {off.sum()} off the reaction set"
    return f"**{pairs}{judged}.**"

"""The landscape view of any problem, with a run's pairs playing over it."""

import json
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np
import plotly.graph_objects as go
import streamlit as st

from bilevel_core.arrays import Mask, Vector
from bilevel_core.errors import counted
from bilevel_core.landscape.plane import Plane, plane_of
from bilevel_core.landscape.playback import Generation, generations_of, off_reaction_set
from bilevel_core.landscape.probe import effort
from bilevel_core.landscape.slices import slice_of
from bilevel_core.plots.landscape.parts import matters_to_leader
from bilevel_core.plots.landscape.plane import playback_figure, reply_figure
from bilevel_core.plots.landscape.slices import MOST_REPLY_CURVES, slice_figure
from bilevel_core.problem import Problem, variable_names
from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.spec import ProblemSpec
from pages.widgets import fields
from pages.widgets.chart import chart
from pages.widgets.landscape.check import show_answer_check
from pages.widgets.landscape.work import awaited, started
from pages.widgets.pickers import control_row
from pages.widgets.replay import replay_slider
from pages.widgets.running import keep_drawing
from pages.widgets.text import errors_shown

_SOLVING = "Solving the follower's problem across the leader's choices"
_CONTOURS = {"F": "Leader's F", "f": "Follower's f"}
_ANCHORS = {1: "the known optimum", 2: "the run's answer", 3: "the middle of the box"}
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
            show(problem, key, run)
        show_answer_check(problem, key)


def _show_plane(problem: Problem, key: str, run: WatchedRun | None) -> None:
    with control_row():
        contours = fields.tabs("Contours", "contours", _CONTOURS)
        playing = run is not None and fields.switch("Show the run", "playback", True)
    plane = awaited("landscape", key, partial(plane_of, problem), _SOLVING)
    if plane is None:
        return
    reading = (
        f"Stronger colour is better for the {'leader' if contours == 'F' else 'follower'}. "
        "The reaction set is the follower's best reply to each choice; "
        "the inducible region is the part open to the leader."
    )
    view = problem.upper.bounds.tolist(), problem.lower.bounds.tolist()
    if run and playing:
        _play(problem, run, partial(playback_figure, plane, contours), reading, view)
    else:
        chart(_reply_figure(key, contours, plane), "landscape", reading, view=key)
    if plane.optimum is None:
        st.warning(_why_no_solution(plane), icon=":material/block:")


@st.cache_resource(max_entries=16, show_spinner=False)
def _reply_figure(key: str, contours: str, _plane: Plane) -> go.Figure:
    return reply_figure(_plane, contours, height=_PLANE_HEIGHT)


def _why_no_solution(plane: Plane) -> str:
    if not plane.replies.solvable.any():
        return "No solution was found: the follower has no feasible reply to any choice that was tried."
    if plane.single is None:
        return "No solution was found: no pair that was tried meets both levels' constraints."
    return (
        "No solution was found. Some pairs meet every constraint, "
        "but each of the follower's best replies breaks one of the leader's."
    )


def _show_slice(problem: Problem, key: str, run: WatchedRun | None) -> None:
    controls = control_row()
    with controls:
        variables = _pick_variables(problem)
        anchor = _pick_anchor(problem, run, variables)
        playing = run is not None and fields.switch("Show the run", "playback", True)
    request = "Compute the landscape" if effort(problem) == "heavy" else ""
    work = partial(slice_of, problem, variables, anchor)
    cut = awaited("landscape", (key, variables, anchor.tobytes()), work, _SOLVING, on_request=request)
    if cut is None:
        return
    worst = False
    if len(variables) == 2 and matters_to_leader(cut.replies).any():
        with controls:
            worst = fields.switch("Worst case of ties", "worst")
    if len(variables) == 2:
        reading = "F once the follower has replied, solved at each point. Yellow is best for the leader."
    else:
        some = f" (its first {MOST_REPLY_CURVES} variables)" * (problem.n_lower > MOST_REPLY_CURVES)
        reading = f"Above, F once the follower has replied; below, that reply{some}. A gap means it has none."
    if run and playing:
        if len(variables) < problem.n_upper:
            reading += " Pairs are projected: their other leader variables differ from the slice's."
        _play(problem, run, partial(slice_figure, cut, worst=worst), reading, (key, variables))
    else:
        chart(slice_figure(cut, worst=worst), "landscape", reading, view=(key, variables))


def _pick_variables(problem: Problem) -> tuple[int, ...]:
    if problem.n_upper == 1:
        return (0,)
    names = dict(enumerate(variable_names(problem)[0], 1))
    first = fields.choice("Across", "across", names, 1, drop_stale=True, width=130)
    others = {number: name for number, name in names.items() if number != first}
    default = min(others) if effort(problem) == "light" else _NO_SECOND
    second = fields.choice("Up", "up", {_NO_SECOND: "nothing"} | others, default, drop_stale=True, width=130)
    return (first - 1,) if second == _NO_SECOND else (first - 1, second - 1)


def _pick_anchor(problem: Problem, run: WatchedRun | None, variables: tuple[int, ...]) -> Vector:
    """The x through which the slice passes."""
    anchors: dict[int, Vector] = {}
    if problem.optimum and problem.optimum.x is not None:
        anchors[1] = problem.optimum.x
    if run and run.result:
        anchors[2] = run.result.x
    anchors[3] = np.mean(problem.upper.bounds, axis=1)
    default = next(iter(anchors))
    if len(variables) == problem.n_upper:
        return anchors[default]
    labels = {number: _ANCHORS[number] for number in anchors}
    return anchors[
        fields.choice("Hold the others at", "through", labels, default, drop_stale=True, width=200)
    ]


def _play(problem: Problem, run: WatchedRun, overlay: Overlay, reading: str, view: object) -> None:
    def draw() -> None:
        generations = generations_of(problem, run.trace)
        if not generations:
            st.caption("The run has evaluated no pair yet.")
            return
        index = replay_slider(
            "Generation", [generation.number for generation in generations], name="landscape"
        )
        shown, place = generations[index], st.container()
        key = run.id, shown.number, shown.x.tobytes(), shown.y.tobytes()
        work = partial(off_reaction_set, problem, shown.x, shown.y)
        if run.busy:  # the next poll comes anyway
            job = started("pairs", key, work)
            off = job.result if job.wait(0.25) else None
        else:
            off = awaited("pairs", key, work, "Solving the follower's problem for these pairs")
        figure = overlay(generations[: index + 1], off)
        with place:  # above the progress bar, which comes and goes
            chart(figure, "landscape-run", f"{_tally(shown, off)} {reading}", view=view)

    with st.container(gap="xxsmall"):
        keep_drawing([run], draw)


def _tally(generation: Generation, off: Mask | None) -> str:
    count = len(generation.F)
    pairs = counted(count, "pair")
    if count < generation.evaluated:
        pairs += f" shown (of {generation.evaluated})"
    judged = "" if off is None else f", {off.sum()} off the reaction set"
    return f"**Generation {generation.number}: {pairs}{judged}.**"

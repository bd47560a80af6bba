"""Starts a page's runs, controls them, and redraws while they go."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label, get_algorithm
from bilevel_core.errors import InputError
from bilevel_core.events import Best
from bilevel_core.runs.live import LiveRun, State, WatchedRun
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.settings import options_of
from bilevel_core.stopping import StopReason
from pages.widgets import memory
from pages.widgets.pickers import DEFAULT_PACE, PACES
from pages.widgets.server import manager, visitor
from pages.widgets.text import errors_shown, literal, show_error

POLL_SECONDS = 0.5
_INTERVALS = dict.fromkeys((State.RUNNING, State.STOPPING, State.CHECKING), POLL_SECONDS) | {
    State.QUEUED: 2.0
}
_BUTTONS = ("run", "pause", "step", "stop", "skip")
_MOST_RUNS_IN_A_LINK = 8
_EARLIER_RUNS_KEPT = 30


def page_runs() -> list[WatchedRun]:
    """The runs that this page shows: those named in its URL."""
    named = dict.fromkeys((memory.recall("run") or "").split(","))
    ids = [run_id for run_id in named if run_id][:_MOST_RUNS_IN_A_LINK]
    with errors_shown():
        runs = [run for run_id in ids if (run := manager().find(run_id))]
        if len(runs) < len(ids):
            st.toast("A run in this link no longer exists. Its settings are kept.", icon=":material/info:")
            memory.remember("run", ",".join(run.id for run in runs) or None)
        return runs
    return []


def started_runs() -> list[tuple[str, ProblemSpec]]:
    """The id and problem of the runs that this visitor has lately started, oldest first."""
    started: list[tuple[str, ProblemSpec]] = st.session_state.setdefault("started runs", [])
    return started


def with_algorithm(spec: RunSpec, algorithm: str) -> RunSpec:
    """The same run by another algorithm, which gets those of the options that it has too."""
    with errors_shown(stop=True):  # an installed algorithm may fail to load
        known = {option.name for option in options_of(get_algorithm(algorithm).settings)}
    options = {name: value for name, value in spec.options.items() if name in known}
    return replace(spec, algorithm=algorithm, options=options)


def run_buttons(specs: Sequence[RunSpec], *, autostart: bool = False, label: str = "Run") -> list[WatchedRun]:
    """Run, Pause or Resume, Step and Stop for the page's runs, which it returns.

    Run starts `specs` in place of those runs. So does a link with `start=1`, and with `autostart` the first
    visit to a page that has none. With no specs, Run is disabled.
    """
    # The buttons act through their stored state, so that they can be drawn as they are afterwards.
    pressed = next((name for name in _BUTTONS if st.session_state.get(_key(name))), "")
    runs = page_runs()
    going = _controllable(runs)
    first_visit = autostart and not runs and not st.session_state.get(_key("visited"))
    st.session_state[_key("visited")] = True
    linked = memory.recall("start") is not None
    memory.remember("start", None)
    pace = PACES.get(memory.recall("speed") or DEFAULT_PACE, 0.0)

    refusal = ""
    if specs and (pressed == "run" or linked or first_visit or (pressed == "step" and not going)):
        try:
            runs = _start(specs, going, pace, stepping=pressed == "step")
        except InputError as error:
            refusal = str(error)
    else:
        _control(going, pressed)
    st.session_state[_key("states")] = _outline(runs)
    going = _controllable(runs)
    checking = [run for run in _own(runs) if run.state in (State.STOPPING, State.CHECKING)]
    if pressed == "skip":
        for run in checking:
            run.skip_check()
    for run in going:
        run.pace = pace

    paused = bool(going) and all(run.state is State.PAUSED for run in going)
    with st.container(horizontal=True, gap="xsmall", width="content"):
        st.button(label, key=_key("run"), type="primary", icon=":material/play_arrow:", disabled=not specs)
        st.button(
            "Resume" if paused else "Pause",
            key=_key("pause"),
            icon=":material/resume:" if paused else ":material/pause:",
            disabled=not going,
        )
        st.button("Step", key=_key("step"), icon=":material/skip_next:", disabled=not (going or specs))
        if checking and not going:
            st.button("Skip check", key=_key("skip"))
        else:
            st.button("Stop", key=_key("stop"), icon=":material/stop:", disabled=not going)
    if refusal:
        with st.container(width=2000):  # a line of its own in a row of controls
            show_error(refusal)
    return runs


def keep_drawing(runs: Sequence[WatchedRun], draw: Callable[[], None]) -> None:
    """Call `draw` now, and again twice a second while a run is busy."""
    outline = st.session_state.pop(_key("states"), None) or _outline(runs)
    intervals = [_INTERVALS[state] for state in outline if state in _INTERVALS]
    if manager().crowded:
        intervals = [2 * interval for interval in intervals]  # drawing takes the time that the queue needs

    @st.fragment(run_every=min(intervals, default=None))
    def redraw() -> None:
        manager().give_way(clicked=False)
        for run in runs:
            if isinstance(run, LiveRun):
                run.mark_seen()
        draw()
        if _outline(runs) != outline:
            st.rerun()  # the buttons, and whether to poll, have changed

    redraw()


def show_status(runs: Sequence[WatchedRun], labels: Sequence[str] = (), key: str = "") -> None:
    """One line per run: its state or place in the queue, and its cost. Call it from `draw`."""
    labels = labels or [literal(algorithm_label(run.spec.algorithm)) for run in runs]
    with st.container(horizontal=True, gap="medium", key=key or f"status-{len(runs)}"):
        for run, label in zip(runs, labels, strict=True):
            upper, lower = run.evaluations
            cost = f"{upper:,} leader and {lower:,} follower evaluations"
            if len(runs) > 1:
                cost = f"{upper + lower:,} evaluations"
            st.markdown(f"{_badge(run)} **{label}** · {cost}", width="content")


def _badge(run: WatchedRun) -> str:
    if isinstance(run, LiveRun) and run.state is State.QUEUED and (place := run.queue_position):
        return f":orange-badge[:material/hourglass_top: Queued: number {place} in line]"
    if run.result and run.result.error:
        return ":red-badge[:material/error: Ended by an error]"
    if run.result and run.result.stop_reason in (StopReason.INTERRUPTED, StopReason.HUNG):
        return f":orange-badge[:material/power_off: {run.result.stop_reason.capitalize()}]"
    return {
        State.PAUSED: ":orange-badge[:material/pause: Paused]",
        State.STOPPING: ":orange-badge[:material/stop: Stopping]",
        State.CHECKING: ":violet-badge[:material/fact_check: Checking the answer]",
        State.FINISHED: ":gray-badge[:material/flag: Finished]",
        State.FAILED: ":red-badge[:material/error: No result]",
    }.get(run.state, ":blue-badge[:material/autorenew: Running]")


def _start(specs: Sequence[RunSpec], going: list[LiveRun], pace: float, stepping: bool) -> list[WatchedRun]:
    started = manager().start(
        specs, visitor(), memory.current_page(), pace=pace, stepping=stepping, replacing=going
    )
    memory.remember("run", ",".join(run.id for run in started))
    started_runs().extend((run.id, run.spec.problem) for run in started)
    del started_runs()[:-_EARLIER_RUNS_KEPT]
    _briefly_await(lambda: started[0].state is not State.RUNNING or started[0].trace.latest(Best) is not None)
    return list(started)


def _control(going: list[LiveRun], pressed: str) -> None:
    paused = all(run.state is State.PAUSED for run in going)
    for run in going:
        actions = {"pause": run.resume if paused else run.pause, "step": run.step, "stop": run.stop}
        if pressed in actions:
            actions[pressed]()
    if pressed == "step":
        _briefly_await(lambda: not any(run.busy for run in going))
    elif pressed == "stop":
        _briefly_await(lambda: not any(run.state is State.STOPPING for run in going))


def _own(runs: Sequence[WatchedRun]) -> list[LiveRun]:
    return [run for run in runs if isinstance(run, LiveRun) and run.owner == visitor()]


def _controllable(runs: Sequence[WatchedRun]) -> list[LiveRun]:
    return [run for run in _own(runs) if run.under_way]


def _outline(runs: Sequence[WatchedRun]) -> list[State]:
    return [run.state for run in runs]


def _briefly_await(ready: Callable[[], bool]) -> None:
    """What takes only a moment should show in this rerun, not after the next poll."""
    deadline = time.monotonic() + 0.25
    while not ready() and time.monotonic() < deadline:
        time.sleep(0.005)


def _key(name: str) -> str:
    return f"{name}-{memory.current_page().replace(' ', '-')}"

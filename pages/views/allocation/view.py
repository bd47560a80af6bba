"""The charts of the Allocation page."""

from bisect import bisect_right
from collections.abc import Sequence

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label
from bilevel_core.events import Population
from bilevel_core.events.allocation import Allocation, Roulette
from bilevel_core.events.trace import Record
from bilevel_core.plots.allocation.generation import (
    dots_figure,
    probability_figure,
    waste_figure,
    wasted_share,
)
from bilevel_core.plots.allocation.task import hungriest_task
from bilevel_core.runs.live import WatchedRun
from pages.views.allocation.story import task_story
from pages.widgets.answer import show_verdicts
from pages.widgets.chart import chart
from pages.widgets.convergence import show_objective
from pages.widgets.replay_slider import hold_replay, replay_slider

_KEY = (
    "A row is one leader sample's follower search, and a dot one step of it. "
    "●★ survived selection · ○ wasted · ▼ borrowed from a neighbour · **|** finished"
)
_LEAST_FED = -1


def show_allocation(runs: Sequence[WatchedRun]) -> None:
    crashed = any(run.result and run.result.error for run in runs)
    above = st.container()
    _show_generations(runs)
    with above if crashed else st.container():  # an error must not hide below the charts
        show_verdicts(runs, [f"**{algorithm_label(run.spec.algorithm)}**" * run.ended for run in runs])


def _show_generations(runs: Sequence[WatchedRun]) -> None:
    histories = [run.trace.records(Allocation) for run in runs]
    generations = _generations(runs, histories)
    if not generations:
        if all(run.ended for run in runs):
            st.info("No generation was completed, so there is no allocation to show.", icon=":material/info:")
        else:
            st.info("The first generation is under way.", icon=":material/hourglass_top:")
        return
    generation = generations[replay_slider("Generation", [number + 1 for number in generations])]
    shown = [_at(history, generation) for history in histories]
    width = max(len(record.event.executed) for record in shown if record)

    with st.container(gap="xxsmall"):
        for number, column in enumerate(st.columns(len(runs))):
            with column, st.container(gap="xxsmall"):
                _show_dots(runs[number], shown[number], generation, width, f"dots-{number}")
        st.caption(_KEY)
    for run, record in zip(runs, shown, strict=True):
        if record and (roulette := record.event.roulette):
            _show_reasons(run, record, roulette, racing=run.busy and generation == generations[-1])
            break

    traces = [run.trace for run in runs]
    curves, waste = st.columns(2, gap="medium")
    with curves:
        show_objective(traces)
    with waste:
        how = "Solid: spent on tasks that survived. Hatched: wasted. Refining the best pair is not counted."
        chart(waste_figure(traces), "waste", how)


def _generations(runs: Sequence[WatchedRun], histories: list[list[Record[Allocation]]]) -> list[int]:
    """Those of the slowest run that is still going, so that all show the same one; then of the longest."""
    numbers = [[record.index for record in history] for history in histories]
    going = [own for run, own in zip(runs, numbers, strict=True) if own and not run.ended]
    return min(going, key=lambda own: own[-1]) if going else max(numbers, key=lambda own: own[-1:])


def _at(history: list[Record[Allocation]], generation: int) -> Record[Allocation] | None:
    """The latest kept generation up to this one."""
    position = bisect_right(history, generation, key=lambda record: record.index)
    return history[position - 1] if position else None


def _show_dots(
    run: WatchedRun, record: Record[Allocation] | None, generation: int, width: int, name: str
) -> None:
    label = algorithm_label(run.spec.algorithm)
    if record is None:
        st.markdown(f"**{label}** · no generation yet")
        return
    event = record.event
    when = "" if record.index == generation else f" · generation {record.index + 1}"
    st.markdown(f"**{label}** · {wasted_share(event):.0%} wasted so far{when}")
    task = _task_of(run, event) if event.roulette else None
    figure = dots_figure(event, run.spec.algorithm, executions=width, legend=False, selected=task)
    clicked = chart(figure, name, "", clickable=True)
    if clicked and task is not None and isinstance(row := clicked.get("y"), int | float):
        _pick(run, min(max(round(row), 1), len(event.finished)) - 1)
        st.rerun()


def _picked(run: WatchedRun) -> int:
    return int(st.session_state.get(f"task:{run.id}", _LEAST_FED))


def _pick(run: WatchedRun, task: int) -> None:
    st.session_state[f"task:{run.id}"] = task
    if task != _LEAST_FED:
        hold_replay()  # the next generation has other tasks


def _task_of(run: WatchedRun, allocation: Allocation) -> int:
    return hungriest_task(allocation) if _picked(run) == _LEAST_FED else _picked(run)


def _show_picker(run: WatchedRun, count: int) -> None:
    """The list follows clicks on the dots, and stays as it is while the generations go by."""
    key = f"task:{run.id}:{_picked(run)}"
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.markdown("Click a DRC dot, or explain", width="content")
        st.selectbox(
            "Task",
            range(_LEAST_FED, count),
            _picked(run) - _LEAST_FED,
            format_func=lambda task: "the least fed task" if task == _LEAST_FED else f"task {task + 1}",
            key=key,
            on_change=lambda: _pick(run, st.session_state[key]),
            label_visibility="collapsed",
            width=165,
        )


def _show_reasons(run: WatchedRun, record: Record[Allocation], roulette: Roulette, racing: bool) -> None:
    event, task = record.event, _task_of(run, record.event)
    words, bars = st.columns(2, gap="medium")
    with words, st.container(gap="xsmall"):
        _show_picker(run, len(event.finished))
        if racing and _picked(run) == _LEAST_FED:  # nobody can read a text that changes twice a second
            st.caption("The reasons appear in words when you pick a task, pause, or move the slider back.")
        else:
            kept = (pairs.event for pairs in run.trace.records(Population) if pairs.index == record.index)
            st.markdown(task_story(event, task, run.trace.info, next(kept, None)))
    with bars, st.container(gap="xxsmall"):
        place = st.container()
        update = replay_slider("After execution", roulette.after_executions.tolist(), name="update", start=0)
        with place:
            how = "Basic is the same for all. Performance rewards a good F, and potential an improving one."
            chart(probability_figure(roulette, update, run.trace.info.upper_sign, task), "probabilities", how)

"""The charts of the Allocation page."""

from bisect import bisect_right
from collections.abc import Sequence

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label
from bilevel_core.events.allocation import Allocation
from bilevel_core.plots.allocation import dots_figure, probability_figure, waste_figure, wasted_share
from bilevel_core.plots.convergence import objective_figure
from bilevel_core.runs.live import WatchedRun
from bilevel_core.trace import Record
from pages.widgets.answer import show_verdict
from pages.widgets.chart import chart
from pages.widgets.replay import replay_slider

_KEY = (
    "Each row is one leader sample's follower search, and each dot one generation of it. ● on a task that "
    "survived selection (★) · ○ wasted on one that did not · ▼ it borrowed from a neighbour first · "
    "**|** finished. Below, see why DRC chose as it did."
)


def show_allocation(runs: Sequence[WatchedRun]) -> None:
    histories = [run.trace.records(Allocation) for run in runs]
    # The slider follows the longest run.
    generations = [record.index for record in max(histories, key=lambda h: h[-1].index if h else -1)]
    if not generations:
        if all(run.ended for run in runs):
            st.info("No generation was completed, so there is no allocation to show.", icon=":material/info:")
        else:
            st.info("The first generation is under way.", icon=":material/hourglass_top:")
        _show_verdicts(runs)
        return
    generation = generations[replay_slider("Generation", [number + 1 for number in generations])]
    shown = [_at(history, generation) for history in histories]
    width = max(len(record.event.executed) for record in shown if record)

    with st.container(gap="xxsmall"):
        for number, column in enumerate(st.columns(len(runs))):
            with column, st.container(gap="xxsmall"):
                _show_dots(runs[number], shown[number], generation, width, f"dots-{number}")
        st.caption(_KEY)

    reasons, waste = st.columns([3, 2])
    with reasons:
        for run, record in zip(runs, shown, strict=True):
            if record and record.event.roulette:
                _show_roulette(run, record)
                break
    with waste:
        how = "Solid: spent on tasks that survived. Hatched: wasted. Refining the best pair is not counted."
        chart(waste_figure([run.trace for run in runs]), "waste", how)
    how = "The curve that falls first needed the fewest evaluations."
    chart(objective_figure([run.trace for run in runs]), "F", how)
    _show_verdicts(runs)


def _show_verdicts(runs: Sequence[WatchedRun]) -> None:
    for column, run in zip(st.columns(len(runs)), runs, strict=True):
        with column:
            if run.ended:
                st.markdown(f"**{algorithm_label(run.spec.algorithm)}**")
                show_verdict(run)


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
    figure = dots_figure(event, run.spec.algorithm, executions=width, legend=False)
    chart(figure, name, "")


def _show_roulette(run: WatchedRun, record: Record[Allocation]) -> None:
    roulette = record.event.roulette
    if roulette is None:
        return
    place = st.container()
    moments = roulette.after_executions.tolist()
    update = replay_slider("Within this generation, after execution", moments, name="update", start=0)
    with place:
        how = (
            "Basic is the same for all, performance rewards a good recent F, and potential an improving one. "
            "A task starves when its F is the worst: it keeps only the two thin parts. Hover for the numbers."
        )
        chart(probability_figure(roulette, update, run.trace.info.upper_sign), "probabilities", how)

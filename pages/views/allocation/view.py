"""The charts of the Allocation page."""

from collections.abc import Sequence

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label
from bilevel_core.events.allocation import Allocation
from bilevel_core.events.trace import Record
from bilevel_core.plots.allocation.generation import waste_figure
from bilevel_core.plots.allocation.replay import allocation_replay, draws_replay
from bilevel_core.runs.live import WatchedRun
from pages.widgets import fields, pickers
from pages.widgets.answer import show_verdicts
from pages.widgets.chart import chart
from pages.widgets.convergence import show_objective
from pages.widgets.replay import show_replay


def show_allocation(runs: Sequence[WatchedRun]) -> None:
    crashed = any(run.result and run.result.error for run in runs)
    above = st.container()
    _show_generations(runs)
    with above if crashed else st.container():  # an error must not hide below the charts
        show_verdicts(runs, [f"**{algorithm_label(run.spec.algorithm)}**" * run.ended for run in runs])


def _show_generations(runs: Sequence[WatchedRun]) -> None:
    traces = [run.trace for run in runs]
    generations = _generations(runs, [trace.records(Allocation) for trace in traces])
    if not generations:
        if all(run.ended for run in runs):
            st.info("No generation was completed, so there is no allocation to show.", icon=":material/info:")
        else:
            st.info("The first generation is under way.", icon=":material/hourglass_top:")
        return
    replay = allocation_replay(traces, generations)
    show_replay(replay, "generations", runs)
    for run in runs:
        if run.ended:
            _show_draws(run, replay.rest or 1)

    curves, waste = st.columns(2, gap="medium")
    with curves:
        show_objective(traces)
    with waste:
        how = "Solid: spent on tasks that survived. Hatched: wasted. Refining the best pair is not counted."
        chart(waste_figure(traces), "waste", how)


def _generations(runs: Sequence[WatchedRun], histories: list[list[Record[Allocation]]]) -> list[int]:
    """Those of the slowest run that is still going, so that all show the same one; then of the longest."""
    numbers = [[record.index + 1 for record in history] for history in histories]
    going = [own for run, own in zip(runs, numbers, strict=True) if own and not run.ended]
    return min(going, key=lambda own: own[-1]) if going else max(numbers, key=lambda own: own[-1:])


def _show_draws(run: WatchedRun, generation: int) -> None:
    roulettes = {
        record.index + 1: roulette
        for record in run.trace.records(Allocation)
        if (roulette := record.event.roulette) and len(roulette.after_executions)
    }
    if not roulettes:
        return
    with pickers.control_row():
        if not fields.switch("The roulette, draw by draw", "draws"):
            return
        default = generation if generation in roulettes else min(roulettes)
        generation = fields.choice(
            "In generation", "draws_of", list(roulettes), default, drop_stale=True, width=120
        )
    replay = draws_replay(roulettes[generation], run.trace.info.upper_sign)
    show_replay(replay, "draws", [run], view=generation)

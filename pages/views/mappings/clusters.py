"""TCEA's clusters, and the follower solves that they saved."""

import streamlit as st

from bilevel_core.events import Best
from bilevel_core.events.clusters import ClusterGeneration, SolveTally
from bilevel_core.plots.mappings.clusters import (
    cluster_figure,
    correlation_figure,
    savings_figure,
    screening_figure,
)
from bilevel_core.runs.live import WatchedRun
from pages.views.mappings.parts import view_runs
from pages.widgets import answer, fields, pickers
from pages.widgets.chart import chart
from pages.widgets.convergence import show_objective
from pages.widgets.replay_slider import replay_slider
from pages.widgets.running import keep_drawing, show_status
from pages.widgets.variables import pick_variable_pair


def show_clusters() -> None:
    """The pickers, a run of TCEA and its charts."""
    with pickers.control_row():
        runs = view_runs([pickers.pick_run("tcea", "smd1")], _suits)
    if runs:
        keep_drawing(runs, lambda: _show_run(runs[0]))


def _suits(runs: list[WatchedRun]) -> bool:
    return bool(runs) and runs[0].spec.algorithm == "tcea"


def _show_run(run: WatchedRun) -> None:
    with st.container(gap="xsmall"):
        show_status([run])
        generation = _show_clusters(run) if run.trace.latest(ClusterGeneration) else None
        if generation is None:
            text = (
                "The run ended before its first generation."
                if run.ended
                else "The first followers are being solved."
            )
            st.info(text, icon=":material/info:")
        answer.show_verdict(run)
    if generation:
        _show_screening(run, generation)
    if run.trace.latest(Best):
        show_objective([run.trace])
    answer.show_answer(run)


def _summary(run: WatchedRun, generation: ClusterGeneration) -> str:
    text = f"This generation solved **{generation.solved.sum()} of {len(generation.solved)}** offspring."
    if record := run.trace.latest(SolveTally):
        solves, skipped = record.event.solves, record.event.skipped
        share = skipped / (solves + skipped)
        text += f" The run has made {solves:,} follower solves and **saved {skipped:,} ({share:.0%})**."
    return text


def _show_clusters(run: WatchedRun) -> ClusterGeneration:
    """Draw the chosen generation, and return it."""
    records, info = run.trace.records(ClusterGeneration), run.trace.info
    with pickers.control_row():
        index = replay_slider("Generation", [record.index + 1 for record in records], name="generation")
        variables = pick_variable_pair(info.upper_names)
        whole_box = fields.switch("Whole box", "whole_box", help="Otherwise the view follows the population.")
    generation = records[index].event
    st.markdown(_summary(run, generation))
    left, right = st.columns([3, 2])
    with left:
        figure = cluster_figure(generation, info, variables, whole_box=whole_box, height=320)
        how = "ρ is the rank correlation of F and f in a shaded cluster, and rules the offspring near it."
        chart(figure, "clusters", how, view=(variables, whole_box))
    with right:
        how = "Rising (ρ near +1): the levels agree. Falling: they conflict."
        chart(correlation_figure(generation, height=320), "correlation", how)
    return generation


def _show_screening(run: WatchedRun, generation: ClusterGeneration) -> None:
    left, right = st.columns([3, 2])
    with left:
        how = (
            "Predictions left of the dashed line are promising. Where the levels agree such an offspring is "
            "always solved; where they conflict, only by a chance that grows with its lead."
        )
        chart(screening_figure(generation, run.trace.info), "screening", how)
    with right:
        how = "Hatched: solves that a prediction made needless. Turn on Solve all in Settings to compare."
        chart(savings_figure(run.trace), "savings", how)

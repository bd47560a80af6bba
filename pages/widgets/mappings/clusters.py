"""TCEA's clusters, and the follower solves that they saved."""

import streamlit as st

from bilevel_core.events.clusters import ClusterGeneration, SolveTally
from bilevel_core.plots.clusters import cluster_figure, correlation_figure, savings_figure, screening_figure
from bilevel_core.plots.convergence import objective_figure
from bilevel_core.runs.live import WatchedRun
from pages.widgets import answer, fields, pickers
from pages.widgets.chart import chart
from pages.widgets.mappings.parts import view_runs
from pages.widgets.replay import replay_slider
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
    records = run.trace.records(ClusterGeneration)
    if records:
        with st.container(gap="xsmall"):
            with pickers.control_row():
                with st.container(width="stretch"):
                    index = replay_slider(
                        "Generation", [record.index + 1 for record in records], name="generation"
                    )
                variables = pick_variable_pair(run.trace.info.upper_names)
                whole_box = fields.switch(
                    "Whole box", "whole_box", help="Otherwise the view follows the population."
                )
            st.markdown(_summary(run, records[index].event))
            _show_generation(run, records[index].event, variables, whole_box)
    elif not run.ended:
        st.info("The first population is being solved.", icon=":material/hourglass_top:")
    show_status([run])
    answer.show_verdict(run)
    chart(
        objective_figure([run.trace]), "tcea-F", "The best pair so far. Its follower is always truly solved."
    )
    answer.show_answer(run)


def _summary(run: WatchedRun, generation: ClusterGeneration) -> str:
    text = f"This generation solved **{generation.solved.sum()} of {len(generation.solved)}** offspring."
    if record := run.trace.latest(SolveTally):
        solves, skipped = record.event.solves, record.event.skipped
        share = skipped / (solves + skipped)
        text += f" The run has made {solves:,} follower solves and **saved {skipped:,} ({share:.0%})**."
    return text


def _show_generation(
    run: WatchedRun, generation: ClusterGeneration, variables: tuple[int, int], whole_box: bool
) -> None:
    info = run.trace.info
    left, right = st.columns([3, 2])
    with left:
        figure = cluster_figure(generation, info, variables, whole_box=whole_box, height=320)
        how = "Each shaded cluster of members has its own ρ. Offspring follow the rule of the nearest one."
        chart(figure, "clusters", how, view=(variables, whole_box))
    with right:
        how = "Rising (ρ near +1): the levels agree. Falling: they conflict."
        chart(correlation_figure(generation, height=320), "correlation", how)
    left, right = st.columns([3, 2])
    with left:
        how = (
            "Predictions left of the dashed line are promising. Where the levels agree such an offspring is "
            "always solved; where they conflict, only by a chance that grows with its lead."
        )
        chart(screening_figure(generation, info), "screening", how)
    with right:
        how = "Hatched: solves that a prediction made needless. Turn on Solve all in Settings to compare."
        chart(savings_figure(run.trace), "savings", how)

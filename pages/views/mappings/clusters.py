"""TCEA's clusters, and the follower solves that they saved."""

import streamlit as st

from bilevel_core.events import Best
from bilevel_core.events.clusters import ClusterGeneration
from bilevel_core.plots.mappings.clusters import savings_figure
from bilevel_core.plots.mappings.replay import clusters_replay
from bilevel_core.runs.live import WatchedRun
from pages.views.mappings.parts import view_runs
from pages.widgets import answer, fields, pickers
from pages.widgets.chart import chart
from pages.widgets.convergence import show_objective
from pages.widgets.replay import show_replay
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
        if clustered := run.trace.latest(ClusterGeneration):
            _show_clusters(run)
        elif run.ended:
            st.info("The run ended before its first generation.", icon=":material/info:")
        else:
            st.info("The first followers are being solved.", icon=":material/info:")
        answer.show_verdict(run)
    progress, savings = st.columns(2)
    if run.trace.latest(Best):
        with progress:
            show_objective([run.trace])
    if clustered:
        with savings:
            how = "Hatched: solves that a prediction made needless. Turn on Solve all in Settings to compare."
            chart(savings_figure(run.trace), "savings", how)
    answer.show_answer(run)


def _show_clusters(run: WatchedRun) -> None:
    place = st.container()
    with pickers.control_row():
        variables = pick_variable_pair(run.trace.info.upper_names)
        whole_box = fields.switch("Whole box", "whole_box", help="Otherwise the view follows the population.")
    with place:
        show_replay(
            clusters_replay(run.trace, variables, whole_box), "clusters", [run], view=(variables, whole_box)
        )

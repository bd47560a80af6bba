"""The live curves of the Solve page, with earlier runs laid over them."""

import streamlit as st

from bilevel_core.plots.convergence import evaluations_figure, objective_figure, violation_figure
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.store import StoreError
from bilevel_core.trace import Trace
from pages.widgets.chart import chart
from pages.widgets.running import started_runs
from pages.widgets.server import manager

_MOST_OVERLAID = 5


def earlier_runs(run: WatchedRun) -> list[WatchedRun]:
    """The visitor's latest other runs on the same problem."""
    ids = [run_id for run_id, problem in started_runs() if problem == run.spec.problem and run_id != run.id]
    try:
        found = [manager().find(run_id) for run_id in reversed(ids[-_MOST_OVERLAID:])]
    except StoreError:
        return []
    return [other for other in found if other and other.result]


def show_objectives(traces: list[Trace], log_x: bool) -> None:
    known = traces[0].info.optimum_F is not None
    leader, follower = st.columns(2)
    with leader:
        how = (
            "Lower is nearer the known optimum."
            if known
            else "The leader's objective at the best pair so far."
        )
        caveat = " A step back corrects a flattering reply."
        chart(objective_figure(traces, "F", log_x), "F", how + caveat, view=log_x)
    with follower:
        how = (
            "The follower's objective at the same pair. It need not improve: the leader does not care for it."
        )
        chart(objective_figure(traces, "f", log_x), "f", how, view=log_x)


def show_costs(traces: list[Trace], log_x: bool) -> None:
    cost, violation = st.columns(2)
    with cost:
        how = "Each leader decision needs a follower solve, so the follower's line usually lies far above."
        chart(evaluations_figure(traces[0]), "evaluations", how)
    with violation:
        how = "By how much the best pair breaks both levels' constraints. Zero is feasible."
        chart(violation_figure(traces, log_x), "violation", how, view=log_x)

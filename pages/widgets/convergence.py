"""A run's live curves, with earlier runs laid over them."""

from typing import Literal

import streamlit as st

from bilevel_core.events.trace import Trace
from bilevel_core.plots import convergence as plots
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.store.database import StoreError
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


def show_objective(traces: list[Trace], level: Literal["F", "f"] = "F", log_x: bool = False) -> None:
    how = plots.objective_reading(traces[0].info, level)
    figure = plots.objective_figure(traces, level, log_x)
    if level == "f":
        figure.update_layout(showlegend=False)  # F's chart beside it has the same
    chart(figure, level, how, view=log_x)


def show_costs(traces: list[Trace], log_x: bool) -> None:
    cost, violation = st.columns(2)
    with cost:
        chart(plots.evaluations_figure(traces[0]), "evaluations", plots.EVALUATIONS_READING)
    with violation:
        chart(plots.violation_figure(traces, log_x), "violation", plots.VIOLATION_READING, view=log_x)

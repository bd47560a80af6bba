"""A run's live curves, with earlier runs laid over them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Literal

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label
from bilevel_core.events.trace import Trace
from bilevel_core.plots import convergence as plots
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.spec import RunSpec
from bilevel_core.runs.store.database import StoreError
from pages.widgets import memory
from pages.widgets.chart import chart
from pages.widgets.running import started_runs
from pages.widgets.server import manager

_MOST_OVERLAID = 5
_EARLIER = "earlier"


def earlier_runs(run: WatchedRun) -> list[WatchedRun]:
    """The latest other runs on the same problem: the visitor's own, and those of the page's link."""
    linked = (memory.recall(_EARLIER) or "").split(",")[:_MOST_OVERLAID]
    own = [run_id for run_id, problem in reversed(started_runs()) if problem == run.spec.problem]
    ids = [
        run_id
        for run_id in dict.fromkeys([*own[: _MOST_OVERLAID + 1], *linked])
        if run_id and run_id != run.id
    ]
    try:
        found = [manager().find(run_id) for run_id in ids]
    except StoreError:
        return []
    if None in found and memory.from_link():
        st.toast("An earlier run in this link no longer exists.", icon=":material/info:")
    earlier = [other for other in found if other and other.result and other.spec.problem == run.spec.problem]
    del earlier[_MOST_OVERLAID:]
    memory.remember(_EARLIER, ",".join(other.id for other in earlier) or None)
    return earlier


def run_names(specs: Sequence[RunSpec]) -> list[str]:
    """Each run's algorithm and seed, and its settings where they differ from another's of that algorithm."""
    settings = [
        {f"{name} budget": cap for name, cap in asdict(spec.budget).items()}
        | {"target": spec.target}
        | dict(spec.options)
        for spec in specs
    ]
    names = []
    for spec, own in zip(specs, settings, strict=True):
        rivals = [
            other for each, other in zip(specs, settings, strict=True) if each.algorithm == spec.algorithm
        ]
        differing = [
            f"{name.replace('_', ' ')} {memory.as_text(value)}"
            for name, value in own.items()
            if value is not None and any(other.get(name) != value for other in rivals)
        ]
        names.append(", ".join([algorithm_label(spec.algorithm), f"seed {spec.seed}", *differing]))
    return names


def show_objective(
    traces: list[Trace], level: Literal["F", "f"] = "F", log_x: bool = False, names: Sequence[str] = ()
) -> None:
    figure = plots.objective_figure(traces, level, log_x, names)
    if level == "f":
        figure.update_layout(showlegend=False)  # F's chart beside it has the same
    chart(figure, level, plots.objective_reading(traces, level), view=(log_x, figure.layout.yaxis.type))


def show_costs(traces: list[Trace], log_x: bool, names: Sequence[str] = ()) -> None:
    """With the violation, if a constraint was ever broken."""
    cost, *violation = st.columns(1 + plots.any_violation(traces))
    with cost:
        chart(plots.evaluations_figure(traces[0]), "evaluations", plots.EVALUATIONS_READING)
    for column in violation:
        with column:
            figure = plots.violation_figure(traces, log_x, names).update_layout(showlegend=False)
            chart(figure, "violation", plots.VIOLATION_READING, view=log_x)

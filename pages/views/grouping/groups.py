"""The groups at work, and GO beside its inner algorithm alone."""

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label
from bilevel_core.events import Best
from bilevel_core.events.grouping import GroupPlan, GroupProgress, Probes
from bilevel_core.grouping.links import GroupType
from bilevel_core.plots.convergence import objective_figure
from bilevel_core.plots.grouping.groups import (
    cost_figure,
    graph_figure,
    group_of,
    progress_figure,
    standing_plans,
)
from bilevel_core.plots.grouping.matrix import variable_labels
from bilevel_core.runs.experiments.statistics import acceleration_rate
from bilevel_core.runs.live import WatchedRun
from bilevel_core.stopping import StopReason
from pages.widgets.answer import show_findings, show_verdict, show_verdicts
from pages.widgets.chart import chart
from pages.widgets.text import literal

_STOPS = {
    StopReason.CONVERGED: "converged",
    StopReason.STAGNATED: "no more progress",
    StopReason.UPPER_BUDGET: "leader's evaluations used up",
    StopReason.LOWER_BUDGET: "follower's evaluations used up",
    StopReason.ITERATION_LIMIT: "reached its limit",
}
_WIDTHS = {"Group": 50, "Type": 45, "Variables": 210, "Solver": 160}


def show_groups(run: WatchedRun, probes: Probes) -> None:
    plans = standing_plans(run.trace)
    if not plans:
        text = (
            "The run ended before the groups were found."
            if run.ended
            else "The pairs are still being probed."
        )
        st.info(text, icon=":material/hourglass_top:")
        return
    key = f"group:{run.id}"
    selected = st.session_state.get(key)
    graph, progress = st.columns(2)
    with graph:
        how = "Squares are the leader's variables, circles the follower's, lines direct links. Click a group."
        on_graph = chart(graph_figure(run.trace, probes, selected), "graph", how, clickable=True)
    with progress:
        how = "One curve per group, in F (f for type II). It falls as the group settles."
        on_curve = chart(progress_figure(run.trace, selected), "progress", how, clickable=True)
    if (clicked := on_graph or on_curve) and isinstance(clicked.get("customdata"), int):
        st.session_state[key] = None if clicked["customdata"] == selected else clicked["customdata"]
        st.rerun()
    labels = variable_labels(run.trace.info)
    rows = [_row(run, plan, labels) for plan in sorted(plans, key=lambda plan: plan.group != selected)]
    st.dataframe(
        rows,
        hide_index=True,
        height="content" if len(rows) <= 16 else 560,
        column_config={
            name: st.column_config.NumberColumn(format="localized")
            for name in ("F evaluations", "f evaluations")
        }
        | {name: st.column_config.Column(width=width) for name, width in _WIDTHS.items()},
    )
    show_findings(run)
    show_verdict(run)


def show_progress(run: WatchedRun) -> None:
    """How far a run that is still going has come."""
    if run.ended or (probes := run.trace.latest(Probes)) is None:
        return
    if not (plans := standing_plans(run.trace)):
        done, size = probes.event.variables_done, len(probes.event.base)
        st.progress((done / size) ** 2, f"Probing pairs: {done} of {size} variables")
        return
    turns = [run.trace.latest(GroupProgress, plan.group) for plan in plans]
    solved = sum(bool(turn and turn.event.stop) for turn in turns)
    text = f"Solving the groups: {solved} of {len(plans)} done"
    if (best := run.trace.latest(Best)) and not best.event.provisional:
        text += f", and F = {run.trace.info.upper_sign * best.event.pair.F:.6g} so far"
    st.progress(solved / len(plans), text)


def _row(run: WatchedRun, plan: GroupPlan, labels: list[str]) -> dict[str, object]:
    group, record = group_of(plan), run.trace.latest(GroupProgress, plan.group)
    turn = record.event if record else None
    state = "ended with the run" if run.result else "running"
    many_optima = "yes" if turn and turn.many_optima else "none found"
    tested = group.type is GroupType.LOWER and run.spec.options.get("optimistic_groups", True)
    return {
        "Group": plan.group + 1,
        "Type": str(group.type),
        "Variables": ", ".join(labels[i] for i in group.variables(len(run.trace.info.upper_names))),
        "Solver": plan.solver,
        "F evaluations": turn.upper_evaluations if turn else 0,
        "f evaluations": turn.lower_evaluations if turn else 0,
        "Why it stopped": _STOPS.get(turn.stop, str(turn.stop)) if turn and turn.stop else state,
        "Many optima": many_optima if tested or many_optima == "yes" else "not tested",
    }


def show_speed_up(grouped: WatchedRun, alone: WatchedRun | None) -> None:
    runs = [grouped, alone] if alone else [grouped]
    if alone:
        _show_rate(grouped, alone)
    else:
        st.markdown("Switch on **Also run it without GO** and press **Run** to compare the two.")
    traces = [run.trace for run in runs]
    curves, costs = st.columns([3, 2])
    with curves:
        how = "The curve that settles further left needed fewer evaluations. The axis is logarithmic."
        chart(objective_figure(traces, log_x=True), "F", how)
    with costs:
        chart(cost_figure(traces), "costs", "The probes are the price of grouping; a shorter bar repays it.")
    show_verdicts(runs, [_outcome(run) for run in runs])


def _show_rate(grouped: WatchedRun, alone: WatchedRun) -> None:
    if not (grouped.result and alone.result):
        st.markdown("**Acceleration rate:** known once both runs have an answer.")
        return
    without, with_go = sum(alone.evaluations), sum(grouped.evaluations)
    cut_short = (StopReason.STOPPED, StopReason.INTERRUPTED, StopReason.HUNG)
    stopped = grouped.result.stop_reason in cut_short or alone.result.stop_reason in cut_short
    caveat = "Compare the two answers too." if with_go <= without else "Here it cost more than it saved."
    if stopped:
        caveat = "A run was stopped early, so this says little."
    st.markdown(
        f"**Acceleration rate: {acceleration_rate(without, with_go):.1%}** = ({without:,} − {with_go:,}) / "
        f"{without:,}, the share of evaluations that GO saved (eq. 16). {caveat}"
    )


def _outcome(run: WatchedRun) -> str:
    return f"**{literal(algorithm_label(run.spec.algorithm))}:** F = {run.result.F:.6g}" if run.result else ""

"""The interaction matrix, its threshold, and the choice of a pair."""

import numpy as np
import streamlit as st

from bilevel_core.errors import counted
from bilevel_core.events.grouping import Probes
from bilevel_core.plots import style
from bilevel_core.plots.grouping.differences import SMALLEST_EXPONENT, differences_figure, largest_exponent
from bilevel_core.plots.grouping.matrix import LARGE, MOST_SHOWN, matrix_figure, variable_labels
from bilevel_core.runs.live import WatchedRun
from pages.views.grouping.evidence import show_evidence
from pages.views.grouping.reasons import Pair, Reasons
from pages.widgets import memory
from pages.widgets.chart import chart
from pages.widgets.links import OPTION_PREFIX

_KEY = (
    "Above the diagonal, links by the leader's objective F and constraints G; below, by the follower's f "
    "and g. Faint: no link. Blank: not probed. Drag to zoom."
)
_MOST_GROUPS_NAMED = 4


def show_links(run: WatchedRun, probes: Probes, by_group: bool) -> None:
    labels = variable_labels(run.trace.info)
    left, right = st.columns([2, 1] if len(labels) > LARGE else 2, gap="medium")
    with left, st.container(gap="xsmall"):
        matrix, histogram = st.container(), st.container()
        threshold = _pick_threshold(run, probes)
    problem = run.spec.problem.build() if run.spec.problem.kind == "formula" else None
    reasons = Reasons(probes, run.trace.info, threshold, problem)
    with right, st.container(gap="xsmall", key="aside"):
        st.markdown(_summary(reasons))
        pair = _pick_pair(labels, _telling_pair(reasons))
        show_evidence(reasons, pair)
    with histogram:
        how = "Rounding errors gather on the left and real links on the right."
        chart(differences_figure(probes, threshold), "differences", how, view=probes.test)
    with matrix:
        cut = f" Only the first {MOST_SHOWN} variables are drawn." if len(labels) > MOST_SHOWN else ""
        diagonal = " The diagonal is strong for the leader's variables." * by_group
        figure = matrix_figure(probes, run.trace.info, threshold, by_group, pair)
        clicked = chart(figure, "matrix", _KEY + diagonal + cut, view=by_group, clickable=True)
    variables = {style.plain(label): variable for variable, label in enumerate(labels)}
    if clicked and clicked.get("x") in variables and clicked.get("y") in variables:
        st.session_state[_pair_key(labels)] = variables[clicked["y"]], variables[clicked["x"]]
        st.rerun()


def _pick_threshold(run: WatchedRun, probes: Probes) -> float:
    powers = {float(f"1e{exponent}") for exponent in range(SMALLEST_EXPONENT, largest_exponent(probes) + 1)}
    # As text, since the widget takes all tiny floats for equal.
    threshold = st.select_slider(
        "Threshold",
        [_scientific(value) for value in sorted(powers | {probes.threshold})],
        _scientific(probes.threshold),
        key=f"threshold:{run.id}",
        help="Regroups from the stored probes, with no new evaluations. Shared constraints always link.",
    )
    if float(threshold) != probes.threshold and st.button(
        "Solve with this threshold", icon=":material/replay:"
    ):
        memory.overwrite({f"{OPTION_PREFIX}link_threshold": float(threshold), "start": 1})
        st.rerun()
    return float(threshold)


def _scientific(value: float) -> str:
    return np.format_float_scientific(value, trim="-", exp_digits=1)


def _summary(reasons: Reasons) -> str:
    probes, groups = reasons.probes, reasons.groups
    if probes.variables_done < len(probes.base):
        return f"Probed so far: {probes.variables_done} of {len(probes.base)} variables."
    text = f"**{counted(len(groups), 'group')}** from {counted(int(reasons.links.direct.sum()) // 2, 'link')}"
    if extra := int(reasons.safe_only.sum()) // 2:
        text += f", {extra:,} found by the safe test only"
    if 1 < len(groups) <= _MOST_GROUPS_NAMED:
        text += ": " + ", ".join(f"\\{{{reasons.members(group)}\\}}" for group in groups)
    return text + "."


def _telling_pair(reasons: Reasons) -> Pair:
    """Until the visitor picks one: a link that only the safe test finds, or else any link."""
    for candidates in (reasons.safe_only, reasons.links.direct):
        if candidates.any():
            return divmod(int(candidates.argmax()), len(candidates))
    return 0, 1


def _pair_key(labels: list[str]) -> str:
    """A chosen pair outlasts its run, so that it can be followed through a change of test or formula."""
    return f"pair:{hash(tuple(labels))}"


def _pick_pair(labels: list[str], default: Pair) -> Pair:
    """Two lists that follow clicks on the matrix, and stand in for them on a keyboard."""
    pair: Pair = st.session_state.get(_pair_key(labels), default)
    keys = [f"{_pair_key(labels)}:{pair}:{side}" for side in range(2)]

    def picked() -> None:
        chosen = tuple(st.session_state[key] for key in keys)
        if chosen != pair:  # a list that a poll has just replaced may report too, and is no choice
            st.session_state[_pair_key(labels)] = chosen

    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.markdown("Click a cell, or pick", width="content")
        lists = st.container(horizontal=True, gap="xsmall", width=320)
        for title, variable, key in zip(("First variable", "Second variable"), pair, keys, strict=True):
            lists.selectbox(
                title,
                range(len(labels)),
                variable,
                format_func=labels.__getitem__,
                key=key,
                on_change=picked,
                label_visibility="collapsed",
            )
    return pair

"""The interaction matrix, its threshold, and the choice of a pair."""

import numpy as np
import streamlit as st

from bilevel_core.events.grouping import Probes
from bilevel_core.grouping import Links, groups_of, links_of
from bilevel_core.grouping.evidence import safe_only
from bilevel_core.plots import style
from bilevel_core.plots.grouping_matrix import (
    MOST_SHOWN,
    SMALLEST_EXPONENT,
    differences_figure,
    largest_exponent,
    matrix_figure,
    variable_labels,
)
from bilevel_core.runs.live import WatchedRun
from pages.widgets import memory
from pages.widgets.chart import chart
from pages.widgets.grouping.evidence import show_evidence
from pages.widgets.links import OPTION_PREFIX

_KEY = (
    "Above the diagonal, links by the leader's objective F and constraints G; below, by the follower's f "
    "and g. Faint: no link. Grey: same group, by another route. Blank: not probed. "
    "Click a cell for its evidence; drag to zoom."
)


def show_links(run: WatchedRun, probes: Probes, by_group: bool) -> None:
    labels = variable_labels(run.trace.info)
    left, right = st.columns(2, gap="medium")
    with right, st.container(gap="xsmall"):
        histogram = st.container()
        threshold = _pick_threshold(run, probes)
        links = links_of(probes, threshold)
        with histogram:
            how = "Rounding errors gather on the left and real links on the right."
            chart(differences_figure(probes, threshold), "differences", how, view=probes.test)
        _show_count(probes, links, threshold)
        pair = _pick_pair(run, labels, _telling_pair(probes, links))
        show_evidence(probes, run.trace.info, links, threshold, pair)
    with left:
        cut = f" Only the first {MOST_SHOWN} variables are drawn." if len(labels) > MOST_SHOWN else ""
        figure = matrix_figure(probes, run.trace.info, threshold, by_group, pair)
        clicked = chart(figure, "matrix", _KEY + cut, view=by_group, clickable=True)
    variables = {style.plain(label): variable for variable, label in enumerate(labels)}
    if clicked and clicked.get("x") in variables and clicked.get("y") in variables:
        st.session_state[_pair_key(run)] = variables[clicked["y"]], variables[clicked["x"]]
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
    return float(threshold)


def _scientific(value: float) -> str:
    return np.format_float_scientific(value, trim="-", exp_digits=1)


def _show_count(probes: Probes, links: Links, threshold: float) -> None:
    if probes.variables_done < len(probes.base):
        st.markdown(f"Probing: {probes.variables_done} of {len(probes.base)} variables are done.")
        return
    count = len(groups_of(links, probes.n_upper))
    text = f"**{_counted(count, 'group')}** from {_counted(int(links.direct.sum()) // 2, 'link')}"
    if extra := int(safe_only(probes, links).sum()) // 2:
        text += f", {extra:,} found by the safe test only"
    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown(text + ".", width="content")
        if threshold != probes.threshold and st.button(
            "Solve with this threshold", type="tertiary", icon=":material/replay:"
        ):
            memory.overwrite({f"{OPTION_PREFIX}link_threshold": threshold, "start": 1})
            st.rerun()


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _telling_pair(probes: Probes, links: Links) -> tuple[int, int]:
    """Until the visitor picks one: a link that only the safe test finds, or else any link."""
    for candidates in (safe_only(probes, links), links.direct):
        if candidates.any():
            return divmod(int(candidates.argmax()), len(candidates))
    return 0, probes.n_upper


def _pair_key(run: WatchedRun) -> str:
    return f"pair:{run.id}"


def _pick_pair(run: WatchedRun, labels: list[str], default: tuple[int, int]) -> tuple[int, int]:
    """Two lists that follow clicks on the matrix, and stand in for them on a keyboard."""
    pair: tuple[int, int] = st.session_state.get(_pair_key(run), default)
    keys = [f"{_pair_key(run)}:{pair}:{side}" for side in range(2)]

    def picked() -> None:
        st.session_state[_pair_key(run)] = tuple(st.session_state[key] for key in keys)

    with st.container(horizontal=True, vertical_alignment="center"):
        st.markdown("**Evidence for**", width="content")
        for title, variable, key in zip(("First variable", "Second variable"), pair, keys, strict=True):
            st.selectbox(
                title,
                range(len(labels)),
                variable,
                format_func=labels.__getitem__,
                key=key,
                on_change=picked,
                label_visibility="collapsed",
            )
    return pair

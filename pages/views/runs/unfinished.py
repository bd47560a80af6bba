"""The visitor's runs that are still going, which the store does not have yet."""

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label
from bilevel_core.runs.live import LiveRun
from pages.widgets.navigation import script_of
from pages.widgets.running import keep_drawing
from pages.widgets.server import manager, visitor
from pages.widgets.text import literal

_WATCHED = "unfinished runs"


def show_unfinished() -> None:
    """Each is followed through its check, so that the table takes it in once it is saved."""
    known = [*st.session_state.get(_WATCHED, []), *manager().unfinished(visitor())]
    runs = st.session_state[_WATCHED] = [run for run in dict.fromkeys(known) if not run.ended]
    with st.container():
        if runs:
            keep_drawing(runs, lambda: _show_lines(runs))


def _show_lines(runs: list[LiveRun]) -> None:
    for run in runs:
        with st.container(horizontal=True, vertical_alignment="center"):
            state = (
                f":blue-badge[{run.state.capitalize()}] **{literal(algorithm_label(run.spec.algorithm))}**"
            )
            cost = f"{sum(run.evaluations):,} evaluations"
            st.markdown(f"{state} on {literal(run.trace.info.problem)} · {cost}", width="content")
            link = {"run": run.id}
            st.page_link(script_of(run.page), label="Watch", icon=":material/visibility:", query_params=link)
            if run.under_way:
                st.button(
                    "Stop", f"stop-{run.id}", on_click=run.stop, icon=":material/stop:", type="tertiary"
                )

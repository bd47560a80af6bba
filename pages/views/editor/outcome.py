"""What the page shows of the problem that was read: its mathematics, its answer, and where to go next."""

import streamlit as st

from bilevel_core.problem import Problem
from bilevel_core.runs.live import WatchedRun
from pages.views.editor.state import EditorState
from pages.widgets.answer import show_values, show_verdict
from pages.widgets.navigation import icon_of, script_of
from pages.widgets.packing import is_held
from pages.widgets.proof import show_gap, show_prove_button
from pages.widgets.running import show_status

_STYLE = """<style>
.st-key-typeset .katex { font-size: 1.05em; }
.st-key-typeset .katex-display { margin: 0.2rem 0 0.6rem; }
</style>"""
_LINKED_PAGES = {
    "Solve": "Watch any algorithm converge on this problem.",
    "Grouping": "See which of its variables interact, and why.",
    "Allocation": "See which of its follower tasks DRC feeds, and why.",
}


def show_typeset(problem: Problem) -> None:
    st.html(_STYLE)
    with st.container(horizontal=True, gap="medium", key="typeset"):
        for block in problem.about.latex[: 1 + max(len(problem.followers), 1)]:
            st.latex(block, width="content")


def show_short_answer(run: WatchedRun) -> None:
    with st.container(gap="xsmall"):
        show_status([run])
        show_values(run)
        show_verdict(run)
        show_prove_button(run)
        if not run.ended:  # afterwards the answer has this place, and the chart stands below the landscape
            show_gap(run)


def show_page_links(state: EditorState, readable: bool) -> None:
    with st.container(gap="xxsmall"):
        with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
            st.markdown("Run it on", width="content")
            for page, purpose in _LINKED_PAGES.items():
                st.page_link(
                    script_of(page),
                    label=page,
                    icon=icon_of(page),
                    help=purpose if readable else "Mend the error first.",
                    disabled=not readable,
                    query_params={"problem": state.link or "", "start": "1"},
                )
        st.caption("Every other page with a problem picker offers it too.")
        if is_held(state.link or ""):
            st.caption("This problem is too long for a link that lasts. Download it to keep it.")

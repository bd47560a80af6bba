"""Check an answer: the follower check, on an x and y from anywhere."""

import numpy as np
import streamlit as st

from bilevel_core.follower_check import Check, Verdict, check_pair
from bilevel_core.landscape.points import read_point
from bilevel_core.landscape.probe import Report
from bilevel_core.problem import Problem, variable_names
from bilevel_core.search.blas import one_blas_thread
from bilevel_core.solving.assessment import Assessment, assess_pair
from pages.widgets.answer import show_assessment
from pages.widgets.landscape.work import awaited
from pages.widgets.text import errors_shown

_LONGEST_TEXT = 50_000


def show_answer_check(problem: Problem, key: str) -> None:
    """`key` stands for the problem. A verdict is shown only for the problem it was asked of."""
    upper_names, lower_names = variable_names(problem)
    with st.expander("Check an answer", icon=":material/fact_check:"):
        st.caption(
            "Paste an answer from a paper, another solver or a student. Would the follower reply that way?"
        )
        with st.form("answer", border=False), st.container(horizontal=True, vertical_alignment="bottom"):
            x_text, y_text = (
                st.text_input(label, key=f"answer:{label}", placeholder=", ".join(names[:6]))[:_LONGEST_TEXT]
                for label, names in (("Leader's x", upper_names), ("Follower's y", lower_names))
            )
            if st.form_submit_button("Check"):
                st.session_state["answer asked of"] = key
        if st.session_state.get("answer asked of") != key or not (x_text or y_text):
            return
        with errors_shown():
            x, y = read_point("x", x_text, upper_names), read_point("y", y_text, lower_names)

            def work(report: Report) -> tuple[Check, Assessment]:
                with one_blas_thread():
                    check = check_pair(problem, x, y, np.random.default_rng(0), lambda: report(0.5))
                return check, assess_pair(problem, x, y, check)

            if found := awaited("check", (key, x.tobytes(), y.tobytes()), work, "Looking for a better reply"):
                _show_outcome(*found, lower_names)


def _show_outcome(check: Check, assessment: Assessment, names: tuple[str, ...]) -> None:
    show_assessment(assessment)
    if check.verdict is Verdict.PASSED:
        st.text(f"F = {check.F:.8g} and f = {check.f:.8g}.")
    elif check.verdict is Verdict.FOLLOWER_NOT_OPTIMAL or check.breaks_leader_constraints:
        reply = ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, check.y, strict=True))
        st.text(f"The {'better' if check.follower_gap else 'other'} reply: {reply}")

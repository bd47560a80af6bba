"""A problem's story, formulas, optimum and source."""

import streamlit as st

from bilevel_core.problem import Problem
from pages.widgets.text import literal


def show_problem(problem: Problem, label: str) -> None:
    about, optimum = problem.about, problem.optimum
    sizes = f"{problem.n_upper} leader and {problem.n_lower} follower variables"
    st.markdown(f"**{literal(label)}** · {sizes}. {literal(about.description)}")
    with st.container(gap="xxsmall"):
        for line in about.latex:
            st.latex(line, width="content")
    facts = ["Ties go against the leader."] if problem.ties == "pessimistic" else []
    if names := [follower.name for follower in problem.followers]:
        facts.append(f"The followers, in order: {', '.join(names)}.")
    if optimum:
        values = f"F* = {optimum.F:.8g}" + ("" if optimum.f is None else f", f* = {optimum.f:.8g}")
        facts.append(f"{'Best known' if about.source else 'Stated optimum'}: {values}.")
    if about.note:
        facts.append(about.note)
    if about.source:
        facts.append(f"Source: {about.source.rstrip('.')}.")
    if facts:
        st.caption(literal(" ".join(facts)))

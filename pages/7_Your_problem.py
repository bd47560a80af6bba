"""Type or upload a problem, see its landscape, and solve it."""

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_names
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.spec import RunSpec
from pages.widgets import answer, pickers
from pages.widgets.editor import shelf
from pages.widgets.editor.boxes import show_editor
from pages.widgets.editor.desk import visitors_desk
from pages.widgets.frame import open_page
from pages.widgets.landscape import show_landscape
from pages.widgets.packing import is_held
from pages.widgets.problem_keys import build_problem
from pages.widgets.running import keep_drawing, run_buttons, show_status
from pages.widgets.text import literal

_VALUES_IN_A_LINE = 10
_STYLE = """<style>
.st-key-typeset .katex { font-size: 1.05em; }
.st-key-typeset .katex-display { margin: 0 0 0.7rem; }
</style>"""

open_page("Your problem", "Type a problem or open an example, see its landscape, and solve it.")
desk = visitors_desk()
editor, view = st.columns([2, 3], gap="medium")

with editor:
    sources, story = pickers.control_row(), st.container()
    with story:
        shelf.show_set_aside(desk)
    readable = show_editor(desk)
    desk.share()
    with sources, shelf.show_sources(desk):
        shelf.show_download(desk, readable)
    problem = build_problem(desk.spec)
    if problem.description:
        story.caption(literal(problem.description))
    st.caption("Every page with a problem picker now offers this problem.")
    if is_held(desk.link or ""):
        st.caption("This problem is too long for a link that lasts. Download it to keep it.")


def show_outcome(run: WatchedRun) -> None:
    with st.container(gap="xsmall"):
        show_status([run])
        if (result := run.result) and result.feasible:
            names = [*run.trace.info.upper_names, *run.trace.info.lower_names, "F", "f"]
            values = zip(names, [*result.x, *result.y, result.F, result.f], strict=True)
            parts = [f"{name} = {value:.6g}" for name, value in values]
            shown = parts if len(parts) <= _VALUES_IN_A_LINE else parts[-2:]
            st.markdown(f"**Answer:** {literal(', '.join(shown))}")
        answer.show_verdict(run)


def show_typeset() -> None:
    with st.container(horizontal=True, gap="medium", key="typeset"):
        for block in problem.about.latex[:2]:
            st.latex(block, width="content")


st.html(_STYLE)
with view, st.container(gap="xsmall"):
    controls, outcome = pickers.control_row(), st.container(gap="xxsmall")
    with controls:
        buttons = st.container(width="content")
        with pickers.settings_popover():
            with pickers.control_row():
                algorithm, seed = pickers.pick_algorithm(algorithm_names(), "auto"), pickers.pick_seed()
            budget = pickers.pick_budget()
            pickers.pick_pace()
            options = pickers.pick_options(algorithm)
        with buttons:
            runs = run_buttons(
                [RunSpec(desk.spec, algorithm, seed, options, budget)] if readable else [], label="Solve"
            )
    run = runs[0] if runs and runs[0].spec.problem == desk.spec else None
    with outcome:
        keep_drawing(runs, lambda: show_outcome(run) if run else None)

        if not readable:
            st.caption("Below is the last version that could be read.")
        if not run:
            show_typeset()
    show_landscape(desk.spec, run)
    if run:  # its answer has taken the place above the landscape, which must stay on the screen
        show_typeset()
    if run and run.result:
        with st.expander("The run in full", icon=":material/table:"):
            answer.show_findings(run)
            answer.show_answer(run)
            answer.show_repeat(run)

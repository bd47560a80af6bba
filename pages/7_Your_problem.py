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
from pages.widgets.problem_keys import build_problem
from pages.widgets.running import keep_drawing, run_buttons, show_status
from pages.widgets.text import literal

_VALUES_IN_A_LINE = 10

open_page("Your problem", "Type a problem or open an example, see its landscape, and solve it.")
desk = visitors_desk()
editor, view = st.columns([2, 3], gap="medium")

with editor:
    with pickers.control_row():
        file_menu = shelf.show_sources(desk)
    story = st.container()
    with story:
        if desk.set_aside:
            st.button("Back to my edits", icon=":material/undo:", on_click=desk.restore)
    readable = show_editor(desk)
    desk.share()
    with file_menu:
        shelf.show_download(desk, readable)
    problem = build_problem(desk.spec)
    if problem.description:
        story.caption(literal(problem.description))
    st.caption("Every page with a problem picker now offers this problem.")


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


with view:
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
        with st.container(horizontal=True, gap="medium"):
            for block in problem.about.latex[:2]:
                st.latex(block, width="content")
    show_landscape(desk.spec, run)
    if run and run.result:
        with st.expander("The run in full", icon=":material/table:"):
            answer.show_findings(run)
            answer.show_answer(run)
            answer.show_repeat(run)

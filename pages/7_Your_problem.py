"""Type or upload a problem, see its landscape, and solve it."""

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_names
from bilevel_core.runs.spec import RunSpec
from pages.views.editor import sources
from pages.views.editor.boxes import show_editor
from pages.views.editor.outcome import show_page_links, show_short_answer, show_typeset
from pages.views.editor.state import editor_state
from pages.widgets import answer, pickers, proof
from pages.widgets.frame import open_page
from pages.widgets.landscape.view import show_landscape
from pages.widgets.running import keep_drawing, run_buttons
from pages.widgets.text import literal

open_page("Your problem", "Type a problem or open an example, see its landscape, and solve it.")
state = editor_state()
editor, view = st.columns([3, 4], gap="medium")

with editor:
    source_row, story = pickers.control_row(), st.container()
    with story:
        sources.show_python_note()
        sources.show_set_aside(state)
    readable = show_editor(state)
    state.share()
    with source_row, sources.show_sources(state):
        sources.show_download(state, readable)
    problem = state.spec.build()
    if problem.description:
        story.caption(literal(problem.description))
    show_page_links(state, readable)

with view, st.container(gap="xsmall", key="editor-view"):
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
                [RunSpec(state.spec, algorithm, seed, options, budget)] if readable else [], label="Solve"
            )
    run = runs[0] if runs and runs[0].spec.problem == state.spec else None
    with outcome:
        keep_drawing(runs, lambda: show_short_answer(run) if run else None)

        if not readable:
            st.caption("Below is the last version that could be read.")
        if not run:
            show_typeset(problem)
    show_landscape(state.spec, run)
    if run:  # its answer has taken the place above the landscape, which must stay on the screen
        show_typeset(problem)
    if run and run.result:
        proof.show_gap(run, "closed-proof")
        answer.show_findings(run)
        proof.show_single_level(run)
        with st.expander("The run in full", icon=":material/table:"):
            answer.show_answer(run, with_values=False)
            answer.show_repeat(run)

"""Pick a problem and an algorithm, and watch it converge."""

from functools import partial

import streamlit as st

from bilevel_core.algorithms.registry import DEFAULT_ALGORITHM, algorithm_names, get_algorithm
from bilevel_core.events import Best
from bilevel_core.runs.live import WatchedRun
from pages.views.inside import show_inside, show_last_step
from pages.views.problem_card import show_problem
from pages.widgets import answer, convergence, fields, pickers, proof
from pages.widgets.frame import open_page
from pages.widgets.landscape.view import show_landscape
from pages.widgets.problem_keys import problem_label
from pages.widgets.running import keep_drawing, run_buttons, show_status
from pages.widgets.text import errors_shown, literal

open_page(
    "Solve", "Pick a problem and an algorithm, watch it converge, and learn whether to trust the answer."
)

with pickers.control_row():
    problem_spec = pickers.pick_problem()
    algorithm = pickers.pick_algorithm(algorithm_names(), DEFAULT_ALGORITHM)
    seed = pickers.pick_seed()
    with pickers.settings_popover():
        spec = pickers.pick_settings(problem_spec, algorithm, seed)

buttons, problem = pickers.control_row(), None
with st.container(), errors_shown():
    problem = problem_spec.build()

with buttons:
    runs = run_buttons([spec] if problem else [])
    view = fields.tabs("View", "view", ("Progress", "Inside", "Problem", "Landscape"))
    if view == "Progress":
        overlay = fields.switch(
            "Earlier runs", "overlay", True, help="Overlay your earlier runs on this problem."
        )
        log_x = fields.switch("Log axis", "log", help="A logarithmic axis of evaluations.")


def show_progress(run: WatchedRun, earlier: list[WatchedRun]) -> None:
    traces = [shown.trace for shown in (run, *earlier)]
    names = convergence.run_names([shown.spec for shown in (run, *earlier)])
    stated = run.spec.problem.kind == "formula"  # of a benchmark, the curves are what one came for
    with st.container(gap="xsmall"):
        with st.container(horizontal=True, gap="medium"):
            show_status([run])
            show_last_step(run)
        if not run.spec.problem.is_same(problem_spec):
            st.caption("This run is on the problem that was chosen before. Press Run to solve the new one.")
        if stated:
            answer.show_values(run)
            answer.show_verdict(run)
    if (latest := run.trace.latest(Best)) is None:
        if not stated:
            answer.show_verdict(run)
        return
    leader, beside = st.columns(2)
    with leader:
        convergence.show_objective(traces, "F", log_x, names)
    with beside:
        if not proof.show_gap(run):
            convergence.show_objective(traces, "f", log_x, names)
    with st.container():  # below the curves, so that they stay put when the run ends
        if not stated:
            answer.show_verdict(run)
        proof.show_prove_button(run)
        answer.show_findings(run)
        proof.show_single_level(run)
        answer.show_answer(run, with_values=not stated)
    if latest.index or run.ended:  # one point has no costs to show, and appears sooner without them
        convergence.show_costs(traces, log_x, names)
    if run.result:
        st.subheader("Repeat this run", anchor=False)
        answer.show_repeat(run)


run = runs[0] if runs else None
if run and view == "Progress":
    earlier = convergence.earlier_runs(run) if overlay else []
    keep_drawing(runs, partial(show_progress, run, earlier))
elif run and view == "Inside":
    keep_drawing(runs, partial(show_inside, run))
elif problem:
    if run:
        keep_drawing(runs, partial(show_status, [run]))
    elif view in ("Progress", "Inside"):
        with errors_shown():
            described = get_algorithm(algorithm)
            st.caption(f"Press **Run** to watch **{literal(described.label)}**. {literal(described.summary)}")
    if view == "Landscape":
        show_landscape(problem_spec, run if run and run.spec.problem.is_same(problem_spec) else None)
    else:
        with st.container(border=True):
            show_problem(problem, problem_label(problem_spec))

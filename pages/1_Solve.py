"""Pick a problem and an algorithm, and watch it converge."""

import streamlit as st

from bilevel_core.algorithms.registry import DEFAULT_ALGORITHM, algorithm_names
from bilevel_core.events import Best
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.spec import RunSpec
from pages.widgets import answer, convergence, fields, pickers
from pages.widgets.frame import open_page
from pages.widgets.landscape import show_landscape
from pages.widgets.problem_card import show_problem
from pages.widgets.problem_keys import build_problem
from pages.widgets.running import keep_drawing, run_buttons, show_status
from pages.widgets.text import errors_shown

open_page(
    "Solve", "Pick a problem and an algorithm, watch it converge, and learn whether to trust the answer."
)

with pickers.control_row():
    problem_spec = pickers.pick_problem()
    algorithm = pickers.pick_algorithm(algorithm_names(), DEFAULT_ALGORITHM)
    seed = pickers.pick_seed()
    with pickers.settings_popover():
        budget, target = pickers.pick_budget(), pickers.pick_target()
        pickers.pick_pace()
        options = pickers.pick_options(algorithm)

problem = None
with st.container(), errors_shown():
    problem = build_problem(problem_spec)

with pickers.control_row():
    runs = run_buttons([RunSpec(problem_spec, algorithm, seed, options, budget, target)] if problem else [])[
        :1
    ]
    view = fields.choice(
        "View",
        "view",
        ("Progress", "Problem", "Landscape"),
        "Progress",
        buttons=True,
        label_visibility="collapsed",
    )
    overlay = fields.switch(
        "Earlier runs", "overlay", True, help="Overlay your earlier runs on this problem."
    )
    log_x = fields.switch("Log axis", "log", help="A logarithmic axis of evaluations.")


def show_progress(run: WatchedRun, earlier: list[WatchedRun]) -> None:
    traces = [shown.trace for shown in (run, *earlier)]
    with st.container(gap="xsmall"):
        show_status([run])
        if run.spec.problem != problem_spec:
            st.caption("This run is on the problem that was chosen before. Press Run to solve the new one.")
        answer.show_verdict(run)
    if run.trace.latest(Best) is None:
        return
    convergence.show_objectives(traces, log_x)
    with st.container():
        answer.show_findings(run)
        answer.show_answer(run)
    convergence.show_costs(traces, log_x)
    if run.result:
        st.subheader("Repeat this run", anchor=False)
        answer.show_repeat(run)


if view == "Progress" and runs:
    earlier = convergence.earlier_runs(runs[0]) if overlay else []
    keep_drawing(runs, lambda: show_progress(runs[0], earlier))
elif problem:
    keep_drawing(runs, lambda: show_status(runs))
    if view == "Landscape":
        show_landscape(problem_spec, runs[0] if runs and runs[0].spec.problem == problem_spec else None)
    else:
        with st.container(border=True):
            show_problem(problem)

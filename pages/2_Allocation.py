"""See which follower tasks DRC feeds and why, beside BL-CMA-ES and TLEA."""

from dataclasses import fields as dataclass_fields

import streamlit as st

from bilevel_core.algorithms.cma_family.settings import CmaSettings
from bilevel_core.runs.spec import RunSpec
from pages.views.allocation.view import show_allocation
from pages.widgets import pickers
from pages.widgets.frame import open_page
from pages.widgets.running import keep_drawing, run_buttons, show_status

open_page(
    "Allocation",
    "Half of the leader's samples are discarded in every generation. DRC tries not to solve their followers.",
)

with pickers.control_row():
    problem = pickers.pick_problem()
    seed = pickers.pick_seed()
    with pickers.settings_popover():
        budget, target = pickers.pick_budget(), pickers.pick_target()
        pickers.pick_pace()
        options = pickers.pick_options("drc-cma-es")
    common = {option.name for option in dataclass_fields(CmaSettings)}
    shared_options = {name: value for name, value in options.items() if name in common}
    specs = [
        RunSpec(
            problem, algorithm, seed, options if algorithm == "drc-cma-es" else shared_options, budget, target
        )
        for algorithm in ("bl-cma-es", "tlea-cma-es", "drc-cma-es")
    ]
    runs = run_buttons(specs, autostart=True)


def draw() -> None:
    show_status(runs)
    if runs[0].spec.problem != problem:
        st.caption("These runs are on the problem that was chosen before. Press Run for the new one.")
    show_allocation(runs)


if runs:
    keep_drawing(runs, draw)
else:
    st.markdown("Press **Run** to watch three algorithms share out the follower's evaluations.")

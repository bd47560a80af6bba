"""See which follower tasks DRC feeds and why, beside BL-CMA-ES and TLEA."""

import streamlit as st

from pages.views.allocation.view import show_allocation
from pages.widgets import pickers
from pages.widgets.frame import open_page
from pages.widgets.proof import offer_proof
from pages.widgets.running import keep_drawing, run_buttons, show_status, with_algorithm

open_page(
    "Allocation",
    "Half of the leader's samples are discarded in every generation. DRC tries not to solve their followers.",
)

with pickers.control_row():
    drc = pickers.pick_run("drc-cma-es", "smd1")
    specs = [with_algorithm(drc, "bl-cma-es"), with_algorithm(drc, "tlea-cma-es"), drc]
    runs = run_buttons(specs, autostart=True)


def draw() -> None:
    show_status(runs)
    if not runs[0].spec.problem.is_same(drc.problem):
        st.caption("These runs are on the problem that was chosen before. Press Run for the new one.")
    show_allocation(runs)


if runs:
    keep_drawing(runs, draw)
else:
    st.markdown("Press **Run** to watch three algorithms share out the follower's evaluations.")
offer_proof()

"""See BOBP's posterior mean, deviation and acquisition, step by step."""

import streamlit as st

from pages.views.bayesian.belief import show_belief
from pages.widgets import pickers
from pages.widgets.frame import open_page
from pages.widgets.proof import offer_proof
from pages.widgets.running import keep_drawing, run_buttons

open_page(
    "Bayesian",
    "Bayesian optimisation (BOBP) models what each choice is worth to the leader, "
    "and samples where it may be best.",
)

with pickers.control_row():
    runs = run_buttons([pickers.pick_run("bobp", "mersha-dempe")], autostart=True)

if runs:
    keep_drawing(runs, lambda: show_belief(runs[0]))
else:
    st.caption("Press **Run** to watch the model learn, or **Step** for one sample at a time.")
offer_proof()

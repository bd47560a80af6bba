"""Move the edge-computing market's parameters, and see prices, offloading and profits follow."""

import streamlit as st

from pages.views.pricing.equilibrium import show_equilibrium
from pages.views.pricing.gains import show_gains
from pages.views.pricing.market import chosen_scenario
from pages.views.pricing.own_users import show_table_notes
from pages.views.pricing.panel import adopt_linked_problem, pick_parameters
from pages.views.pricing.single_price import show_single_price
from pages.views.pricing.solvers import follow_link_to_runs, show_solvers
from pages.views.pricing.sweeps import show_sweep
from pages.views.pricing.uncertainty import show_uncertainty
from pages.views.pricing.users import show_users
from pages.widgets import fields
from pages.widgets.frame import open_page
from pages.widgets.static import asset

# By their names in a link.
VIEWS = {
    "Equilibrium": "What to charge",
    "Gains": "What it gains",
    "Unsure": "If unsure",
    "Demand": "Who stops when",
    "Sweep": "What changes it",
    "Solvers": "Solvers",
    "Users": "Your users",
}

open_page(
    "Edge pricing",
    "A provider prices its edge server; each mobile user then chooses how much of a task to offload to it.",
)
st.html(f"<style>{asset('pricing.css')}</style>")
follow_link_to_runs()
adopt_linked_problem()

panel, main = st.columns([1, 3.1])
with panel, st.container(gap="xsmall", key="pricing-panel"):
    settings, users = pick_parameters()

with main, st.container(gap="xsmall"):
    view = fields.tabs("View", "view", VIEWS)
    show_table_notes()
    chosen = chosen_scenario(settings, users)
    with st.container(gap="xsmall", key=None if view == "Users" else "pricing-answer"):
        if view == "Users":
            show_users(chosen)
        elif chosen and view == "Equilibrium":
            show_equilibrium(chosen)
        elif chosen and view == "Gains":
            show_gains(chosen)
        elif chosen and view == "Unsure":
            show_uncertainty(chosen)
        elif chosen and view == "Demand":
            show_single_price(chosen.scenario)
        elif chosen and view == "Sweep":
            show_sweep(chosen)
        elif chosen:
            show_solvers(chosen)

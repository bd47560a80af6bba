"""Move the edge-computing market's parameters, and see prices, offloading and profits follow."""

import streamlit as st

from bilevel_core.problems.mec import equilibrium
from pages.widgets import fields, memory
from pages.widgets.frame import open_page
from pages.widgets.pricing.equilibrium import show_equilibrium, show_profits
from pages.widgets.pricing.market import adopt_linked_problem, chosen_scenario, pick_parameters
from pages.widgets.pricing.solvers import show_solvers
from pages.widgets.pricing.sweeps import show_sweep
from pages.widgets.pricing.users import show_users

open_page(
    "Edge pricing",
    "A provider prices its edge server; each mobile user then chooses how much of a task to offload to it.",
)
if not memory.recall("view") and (
    memory.recall("start") or (memory.recall("run") and memory.recall("problem"))
):
    memory.overwrite({"view": "Solvers"})  # a link has asked to start a run, or to reopen one
adopt_linked_problem()

panel, main = st.columns([1, 3.1])
with panel, st.container(gap="xsmall", key="pricing-panel"):
    parameters = pick_parameters()

with main, st.container(gap="xsmall"):
    views = ("Equilibrium", "Sweep", "Solvers", "Users")
    view = fields.choice("View", "view", views, views[0], buttons=True, label_visibility="collapsed")
    with st.container():
        chosen = chosen_scenario(parameters)
    if chosen and view in ("Equilibrium", "Users"):
        best = equilibrium(chosen.scenario)
        show_profits(chosen.scenario, best)
    if view == "Users":
        show_users(chosen.scenario if chosen else None)
    elif chosen and view == "Equilibrium":
        show_equilibrium(chosen.scenario, best)
    elif chosen and view == "Sweep":
        show_sweep(chosen)
    elif chosen:
        show_solvers(chosen)

"""See GO's interaction matrix, the evidence for each link, and each group's progress."""

import streamlit as st

from bilevel_core.algorithms.registry import GO_PREFIX, algorithm_names
from bilevel_core.events.grouping import Probes
from pages.views.grouping.example import example_button
from pages.views.grouping.groups import show_groups, show_progress, show_speed_up
from pages.views.grouping.links import show_links
from pages.widgets import fields, pickers
from pages.widgets.answer import show_findings, show_verdict
from pages.widgets.frame import open_page
from pages.widgets.proof import offer_proof
from pages.widgets.running import keep_drawing, run_buttons, show_status, with_algorithm

open_page(
    "Grouping", "GO finds which variables interact and solves the groups apart. See why it joined any two."
)

with pickers.control_row():
    problem = pickers.pick_problem("smd6", sizes=(10, 10))
    algorithm = pickers.pick_algorithm(
        [name for name in algorithm_names() if name.startswith(GO_PREFIX)], "go-bl-cma-es"
    )
    seed = pickers.pick_seed()
    with pickers.settings_popover():
        compare = fields.switch("Also run it without GO", "compare", True)
        specs = [pickers.pick_settings(problem, algorithm, seed)]

if compare:
    specs.append(with_algorithm(specs[0], algorithm.removeprefix(GO_PREFIX)))

with pickers.control_row():
    runs = run_buttons(specs, autostart=True)
    view = fields.tabs("View", "view", ("Links", "Groups", "Speed-up"))
    by_group = view == "Links" and fields.switch("Order by group", "by_group")
    example_button()

grouped = next((run for run in runs if run.spec.algorithm.startswith(GO_PREFIX)), None)
alone = next((run for run in runs if not run.spec.algorithm.startswith(GO_PREFIX)), None)


def draw() -> None:
    show_status(runs)
    if grouped is None:
        st.markdown("Press **Run** to find which variables interact.")
        return
    if not grouped.spec.problem.is_same(problem):
        st.caption("This run is on the problem that was chosen before. Press Run to group the new one.")
    with st.container(gap=None):  # keeps what follows in its place when the bar goes
        show_progress(grouped)
    probes = grouped.trace.latest(Probes)
    if view == "Speed-up":
        show_speed_up(grouped, alone)
    elif probes is None:
        show_findings(grouped)
        show_verdict(grouped)
    elif view == "Groups":
        show_groups(grouped, probes.event)
    else:
        crashed, above = grouped.result and grouped.result.error, st.container()
        show_links(grouped, probes.event, by_group)
        with above if crashed else st.container():  # an error must not hide below the charts
            show_verdict(grouped)


keep_drawing(runs, draw)
offer_proof()

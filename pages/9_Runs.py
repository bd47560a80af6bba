"""Reopen, label, export, import and delete saved runs."""

import streamlit as st

from bilevel_core.runs.limits import current_limits
from pages.views.runs import importing, listing, selection, unfinished
from pages.widgets import pickers
from pages.widgets.frame import open_page
from pages.widgets.server import manager
from pages.widgets.text import errors_shown, literal

open_page("Runs", "Every run that finishes or is stopped is kept here, to replay, export or delete.")

with errors_shown(stop=True):
    with pickers.control_row():
        matching = listing.pick_filter()
        importing.import_popover()
    unfinished.show_unfinished()
    if chosen := listing.choose_runs(matching):
        selection.show_selection(chosen)

if most := current_limits().saved_runs_per_visitor:
    where = f"Only this browser lists your runs, up to {most}. Anybody you give a run's link can open it."
else:
    where = f"Runs are kept in {literal(str(manager().store.path))}."
st.caption(f"{where} The runs of a comparison are on the Compare page.")

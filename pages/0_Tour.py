"""From "what is a follower" to the five papers' ideas, each step a link to a live demo."""

import streamlit as st

from pages.widgets.demos import show_demo
from pages.widgets.frame import open_page
from pages.widgets.tour import TOUR, numbered

open_page("Tour", "From the first idea to five papers. Each card opens a live demo, where Next leads on.")

for heading, steps in TOUR.items():
    st.subheader(heading, anchor=False)
    for first in range(0, len(steps), 3):
        for column, step in zip(st.columns(3), steps[first : first + 3], strict=False):
            with column:
                show_demo(numbered(step), height="stretch")

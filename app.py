"""The home page. `streamlit run app.py` starts the whole dashboard."""

import streamlit as st

from pages.views.home_picture import show_home_picture
from pages.widgets.demos import DEMOS, Demo, show_demo
from pages.widgets.frame import open_page

open_page(
    "Home",
    "A leader decides first. A follower replies by solving a problem of its own. "
    "The leader must plan for that reply.",
    title="Bilevel Lab",
)

picture, demos = st.columns([3, 2], gap="medium")
with picture:
    show_home_picture()
with demos:
    st.subheader("Start a demo", anchor=False)
    show_demo(Demo("New here? Take the tour", "A short course, from the first idea to five papers.", "Tour"))
    for demo in DEMOS:
        show_demo(demo)

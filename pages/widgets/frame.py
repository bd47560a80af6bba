"""What surrounds every page. Each page calls `open_page` first, since a deep link skips app.py."""

import streamlit as st

from pages.widgets import memory, presenting
from pages.widgets.links import run_link
from pages.widgets.navigation import show_navigation
from pages.widgets.problem_keys import unpack_problem
from pages.widgets.server import VISITOR_COOKIE, manager, visitor
from pages.widgets.static import asset, plotly_url
from pages.widgets.text import errors_shown
from pages.widgets.tour import show_guide


def open_page(name: str, purpose: str, title: str = "") -> None:
    """Set the page up, read its link, and draw the navigation and the heading."""
    manager().give_way()
    st.set_page_config(f"{name} · Bilevel Lab", asset("icon.svg"), layout="wide", initial_sidebar_state=200)
    st.logo(asset("logo.svg"), icon_image=asset("icon.svg"), size="large")
    st.html(f"<style>{asset('styles.css')}{asset('chart.css')}</style>")
    memory.enter(name)
    with st.sidebar:
        show_navigation()
        show_guide()
    with st.container(key="page-script"):
        script_of_page = st.components.v2.component("page", js=asset("page.js"))
        script_of_page(data={"cookie": VISITOR_COOKIE, "visitor": visitor(), "plotly": plotly_url()})
    with st.container(gap="xxsmall", key="heading"):
        st.title(title or name, anchor=False)
        st.caption(purpose)
        if memory.from_link():
            _complete_link()
        presenting.offer_presenting()
    for run in manager().unfinished(visitor()):
        run.mark_seen()


def _complete_link() -> None:
    """A link may name only a run, whose settings then fill the page, or carry a whole problem."""
    with errors_shown():
        if set(memory.recalled_names()) - {presenting.PARAMETER} == {"run"} and (
            run := manager().find(str(memory.recall("run")).split(",")[0])
        ):
            memory.overwrite(run_link(run.spec))
        if key := memory.recall("problem"):
            memory.remember("problem", None)
            memory.remember("problem", unpack_problem(key))

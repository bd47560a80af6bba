"""The pages, and the links to them in the sidebar."""

import streamlit as st

# name: (script, icon)
PAGES = {
    "Home": ("app.py", "home"),
    "Tour": ("pages/0_Tour.py", "school"),
    "Solve": ("pages/1_Solve.py", "play_circle"),
    "Allocation": ("pages/2_Allocation.py", "scatter_plot"),
    "Grouping": ("pages/3_Grouping.py", "grid_view"),
    "Bayesian": ("pages/4_Bayesian.py", "ssid_chart"),
    "Mappings": ("pages/5_Mappings.py", "conversion_path"),
    "Edge pricing": ("pages/6_Edge_pricing.py", "cell_tower"),
    "Your problem": ("pages/7_Your_problem.py", "edit_note"),
    "Compare": ("pages/8_Compare.py", "leaderboard"),
    "Runs": ("pages/9_Runs.py", "history"),
}


def script_of(page: str) -> str:
    """What `st.page_link` and `st.switch_page` take."""
    return PAGES[page][0]


def icon_of(page: str) -> str:
    return f":material/{PAGES[page][1]}:"


def show_navigation() -> None:
    with st.container(gap="xxsmall", key="navigation"):
        for page in PAGES:
            st.page_link(script_of(page), label=page, icon=icon_of(page), width="stretch")

"""The chart of every page. Unlike `st.plotly_chart`, it keeps zoom and camera when its data change."""

from typing import Any

import plotly.graph_objects as go
import streamlit as st

from bilevel_core.plots.style import INK, PAPER
from pages.widgets import memory
from pages.widgets.server import manager
from pages.widgets.static import script
from pages.widgets.text import as_tags


def chart(
    figure: go.Figure, name: str, how_to_read: str, *, view: object = None, clickable: bool = False
) -> dict[str, Any] | None:
    """Draw `figure` with a line (Markdown) on how to read it. `name` must be unique on the page.

    Zoom lasts until the page's run or `view` changes. If `clickable`, the rerun that follows a click
    returns the point's x, y, curve and customdata.
    """
    manager().give_way(clicked=False)  # between its charts, a refresh lets others' clicks pass
    component = st.components.v2.component(
        "live_chart", js=script("mountChart", "chart.js"), isolate_styles=False
    )
    data = {
        "figure": figure.to_json(validate=False),
        "name": name,
        "words": as_tags(how_to_read),
        "revision": f"{memory.recall('run')}:{view}",
        "clickable": clickable,
        "ink": INK,
        "paper": PAPER,
    }
    with st.container(gap="xxsmall"):
        shown = component(data=data, key=f"chart-{name}", on_clicked_change=lambda: None)
        if how_to_read:
            st.caption(how_to_read)
    clicked: dict[str, Any] | None = shown.get("clicked")
    return clicked

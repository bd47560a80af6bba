"""The picture on Home: the smallest bilevel problem worth a story, with a slider for the leader."""

import plotly.graph_objects as go
import streamlit as st

from bilevel_core.landscape.grid import Point
from bilevel_core.landscape.plane import plane_of
from bilevel_core.plots.landscape.plane import reply_figure
from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import example
from pages.widgets.chart import chart

_OPENING_TAX = 2.0


def show_home_picture() -> None:
    figure, optimum, single = _picture()
    st.markdown(
        "**A government sets a tax. A firm replies with the output that maximises its profit f.** "
        "Which tax brings in the most revenue F?"
    )
    chart(
        figure,
        "home",
        f"Stronger blue is more revenue. A government that could also dictate the output would collect "
        f"{single.F:.3g}. But the firm always replies on the line, so the best is {optimum.F:.3g}, "
        f"at a tax of {optimum.x:.3g}.",
    )


@st.cache_resource(show_spinner=False)
def _picture() -> tuple[go.Figure, Point, Point]:
    plane = plane_of(problem_from_document(example("tax")))
    if plane.best is None or not plane.best_is_optimum or plane.single is None:
        raise RuntimeError("The tax example has lost its solution.")
    figure = reply_figure(plane, start=_OPENING_TAX, height=460)
    # A newcomer needs no terms of art, and here the inducible region is the whole reaction set.
    figure.update_traces({"name": "the firm's best reply to each tax"}, selector={"name": "reaction set"})
    figure.update_traces({"name": "beyond the firm's capacity"}, selector={"name": "barred to the follower"})
    figure.update_traces({"visible": False}, selector={"name": "inducible region"})
    return figure, plane.best, plane.single

"""A problem on which the printed interaction test goes wrong."""

import streamlit as st

from bilevel_core.runs.spec import ProblemSpec
from pages.widgets import memory
from pages.widgets.problem_keys import offer_problem

_DOCUMENT = {
    "name": "Hidden link",
    "description": "The follower copies x. Only F ties x1 to y2, which the printed test never looks at.",
    "upper": {
        "variables": {"x1": [-2, 2], "x2": [-2, 2]},
        "minimize": "(x1 - 1)^2 + (x2 + 1)^2 + (x1 - y2)^2",
    },
    "lower": {"variables": {"y1": [-2, 2], "y2": [-2, 2]}, "minimize": "(y1 - x1)^2 + (y2 - x2)^2"},
    "optimum": {"x": [1 / 3, -1 / 3], "y": [1 / 3, -1 / 3], "F": 4 / 3, "f": 0},
}


def example_button() -> None:
    def load() -> None:
        key = offer_problem(ProblemSpec("Hidden link", _DOCUMENT, "formula"))
        memory.overwrite({"problem": key, "start": 1})

    st.button(
        "Hidden link",
        on_click=load,
        icon=":material/visibility_off:",
        help="A problem with a link that the paper's test misses. Set Interaction test to printed under "
        "Settings to see it fail.",
    )

"""Links that open a page and start a run at once."""

from dataclasses import dataclass, field
from typing import Literal

import streamlit as st

from pages.widgets.navigation import icon_of, script_of


@dataclass(frozen=True)
class Demo:
    title: str
    story: str
    page: str
    settings: dict[str, str] = field(default_factory=dict)


def live(**settings: object) -> dict[str, str]:
    return {name: str(value) for name, value in settings.items()} | {"start": "1"}


DEMOS = (
    Demo(
        "Watch a solver converge",
        "DRC-CMA-ES on 10 + 10 variables, with a verdict.",
        "Solve",
        live(problem="smd1", upper=10, lower=10, algorithm="drc-cma-es"),
    ),
    Demo(
        "See the nested loop",
        "Pick a leader's sample, and watch its follower search.",
        "Solve",
        live(algorithm="drc-cma-es", view="Inside", speed="full"),
    ),
    Demo("See who gets the evaluations", "Three algorithms share out the same work.", "Allocation", live()),
    Demo("Take a problem apart", "GO finds which variables interact.", "Grouping", live()),
    Demo("See what a model believes", "A Gaussian process picks each sample.", "Bayesian", live()),
    Demo("Price an edge server", "Move a slider; the exact equilibrium follows.", "Edge pricing"),
)


def show_demo(demo: Demo, height: Literal["content", "stretch"] = "content") -> None:
    with st.container(border=True, gap=None, height=height, key=f"demo-{demo.title}"):
        icon = icon_of(demo.page)
        st.page_link(script_of(demo.page), label=f"**{demo.title}**", icon=icon, query_params=demo.settings)
        st.caption(demo.story)

"""Links that open a page and start a run at once."""

from dataclasses import dataclass, field

import streamlit as st

from pages.widgets.frame import PAGES, script_of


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
        "DRC-CMA-ES on SMD1 with 10 + 10 variables, and a verdict at the end.",
        "Solve",
        live(problem="smd1", upper=10, lower=10, algorithm="drc-cma-es"),
    ),
    Demo("See who gets the evaluations", "Three algorithms share out the same work.", "Allocation", live()),
    Demo("Take a problem apart", "GO finds which variables interact.", "Grouping", live()),
    Demo("See what a model believes", "A Gaussian process picks each sample.", "Bayesian", live()),
    Demo("Price an edge server", "Move a slider; the exact equilibrium follows.", "Edge pricing"),
)


def show_demo(demo: Demo) -> None:
    with st.container(border=True, gap=None, key=f"demo-{demo.title}"):
        icon = f":material/{PAGES[demo.page][1]}:"
        st.page_link(script_of(demo.page), label=f"**{demo.title}**", icon=icon, query_params=demo.settings)
        st.caption(demo.story)

"""Links that open a page and start a run at once."""

from dataclasses import dataclass, field
from typing import Literal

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
        "DRC-CMA-ES on 10 + 10 variables, with a verdict.",
        "Solve",
        live(problem="smd1", upper=10, lower=10, algorithm="drc-cma-es"),
    ),
    Demo("See who gets the evaluations", "Three algorithms share out the same work.", "Allocation", live()),
    Demo("Take a problem apart", "GO finds which variables interact.", "Grouping", live()),
    Demo("See what a model believes", "A Gaussian process picks each sample.", "Bayesian", live()),
    Demo("Price an edge server", "Move a slider; the exact equilibrium follows.", "Edge pricing"),
)

TOUR = {
    "The problem": (
        Demo(
            "1 · What is a follower?",
            "A government sets a tax, and a firm picks its output. Drag the tax: the firm's reply moves, "
            "and the government can only choose among those replies.",
            "Your problem",
            {"problem": "example-tax"},
        ),
        Demo(
            "2 · Why is it hard?",
            "Every formula here is linear, yet the leader's choices fall into two separate pieces. "
            "A local search that starts in the wrong one stays there.",
            "Your problem",
            {"problem": "example-disconnected"},
        ),
        Demo(
            "3 · An answer can flatter",
            "In SMD2 a badly solved follower makes F look better than the optimum. Here a follower search "
            "gets only 20 evaluations, and the check catches the result.",
            "Solve",
            live(problem="smd2", upper=10, lower=10, algorithm="bl-cma-es", upper_budget=400)
            | {"option.lower_limit": "20"},
        ),
    ),
    "Five ways to save evaluations": (
        Demo(
            "4 · DRC: drop the hopeless",
            "Half of the leader's samples will be discarded, so why solve their followers? Compare the open "
            "dots, which are wasted work.",
            "Allocation",
            live(),
        ),
        Demo(
            "5 · GO: take it apart",
            "Many variables never interact. A few probes find the groups, and each is a small problem. "
            "Click a cell for the evidence.",
            "Grouping",
            live(),
        ),
        Demo(
            "6 · BLEAQ-II: predict the reply",
            "A local model of the follower's reply, or of its best value, stands in for a solve. "
            "With ties, only the second works.",
            "Mappings",
            live(view="contest"),
        ),
        Demo(
            "7 · TCEA: solve selectively",
            "Where F and f rise and fall together, a predicted pair says enough. Only promising offspring "
            "get a real follower solve.",
            "Mappings",
            live(view="tcea"),
        ),
        Demo(
            "8 · BOBP: model the outcome",
            "A Gaussian process learns what each choice is worth, and the next sample goes where it may be "
            "best. Press Step for one sample at a time.",
            "Bayesian",
            live(),
        ),
    ),
    "In practice": (
        Demo(
            "9 · Let it choose",
            "The default solver probes the problem and says what it found. This is SMD3, whose follower "
            "has many local minima.",
            "Solve",
            live(problem="smd3", upper=10, lower=10),
        ),
        Demo(
            "10 · A real market",
            "A server prices computing for twenty users, who may compute on their own devices instead. "
            "The exact equilibrium follows every slider.",
            "Edge pricing",
        ),
        Demo(
            "11 · One run proves nothing",
            "Repeat a paper's experiment over many seeds, and read our medians beside the published ones.",
            "Compare",
        ),
    ),
}


def show_demo(demo: Demo, height: Literal["content", "stretch"] = "content") -> None:
    with st.container(border=True, gap=None, height=height, key=f"demo-{demo.title}"):
        icon = f":material/{PAGES[demo.page][1]}:"
        st.page_link(script_of(demo.page), label=f"**{demo.title}**", icon=icon, query_params=demo.settings)
        st.caption(demo.story)

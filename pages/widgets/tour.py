"""The tour's steps, and the guide that accompanies a visitor through them."""

from dataclasses import replace

import streamlit as st

from pages.widgets import memory
from pages.widgets.demos import Demo, live
from pages.widgets.navigation import script_of

TOUR = {
    "The problem": (
        Demo(
            "What is a follower?",
            "A government sets a tax, and a firm picks its output. Drag the tax: the firm's reply moves, "
            "and the government can only choose among those replies.",
            "Your problem",
            {"problem": "example-tax"},
        ),
        Demo(
            "Why is it hard?",
            "Every constraint is linear, yet the leader's choices fall into two separate pieces. "
            "A local search that starts in the wrong one stays there.",
            "Your problem",
            {"problem": "example-disconnected"},
        ),
        Demo(
            "An answer can flatter",
            "In SMD2 a badly solved follower makes F look better than the optimum. Here a follower search "
            "gets only about 30 evaluations, and the check catches the result.",
            "Solve",
            live(problem="smd2", upper=2, lower=3, algorithm="bide", upper_budget=400)
            | {"option.lower_limit": "20"},
        ),
    ),
    "Five ways to save evaluations": (
        Demo(
            "DRC: drop the hopeless",
            "Half of the leader's samples will be discarded, so why solve their followers? Compare the open "
            "dots, which are wasted work.",
            "Allocation",
            live(),
        ),
        Demo(
            "GO: take it apart",
            "Many variables never interact. A few probes find the groups, and each is a small problem. "
            "Click a cell for the evidence.",
            "Grouping",
            live(),
        ),
        Demo(
            "BLEAQ-II: predict the reply",
            "A local model of the follower's reply, or of its best value, stands in for a solve. "
            "With ties, only the second works.",
            "Mappings",
            live(view="contest"),
        ),
        Demo(
            "TCEA: solve selectively",
            "Where F and f rise and fall together, a predicted pair says enough. Only promising offspring "
            "get a real follower solve.",
            "Mappings",
            live(view="tcea"),
        ),
        Demo(
            "BOBP: model the outcome",
            "A Gaussian process learns what each choice is worth, and the next sample goes where it may be "
            "best. Press Step for one sample at a time.",
            "Bayesian",
            live(),
        ),
    ),
    "In practice": (
        Demo(
            "Let it choose",
            "The default solver probes the problem and says what it found. This is SMD3, whose follower "
            "has many local minima. The verdict can be green only because its optimum is known.",
            "Solve",
            live(problem="smd3", upper=10, lower=10),
        ),
        Demo(
            "A real market",
            "A server prices computing for twenty users, who may compute on their own devices instead. "
            "The exact equilibrium follows every slider.",
            "Edge pricing",
        ),
        Demo(
            "One run proves nothing",
            "Repeat a paper's experiment over many seeds, and read our medians beside the published ones.",
            "Compare",
        ),
    ),
}
_STEPS = [step for steps in TOUR.values() for step in steps]
_CURRENT = "tour step"


def numbered(step: Demo) -> Demo:
    """The step with its number in its title, and in its link, which calls up the guide."""
    number = _STEPS.index(step) + 1
    return replace(step, title=f"{number} · {step.title}", settings=step.settings | {"tour": str(number)})


def show_guide() -> None:
    """The current step's story, with Back and Next. Nothing unless the visitor is on the tour."""
    if (linked := memory.recall("tour")) is not None:
        memory.remember("tour", None)
        st.session_state[_CURRENT] = {str(index + 1): index for index in range(len(_STEPS))}.get(linked)
    index = st.session_state.get(_CURRENT)
    if index is None or memory.current_page() == "Tour":
        return
    with st.container(border=True, gap="xxsmall", key="guide"):
        with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
            st.caption(f"Tour, {index + 1} of {len(_STEPS)}", width="content")
            st.button("End", key="tour-end", type="tertiary", on_click=_end)
        with st.container(horizontal=True, gap="xsmall"):
            if st.button("Back", key="tour-back", width="stretch", disabled=index == 0):
                _go_to(index - 1)
            if st.button(
                "Next", key="tour-next", type="primary", width="stretch", disabled=index == len(_STEPS) - 1
            ):
                _go_to(index + 1)
        st.markdown(f"**{_STEPS[index].title}**  \n{_STEPS[index].story}")


def _go_to(index: int) -> None:
    step = numbered(_STEPS[index])
    memory.leave()
    st.switch_page(script_of(step.page), query_params=step.settings)


def _end() -> None:
    st.session_state[_CURRENT] = None

"""The note that a link of release 0.1's tour, `tour=N`, puts in the sidebar. It leads on to the course."""

import streamlit as st

from pages.widgets import memory
from pages.widgets.navigation import icon_of, script_of

# By N: the title, what to look for, and the nearest chapter.
STEPS = {
    "1": ("What is a follower?", "Drag the tax, and the firm's reply moves.", "problem"),
    "2": ("Why is it hard?", "The leader's choices fall into two separate pieces.", "replies"),
    "3": (
        "An answer can flatter",
        "A badly solved follower makes F look better than the optimum.",
        "haste",
    ),
    "4": ("DRC: drop the hopeless", "Compare the work spent on samples that are discarded.", "drc"),
    "5": ("GO: take it apart", "A few probes find the groups. Click a cell for the evidence.", "go"),
    "6": ("BLEAQ-II: predict the reply", "With ties, only the model of the best value works.", "bleaq"),
    "7": ("TCEA: solve selectively", "Only promising offspring get a real follower solve.", "tcea"),
    "8": (
        "BOBP: model the outcome",
        "Each sample goes where a Gaussian process says it may be best.",
        "bobp",
    ),
    "9": ("Let it choose", "The default solver probes the problem and says what it found.", "problem"),
    "10": ("A real market", "The exact equilibrium follows every slider.", "problem"),
    "11": ("One run proves nothing", "Repeat a paper's experiment over many seeds.", "problem"),
}
_NOTE = "tour note"


def show_guide() -> None:
    """The note stays until the visitor leaves the link's page."""
    if memory.arriving():
        st.session_state[_NOTE] = STEPS.get(memory.recall("tour") or "")
        memory.remember("tour", None)
    if step := st.session_state.get(_NOTE):
        title, story, chapter = step
        with st.container(border=True, gap="xsmall"):
            st.markdown(f"**{title}**  \n{story}")
            st.page_link(
                script_of("Tour"),
                label="To the course",
                icon=icon_of("Tour"),
                query_params={"chapter": chapter},
            )

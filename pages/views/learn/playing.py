"""The game's controls. Its round and the reader's tries are kept in the URL."""

from collections.abc import Sequence

import streamlit as st

from pages.views.learn.game import HIGHEST, LOWEST, ROUNDS, STEP, TRIES
from pages.widgets import memory
from pages.widgets.text import warn


def read_game() -> tuple[int, list[float]]:
    """The round and the tries. If a link's are not a game, it says so and begins the first round."""
    try:
        round_ = int(memory.recall("round") or 1)
        tries = [float(text) for text in (memory.recall("tries") or "").split(",") if text]
        if 1 <= round_ <= ROUNDS and len(tries) <= TRIES and all(LOWEST <= x <= HIGHEST for x in tries):
            return round_, tries
    except ValueError:
        pass
    warn(
        f"A game has a round from 1 to {ROUNDS}, and up to {TRIES} tries from {LOWEST:g} to {HIGHEST:g}. "
        "This link's has not, so a new one begins."
    )
    memory.overwrite({"round": None, "tries": None, "guess": None})
    return 1, []


def take_try(x: float) -> None:
    """A repeat, such as a double click makes, costs nothing."""
    tries = list(dict.fromkeys([*read_game()[1], round(x, 2)]))[:TRIES]
    memory.remember("tries", ",".join(f"{each:g}" for each in tries))


def show_try_controls(tries: Sequence[float]) -> None:
    with st.form("try"):
        st.markdown(f"**Try {len(tries) + 1} of {TRIES}.** Click in the picture, or type a number.")
        with st.container(horizontal=True, gap="xsmall"):
            middle = (LOWEST + HIGHEST) / 2
            st.number_input(
                "x", LOWEST, HIGHEST, middle, 10 * STEP, key="try-x", label_visibility="collapsed", width=150
            )
            st.form_submit_button("Try", type="primary", on_click=lambda: take_try(st.session_state["try-x"]))


def show_play_again() -> None:
    fresh = {"round": read_game()[0] % ROUNDS + 1, "tries": None, "guess": None}
    st.button("Play a new problem", type="primary", on_click=memory.overwrite, args=(fresh,))

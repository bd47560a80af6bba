"""A slider with Play over the steps of a run."""

from dataclasses import dataclass
from typing import Any

import streamlit as st

from pages.widgets import memory


@dataclass
class _Position:
    run: str | None
    step: int | None = None
    """None follows the latest step."""
    playing: bool = False
    drawn: int = -1
    edition: int = 0
    """Raised when code moves the slider. A new widget cannot take a late poll's old value for a drag."""


def replaying() -> bool:
    return any(position.playing for position in _positions().values())


def hold_replay(name: str = "step") -> None:
    """Pin a slider on the step that it last drew."""
    if (position := _positions().get(name)) and position.drawn >= 0:
        position.step, position.playing = position.drawn, False


def replay_slider(label: str, steps: list[int], *, name: str = "step", start: int | None = None) -> int:
    """Which of `steps` (their numbers as shown) to draw, as an index. Use it within `keep_drawing`.

    It starts at index `start`; by default, and when dragged to the end, it follows the latest step.
    """
    positions, run, last = _positions(), memory.recall("run"), len(steps) - 1
    if name not in positions or positions[name].run != run:
        positions[name] = _Position(run, start)
    position, key = positions[name], f"replay:{memory.current_page()}:{name}"
    if position.playing:
        position.step = (position.step or 0) + 1
        if position.step >= last:
            position.step, position.playing = None, False
    index = last if position.step is None else max(0, min(position.step, last))
    if index != position.drawn:
        position.drawn, position.edition = index, position.edition + 1
    slider_key = f"{key}:{run}:{position.edition}"

    def dragged() -> None:
        position.drawn = chosen = st.session_state[slider_key]
        position.step, position.playing = (chosen if chosen < last else None), False

    def toggled() -> None:
        position.playing = not position.playing
        if position.playing and index == last:
            position.step = -2  # the two reruns that start the polling each advance it by one

    with st.container(horizontal=True, vertical_alignment="center", key=f"replay-row-{name}"):
        icon = ":material/pause_circle:" if position.playing else ":material/play_circle:"
        verb = "Hold" if position.playing else "Play"
        st.button(verb, key=f"{key}:play", icon=icon, on_click=toggled, disabled=last < 1)
        look: dict[str, Any] = {"format_func": lambda step: str(steps[step]), "on_change": dragged}
        if last >= 1:  # until then the button keeps the row's place
            st.select_slider(label, range(len(steps)), index, key=slider_key, **look)
    return index


def _positions() -> dict[str, _Position]:
    positions: dict[str, _Position] = st.session_state.setdefault(f"replays:{memory.current_page()}", {})
    return positions

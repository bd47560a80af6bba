"""A slider for each parameter that is one number. It shows the parameters' text, and rewrites it."""

import math
import re

import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.problems.files.draft import Draft
from bilevel_core.problems.files.draft.data import single_numbers, with_number
from bilevel_core.problems.files.draft.entries import NAME
from bilevel_core.problems.files.fields import Parameter
from pages.views.editor.state import EditorState
from pages.widgets.text import literal

_MOST_UNSCROLLED = 18  # more would push the model off the screen
_SCROLLED_HEIGHT = 330
_WIDTH = 128  # three to a row on a projector
_RANGE_END = re.compile(rf"\b({NAME}) ?\.\.|\.\.[ (]*+({NAME})")


def show_sliders(state: EditorState) -> None:
    try:
        parameters = single_numbers(state.draft["parameters"])
    except InputError:
        return  # reading the whole draft reports it
    if state.slider_texts[-1:] != [state.draft["parameters"]]:
        state.slider_revision, state.slider_texts = state.slider_revision + 1, [state.draft["parameters"]]
    if not parameters:
        return
    counts, many = _counts(state.draft), len(parameters) > _MOST_UNSCROLLED
    with st.container(horizontal=True, gap="small", height=_SCROLLED_HEIGHT if many else "content"):
        for name, parameter in parameters.items():
            low, high = span = parameter.span or _span_around(parameter.value, name in counts)
            if 1e-12 < high - low < 1e15 and max(-low, high) < 1e15:
                st.slider(
                    literal(name),
                    low,
                    high,
                    parameter.value,
                    step=1.0 if name in counts else 10.0 ** math.floor(math.log10((high - low) / 25)),
                    format="%g",
                    width=_WIDTH if len(parameters) > 2 else 190,
                    key=f"slider:{state.slider_revision}:{name}",
                    on_change=_moved,
                    args=(state, state.slider_revision, name, span),
                )


def _moved(state: EditorState, revision: int, name: str, span: tuple[float, float]) -> None:
    box = state.widget_key("parameters")
    if revision != state.slider_revision or st.session_state.get(box) not in state.slider_texts:
        return  # a late report from a slider drawn before the latest typing, which it must not undo
    moved = Parameter(float(f"{st.session_state[f'slider:{revision}:{name}']:.12g}"), span)
    state.draft["parameters"] = st.session_state[box] = with_number(state.slider_texts[-1], name, moved)
    state.slider_texts = [*state.slider_texts[-5:], state.draft["parameters"]]


def _counts(draft: Draft) -> set[str]:
    """The names at the ends of ranges, which must stay whole."""
    texts = (text for box, text in draft.items() if ".." in text and box != "description")
    return {first or last for text in texts for first, last in _RANGE_END.findall(text)}


def _span_around(value: float, is_count: bool) -> tuple[float, float]:
    if is_count and value >= 1:
        return 1.0, 2 * value
    return (min(2 * value, 0.0), max(2 * value, 0.0)) if value else (-1.0, 1.0)

"""The editor's boxes and sliders. Each fault is shown under the box that holds it."""

import math
from itertools import count
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.errors import InputError
from bilevel_core.formulas.functions import FUNCTIONS
from bilevel_core.problems.files import DocumentError
from bilevel_core.problems.files.document import OWNERS, SENSES
from bilevel_core.problems.files.draft import parameters_section, parameters_text
from bilevel_core.problems.files.fields import Parameter, read_parameters
from pages.views.editor.state import TEXT_BOXES, EditorState
from pages.widgets.text import literal, show_error

_PAUSE = "500ms"
_MOST_ROWS = 12
_MOST_SLIDERS = 12
_SENSE_LABELS = {"minimize": "min", "maximize": "max"}
_HELP = (
    "**Variables:** `x in [0, 10]; 0 <= z <= 1; a, b >= 0; w free`\n\n"
    "**Formulas:** `+ - * / ^`, `2x`, `3(x+1)`, `x²`, `|x|`, `pi`, `e`, and "
    f"{', '.join(FUNCTIONS)}.\n\n"
    "**Constraints:** `<=`, `>=`, `==`, or a chain such as `0 <= y <= x`."
)


def show_editor(state: EditorState) -> bool:
    """Draw the boxes and read them into `state`. False if they hold a fault."""
    places: dict[str, DeltaGenerator] = {}
    with st.container(gap="xsmall", key="editor"):
        for level in OWNERS:
            places |= _level_boxes(state, level)
        places["parameters"] = st.container(gap="xxsmall")
        with places["parameters"]:
            _line(state, "parameters", "Parameters", "cost = 1; demand = 8 in [0, 20]", labelled=True)
            _sliders(state)
        words, elsewhere = st.expander("Name and story"), st.container()
    # Their boxes are drawn last, since reading the draft may rewrite them.
    state.draft |= {box: st.session_state.get(state.widget_key(box), state.draft[box]) for box in TEXT_BOXES}
    fault, typed_name = None, state.draft["name"]
    try:
        state.read()
        state.drop_example_text()
    except DocumentError as error:
        fault = error
    with words:
        name = typed_name if typed_name == state.draft["name"] else ""  # rewritten by key, so no default
        st.text_input("Name", name, key=state.widget_key("name"))
        st.text_area("Story", state.draft["description"], key=state.widget_key("description"), height=150)
    if fault:
        with places.get(".".join(fault.place), elsewhere):
            show_error(str(fault))
    return fault is None


def _level_boxes(state: EditorState, level: str) -> dict[str, DeltaGenerator]:
    owner = OWNERS[level].capitalize()
    letter = "x" if level == "upper" else "y"
    with st.container(gap="xxsmall"):
        places = {
            f"{level}.{part}": st.container(gap="xxsmall")
            for part in ("variables", "objective", "subject_to")
        }
    with places[f"{level}.variables"]:
        label = f"{owner}'s variables"
        _line(
            state,
            f"{level}.variables",
            label,
            f"{letter} in [0, 10], or {letter} >= 0",
            labelled=True,
            help=_HELP,
        )
    with places[f"{level}.objective"], st.container(horizontal=True, gap="xxsmall"):
        state.draft[f"{level}.sense"] = st.selectbox(
            f"{owner}'s aim",
            SENSES,
            list(_SENSE_LABELS).index(state.draft[f"{level}.sense"]),
            format_func=_SENSE_LABELS.__getitem__,
            key=state.widget_key(f"{level}.sense"),
            label_visibility="collapsed",
            width=78,
        )
        _line(state, f"{level}.objective", f"{owner}'s objective", "the objective")
    with places[f"{level}.subject_to"]:
        _constraint_boxes(state, f"{level}.subject_to", owner)
    return places


def _constraint_boxes(state: EditorState, box: str, owner: str) -> None:
    """A line for each constraint and an empty one for the next; only single lines report every keystroke."""
    lines = state.draft[box].split("\n") if state.draft[box] else []
    if len(lines) > _MOST_ROWS:
        state.draft[box] = st.text_area(
            f"{owner}'s constraints, one a line", state.draft[box], key=state.widget_key(box), height=260
        )
        return
    typed: list[str] = []
    for row in count():
        key, text = state.widget_key(f"{box}:{row}"), lines[row] if row < len(lines) else ""
        typed.append(_live_input(f"{owner}'s constraint {row + 1}", text, key, "add a constraint"))
        if row >= len(lines) and not typed[-1]:
            break
    state.draft[box] = "\n".join(typed).rstrip("\n")


def _line(state: EditorState, box: str, label: str, placeholder: str, **more: Any) -> None:
    state.draft[box] = _live_input(label, state.draft[box], state.widget_key(box), placeholder, **more)


def _live_input(
    label: str, text: str, key: str, placeholder: str, labelled: bool = False, help: str | None = None
) -> str:
    return st.text_input(
        label,
        text,
        key=key,
        placeholder=placeholder,
        help=help,
        live=_PAUSE,
        autocomplete="off",
        label_visibility="visible" if labelled else "collapsed",
    )


def _sliders(state: EditorState) -> None:
    """The text of the parameters is the one truth: a slider shows it, and rewrites it when moved."""
    try:
        parameters = read_parameters(parameters_section(state.draft["parameters"]))
    except InputError:
        return  # reading the whole draft reports it

    if state.slider_texts[-1:] != [state.draft["parameters"]]:
        state.slider_revision, state.slider_texts = state.slider_revision + 1, [state.draft["parameters"]]
    with st.container(horizontal=True, gap="medium"):
        for name, parameter in list(parameters.items())[:_MOST_SLIDERS]:
            low, high = span = parameter.span or _span_around(parameter)
            if 1e-12 < high - low < 1e15:
                st.slider(
                    literal(name),
                    low,
                    high,
                    parameter.value,
                    step=10.0 ** math.floor(math.log10((high - low) / 25)),
                    format="%g",
                    width=180,
                    key=f"slider:{state.slider_revision}:{name}",
                    on_change=_slider_moved,
                    args=(state, state.slider_revision, name, span),
                )


def _slider_moved(state: EditorState, revision: int, name: str, span: tuple[float, float]) -> None:
    box = state.widget_key("parameters")
    if revision != state.slider_revision or st.session_state[box] not in state.slider_texts:
        return  # a late report from a slider drawn before the latest typing, which it must not undo
    parameters = read_parameters(parameters_section(state.slider_texts[-1]))
    parameters[name] = Parameter(float(f"{st.session_state[f'slider:{revision}:{name}']:.12g}"), span)
    state.draft["parameters"] = st.session_state[box] = parameters_text(parameters)
    state.slider_texts = [*state.slider_texts[-5:], state.draft["parameters"]]


def _span_around(parameter: Parameter) -> tuple[float, float]:
    doubled = 2 * parameter.value
    return (min(doubled, 0.0), max(doubled, 0.0)) if doubled else (-1.0, 1.0)

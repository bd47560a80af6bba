"""The editor's boxes and sliders. Each fault is shown under the box that holds it."""

import math
from itertools import count
from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.errors import InputError
from bilevel_core.formulas.tree import FUNCTIONS
from bilevel_core.problems.files import DocumentError
from bilevel_core.problems.files.document import OWNERS, SENSES
from bilevel_core.problems.files.draft import parameters_section, parameters_text
from bilevel_core.problems.files.fields import Parameter, read_parameters
from pages.views.editor.desk import WORDS, Desk
from pages.widgets.text import literal, show_error

_STYLE = """<style>
.st-key-editor [data-testid="stTextInput"] input { padding-inline: 0.55rem; font-size: 1rem; }
.st-key-editor [data-testid="stTextInput"] label p { font-weight: 600; }
</style>"""
_PAUSE = "500ms"
_MOST_ROWS = 12
_MOST_SLIDERS = 12
_SENSE_LABELS = {"minimize": "min", "maximize": "max"}
_HELP = (
    "**Variables:** `x in [0, 10]; 0 <= z <= 1`\n\n"
    "**Formulas:** `+ - * / ^`, `2x`, `3(x+1)`, `x²`, `|x|`, `pi`, `e`, and "
    f"{', '.join(FUNCTIONS)}.\n\n"
    "**Constraints:** `<=`, `>=`, `==`, or a chain such as `0 <= y <= x`."
)


def show_editor(desk: Desk) -> bool:
    """Draw the boxes and read them into `desk`. False if they hold a fault."""
    places: dict[str, DeltaGenerator] = {}
    with st.container(gap="xsmall", key="editor"):
        st.html(_STYLE)
        for level in OWNERS:
            places |= _level_boxes(desk, level)
        places["parameters"] = st.container(gap="xxsmall")
        with places["parameters"]:
            _line(desk, "parameters", "Parameters", "cost = 1; demand = 8 in [0, 20]", labelled=True)
            _sliders(desk)
        words, elsewhere = st.expander("Name and story"), st.container()
    # Their boxes are drawn last, since reading the draft may rewrite them.
    desk.draft |= {box: st.session_state[_filled(desk, box)] for box in WORDS}
    fault = None
    try:
        desk.read()
        desk.drop_borrowed_words()
    except DocumentError as error:
        fault = error
    with words:
        st.text_input("Name", key=_filled(desk, "name"))
        st.text_area("Story", key=_filled(desk, "description"), height=150)
    if fault:
        with places.get(".".join(fault.place), elsewhere):
            show_error(str(fault))
    return fault is None


def _level_boxes(desk: Desk, level: str) -> dict[str, DeltaGenerator]:
    owner = OWNERS[level].capitalize()
    letter = "x" if level == "upper" else "y"
    with st.container(gap="xxsmall"):
        places = {
            f"{level}.{part}": st.container(gap="xxsmall")
            for part in ("variables", "objective", "subject_to")
        }
    with places[f"{level}.variables"]:
        label = f"{owner}'s variables"
        _line(desk, f"{level}.variables", label, f"{letter} in [0, 10]", labelled=True, help=_HELP)
    with places[f"{level}.objective"], st.container(horizontal=True, gap="xxsmall"):
        desk.draft[f"{level}.sense"] = st.selectbox(
            f"{owner}'s aim",
            SENSES,
            format_func=_SENSE_LABELS.__getitem__,
            key=_filled(desk, f"{level}.sense"),
            label_visibility="collapsed",
            width=78,
        )
        _line(desk, f"{level}.objective", f"{owner}'s objective", "the objective")
    with places[f"{level}.subject_to"]:
        _constraint_boxes(desk, f"{level}.subject_to", owner)
    return places


def _constraint_boxes(desk: Desk, box: str, owner: str) -> None:
    """A line for each constraint and an empty one for the next; only single lines report every keystroke."""
    lines = desk.draft[box].split("\n") if desk.draft[box] else []
    if len(lines) > _MOST_ROWS:
        desk.draft[box] = st.text_area(
            f"{owner}'s constraints, one a line", key=_filled(desk, box), height=260
        )
        return
    typed: list[str] = []
    for row in count():
        key = desk.filled(f"{box}:{row}", lines[row] if row < len(lines) else "")
        typed.append(_live_input(f"{owner}'s constraint {row + 1}", key, "add a constraint"))
        if row >= len(lines) and not typed[-1]:
            break
    desk.draft[box] = "\n".join(typed).rstrip("\n")


def _line(desk: Desk, box: str, label: str, placeholder: str, **more: Any) -> None:
    desk.draft[box] = _live_input(label, _filled(desk, box), placeholder, **more)


def _live_input(
    label: str, key: str, placeholder: str, labelled: bool = False, help: str | None = None
) -> str:
    return st.text_input(
        label,
        key=key,
        placeholder=placeholder,
        help=help,
        live=_PAUSE,
        autocomplete="off",
        label_visibility="visible" if labelled else "collapsed",
    )


def _filled(desk: Desk, box: str) -> str:
    return desk.filled(box, desk.draft[box])


def _sliders(desk: Desk) -> None:
    """The text of the parameters is the one truth: a slider shows it, and rewrites it when moved."""
    try:
        parameters = read_parameters(parameters_section(desk.draft["parameters"]))
    except InputError:
        return  # reading the whole draft reports it

    if desk.slider_texts[-1:] != [desk.draft["parameters"]]:
        desk.slider_edition, desk.slider_texts = desk.slider_edition + 1, [desk.draft["parameters"]]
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
                    key=f"slider:{desk.slider_edition}:{name}",
                    on_change=_slider_moved,
                    args=(desk, desk.slider_edition, name, span),
                )


def _slider_moved(desk: Desk, edition: int, name: str, span: tuple[float, float]) -> None:
    box = _filled(desk, "parameters")
    if edition != desk.slider_edition or st.session_state[box] not in desk.slider_texts:
        return  # a late report from a slider drawn before the latest typing, which it must not undo
    parameters = read_parameters(parameters_section(desk.slider_texts[-1]))
    parameters[name] = Parameter(float(f"{st.session_state[f'slider:{edition}:{name}']:.12g}"), span)
    desk.draft["parameters"] = st.session_state[box] = parameters_text(parameters)
    desk.slider_texts = [*desk.slider_texts[-5:], desk.draft["parameters"]]


def _span_around(parameter: Parameter) -> tuple[float, float]:
    doubled = 2 * parameter.value
    return (min(doubled, 0.0), max(doubled, 0.0)) if doubled else (-1.0, 1.0)

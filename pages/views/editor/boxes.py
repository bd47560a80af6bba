"""The editor's boxes. Each fault is shown under the box that holds it."""

from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.formulas.functions import FUNCTIONS
from bilevel_core.problem import TIES
from bilevel_core.problems.files import DocumentError
from bilevel_core.problems.files.document import SENSES
from bilevel_core.problems.files.draft import level_keys, with_follower
from pages.views.editor.sliders import show_sliders
from pages.views.editor.state import TEXT_BOXES, EditorState
from pages.views.editor.tables import show_tables
from pages.widgets.text import show_error

_LEVEL_HELP = (
    "**Variables:** `x in [0, 10]; a, b >= 0; w free; n integer in [0, 9]; open[1..5] binary; "
    "buy[goods, days] >= 0`\n\n"
    "**Formulas:** `+ - * / ^`, `2x`, `x²`, `|x|`, `pi`, `e`, `q[i + 1]`, `sum(cost * q)`, "
    f"`sum(q[i] for i in 1..n if i != 2)`, `prod`, and {', '.join(FUNCTIONS)}.\n\n"
    "**Constraints:** `<=`, `>=`, `==`, a chain such as `0 <= y <= x`, or one for each index: "
    "`q[d] <= cap for d in days`."
)
_PARAMETER_HELP = (
    "**A number,** with a slider: `cost = 1`, or `cost = 1 in [0, 8]`\n\n"
    "**A formula or a list:** `spare = oven / 4; wage = [1, 1, 2]`\n\n"
    "**A table** to fill in or upload: `cost[goods]; appeal[goods, days]`"
)
_TIES = {
    "optimistic": "Optimistic: ties favour the leader",
    "pessimistic": "Pessimistic: ties hurt the leader",
}


def show_editor(state: EditorState) -> bool:
    """Draw the boxes and read them into `state`. False if they hold a fault."""
    with st.container(gap="xsmall", key="editor"):
        places = _data_boxes(state)
        for level in level_keys(state.draft):
            places |= _level_boxes(state, level)
        _followers_row(state)
        words, elsewhere = st.expander("Name, story and optimum"), st.container()
    # Their boxes are drawn last, since reading the draft may rewrite them.
    late = (*TEXT_BOXES, "optimum")
    state.draft |= {box: st.session_state.get(state.widget_key(box), state.draft[box]) for box in late}
    fault, typed_name = None, state.draft["name"]
    try:
        state.read()
        state.drop_example_text()
    except DocumentError as error:
        fault = error
    with words:
        name = typed_name if typed_name == state.draft["name"] else ""  # rewritten by key, so no default
        st.text_input("Name", name, key=state.widget_key("name"))
        _box(state, "description", "Story", "")
        _box(state, "optimum", "Optimum, if you know it", "F = 15.1; x = 5.5")
        if state.optimum_is_stale:
            st.caption("This optimum is not used, since the problem has changed.")
            st.button("It still holds", on_click=state.restate_optimum)
    if fault:
        with places.get(".".join(fault.place), elsewhere):
            show_error(str(fault))
    return fault is None


def _data_boxes(state: EditorState) -> dict[str, DeltaGenerator]:
    with st.container(gap="xxsmall", key="editor-data"):
        places = {box: st.container(gap="xxsmall") for box in ("sets", "parameters")}
        with places["sets"]:
            _box(state, "sets", "Sets", "goods = bread, cake; days = 1..5")
        with places["parameters"]:
            _box(state, "parameters", "Parameters", "cost = 1; demand[goods]", help=_PARAMETER_HELP)
        with st.container():
            show_sliders(state)
        with st.container():
            show_tables(state)
    return places


def _level_boxes(state: EditorState, level: str) -> dict[str, DeltaGenerator]:
    levels = level_keys(state.draft)
    owner, letter = ("Leader", "x") if level == "upper" else ("Follower", "y")
    owner += f" {levels.index(level)}" * (level != "upper" and len(levels) > 2)
    with st.container(gap="xxsmall"):
        places = {
            f"{level}.{part}": st.container(gap="xxsmall")
            for part in ("variables", "objective", "subject_to", "name")
        }
    with places[f"{level}.variables"]:
        hint = f"{letter} in [0, 10], or {letter}[1..3] >= 0"
        _box(state, f"{level}.variables", f"{owner}'s variables", hint, help=_LEVEL_HELP)
    with places[f"{level}.objective"], st.container(horizontal=True, gap="xxsmall"):
        state.draft[f"{level}.sense"] = st.selectbox(
            f"{owner}'s aim",
            SENSES,
            [*map(str, SENSES)].index(state.draft[f"{level}.sense"]),
            format_func=lambda sense: sense[:3],
            key=state.widget_key(f"{level}.sense"),
            label_visibility="collapsed",
            width=78,
        )
        _box(state, f"{level}.objective", f"{owner}'s objective", "the objective", labelled=False)
    with places[f"{level}.subject_to"]:
        _box(
            state, f"{level}.subject_to", f"{owner}'s constraints", "constraints, one a line", labelled=False
        )
    if level != "upper" and (len(levels) > 2 or state.draft[f"{level}.name"]):
        places[level] = places[f"{level}.name"]
        with places[level], st.container(horizontal=True, gap="xxsmall"):
            _box(state, f"{level}.name", f"{owner}'s name", "its name, if you like", labelled=False)
            st.button(
                f"Remove {owner.lower()}",
                icon=":material/person_remove:",
                on_click=state.remove_follower,
                args=(level,),
                disabled=len(levels) == 2,
            )
    return places


def _followers_row(state: EditorState) -> None:
    with st.container(horizontal=True, gap="xsmall", vertical_alignment="center"):
        st.button(
            "Add a follower",
            icon=":material/person_add:",
            on_click=lambda: state.draft.update(with_follower(state.draft)),
        )
        state.draft["ties"] = st.selectbox(
            "Ties",
            TIES,
            [*map(str, TIES)].index(state.draft["ties"]),
            format_func=_TIES.__getitem__,
            key=state.widget_key("ties"),
            label_visibility="collapsed",
        )


def _box(state: EditorState, box: str, label: str, hint: str, *, labelled: bool = True, **more: Any) -> None:
    """The style sheet makes it grow with its text, and the page's script has it report as it is typed."""
    state.draft[box] = st.text_area(
        label,
        state.draft[box],
        key=state.widget_key(box),
        placeholder=hint,
        label_visibility="visible" if labelled else "collapsed",
        **more,
    )

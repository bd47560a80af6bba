"""The parameters that take their numbers from a table: typed, pasted or uploaded."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.formats.sheets import MOST_BYTES
from bilevel_core.formulas.scope import Shape
from bilevel_core.problems.files.draft.data import Table, tables_of, uploaded_table
from pages.views.editor.state import EditorState
from pages.widgets.text import literal, show_error

_MOST_COLUMNS = 60  # a longer last index goes down the rows instead
_ROW_HEIGHT = 26
_ROWS_SHOWN = 12


def show_tables(state: EditorState) -> None:
    try:
        tables = tables_of(state.draft)
    except InputError:
        return  # reading the whole draft reports it
    if not tables:
        return
    # It opens for a blank, and must not close under the hand that fills the last one.
    was_blank = state.widget_key("blank table")
    st.session_state[was_blank] = st.session_state.get(was_blank) or any(None in t.values for t in tables)
    with st.expander("Tables", st.session_state[was_blank], icon=":material/table:"):
        together: dict[object, list[Table]] = {}
        for table in tables:
            together.setdefault(table.name if table.shape[1:] else (table.shape[0].name,), []).append(table)
        for group in together.values():
            _edit(state, group)
        _upload(state, [table.name for table in tables])


def _upload(state: EditorState, names: Sequence[str]) -> None:
    key, names_key = (
        state.widget_key(f"table file:{state.uploaded_tables}"),
        state.widget_key(f"fill:{names}"),
    )

    def fill() -> None:
        file, chosen = st.session_state.get(key), st.session_state[names_key]
        st.session_state[f"{key}:fault"] = ""
        try:
            if file is not None and chosen:
                for box in [uploaded_table(state.draft, name, file.getvalue()) for name in chosen]:
                    state.draft |= box
                state.uploaded_tables += 1
        except InputError as error:
            st.session_state[f"{key}:fault"] = str(error)

    chosen = st.multiselect("Fill these from a file", names, names[:1], key=names_key, on_change=fill)
    st.file_uploader(
        "A CSV or Excel file",
        type=["csv", "tsv", "txt", "xlsx"],
        key=key,
        on_change=fill,
        max_upload_size=MOST_BYTES // 1_000_000,
        disabled=not chosen,
        help="A column for each set and one for each parameter, or for two sets a grid with headings.",
    )
    if fault := st.session_state.get(f"{key}:fault"):
        show_error(fault)


def _edit(state: EditorState, tables: Sequence[Table]) -> None:
    """Parameters over one set stand side by side. One over several has its last across the top."""
    first = tables[0]
    across = first.shape[-1] if first.shape[1:] and len(first.shape[-1]) <= _MOST_COLUMNS else None
    down = first.shape[:-1] if across else first.shape
    headings = [str(member) for member in across.members] if across else [table.name for table in tables]
    rows = pd.Index(_row_names(down), name=" × ".join(axis.name for axis in down))
    cells = np.hstack([np.array(table.values, float).reshape(len(rows), -1) for table in tables])
    if across:
        st.caption(literal(f"{first.name}[{', '.join(first.over)}]"))
    edited = st.data_editor(
        pd.DataFrame(cells, rows, [f"c{at}" for at in range(len(headings))]),
        column_config={
            f"c{at}": st.column_config.NumberColumn(heading, format="plain")
            for at, heading in enumerate(headings)
        },
        disabled=["_index"],
        row_height=_ROW_HEIGHT,
        height="content" if len(rows) <= _ROWS_SHOWN else _ROW_HEIGHT * (_ROWS_SHOWN + 1),
        placeholder="",
        key=state.widget_key(f"table:{state.uploaded_tables}:{[table.name for table in tables]}"),
    ).to_numpy(float)
    for table, block in zip(tables, np.hsplit(edited, len(tables)), strict=True):
        values = [value if math.isfinite(value) else None for value in block.ravel().tolist()]
        if values != table.values:
            state.draft |= table.box(values)


def _row_names(shape: Shape) -> list[str]:
    return [", ".join(map(str, key)) for key in product(*(axis.members for axis in shape))]

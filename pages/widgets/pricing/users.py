"""The visitor's own users: from the table editor or a file, and kept in the URL if they fit."""

import hashlib
from collections.abc import Callable
from itertools import count
from typing import Any

import pandas as pd
import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.paths import ASSETS
from bilevel_core.problems.mec.scenario import Scenario
from bilevel_core.problems.mec.sheets import Sheet
from bilevel_core.problems.mec.table import EXPECTED, table_columns, users_from_bytes, users_from_sheets
from bilevel_core.problems.mec.users import default_name
from bilevel_core.spreadsheet import to_csv
from pages.widgets import memory
from pages.widgets.downloads import download
from pages.widgets.packing import is_held, pack, unpack
from pages.widgets.text import literal, show_error

_FAULT = "pricing users fault"


def kept_users() -> dict[str, Any]:
    """The keyword arguments that fix the users; none for a random layout."""
    key = memory.recall("users")
    if key is None:
        return {}
    if st.session_state.get("pricing users", ("",))[0] != key:
        try:
            st.session_state["pricing users"] = key, users_from_bytes(unpack(key))
        except InputError as error:
            fault = f"The table of users in this link cannot be read: {error} A random layout is used."
            st.toast(literal(fault), icon=":material/warning:", duration="long")
            memory.remember("users", None)
            return {}
    users: dict[str, Any] = st.session_state["pricing users"][1]
    return users


def keep_users(users: dict[str, Any]) -> None:
    key = None
    if users:
        key = pack(columns_as_csv(table_columns(users)).encode("utf-8-sig"))
        st.session_state["pricing users"] = key, users
    memory.remember("users", key)


def columns_as_csv(columns: dict[str, Any]) -> str:
    return to_csv(columns, zip(*columns.values(), strict=True))


def show_users(scenario: Scenario | None) -> None:
    own = kept_users()
    users = own or (scenario.users.as_parameters() if scenario else {})
    if fault := st.session_state.pop(_FAULT, ""):
        show_error(f"{fault} The users have not changed.")
    editor, files = st.columns([3, 2], gap="medium")
    with files:
        st.file_uploader(
            "Upload a CSV or Excel file",
            key="pricing upload",
            on_change=_read_upload,
            max_upload_size=5,
        )
        st.caption(f"Columns: {literal(EXPECTED)}. The server stands at x = 0, y = 0.")
        download("Template", lambda: (ASSETS / "users/template.csv").read_text("utf-8"), "users.csv")
        if own:
            download("These users", lambda: columns_as_csv(table_columns(own)), "my-users.csv")
            st.button("Back to a random layout", icon=":material/casino:", on_click=keep_users, args=({},))
        if is_held(memory.recall("users") or ""):
            st.caption("This table is too long for a link. Download it to keep it.")
    if users:
        with editor:
            _edit(users, "your table" if own else "the random layout")


def _edit(users: dict[str, Any], origin: str) -> None:
    columns = table_columns(users)
    numbers = {name: st.column_config.NumberColumn(format="%.2f") for name in columns if name != "name"}
    edition = hashlib.sha256(columns_as_csv(columns).encode()).hexdigest()
    with st.form("pricing editor", border=False):
        st.markdown(f"**{len(columns['name'])} users from {origin}.** Edit cells, or add and delete rows.")
        edited = st.data_editor(
            pd.DataFrame(columns), num_rows="dynamic", height=320, column_config=numbers, key=edition
        )
        if st.form_submit_button("Use this table", type="primary"):
            rows = edited.astype(object).where(edited.notna(), None).to_numpy().tolist()
            _name_new_users(rows)
            _keep_or_report(lambda: users_from_sheets([Sheet([list(edited.columns), *rows], first_row=0)]))
            st.rerun()


def _name_new_users(rows: list[list[Any]]) -> None:
    """In a file a row without a name may be a summary, but here it is a user who has just been added."""
    taken = {row[0] for row in rows}
    free = (name for name in map(default_name, count(len(rows) - 1)) if name not in taken)
    for row in rows:
        if not row[0] and any(cell is not None for cell in row[1:]):
            row[0] = next(free)


def _read_upload() -> None:
    if file := st.session_state["pricing upload"]:
        _keep_or_report(lambda: users_from_bytes(file.getvalue()))


def _keep_or_report(read: Callable[[], dict[str, Any]]) -> None:
    try:
        keep_users(read())
    except InputError as error:
        st.session_state[_FAULT] = str(error)

"""Takes the visitor's own users from a file or from the table editor."""

import hashlib
from collections.abc import Callable
from itertools import count
from typing import Any

import pandas as pd
import streamlit as st

from bilevel_core.edge_pricing.advice import what_to_charge
from bilevel_core.edge_pricing.user_table import EXPECTED, table_columns, users_from_bytes, users_from_sheets
from bilevel_core.edge_pricing.users import default_name
from bilevel_core.errors import InputError, counted
from bilevel_core.formats.sheets import MOST_BYTES, Sheet, needs_code_page
from bilevel_core.formats.text import CODE_PAGES, code_page_samples, decode_text
from bilevel_core.paths import ASSETS
from pages.views.pricing.market import Chosen
from pages.views.pricing.own_users import keep_users, kept_users, too_long_for_a_link, users_csv
from pages.widgets.downloads import download
from pages.widgets.text import literal

_FAULT, _SAMPLES, _RESETS = "pricing users fault", "pricing code pages", "pricing resets"
_READ = "pricing upload read"


def show_users(chosen: Chosen | None) -> None:
    own = kept_users()
    upload = f"pricing upload {st.session_state.get(_RESETS, 0)}"
    _follow_upload(upload)
    with st.container():
        if fault := st.session_state[_FAULT]:
            lines = ["**The users have not changed.**", *map(literal, fault.splitlines())]
            st.error("  \n".join(lines), icon=":material/error:")
        elif chosen and all(chosen.parameters.get(name) == values for name, values in own.items()):
            st.container(key="pricing-answer").markdown(what_to_charge(chosen.scenario))
    files, editor = st.columns([2, 3], gap="medium")
    with files:
        _pick_file(upload)
        with st.container(horizontal=True, gap="xsmall"):
            download("Template", lambda: (ASSETS / "users/template.csv").read_text("utf-8"), "users.csv")
            if own:
                download("These users", lambda: users_csv(own), "my-users.csv")
                st.button("Back to a random layout", icon=":material/casino:", on_click=_reset)
        if too_long_for_a_link():
            st.caption("This table is too long for a link. Download it to keep it.")
    with editor:
        if own:
            _edit(own, "your table")
        elif chosen:
            _edit(chosen.scenario.users.as_parameters(), "the random layout")


def _pick_file(key: str) -> None:
    file = st.file_uploader("Upload a CSV or Excel file", key=key, max_upload_size=MOST_BYTES // 10**6)
    if file and (samples := st.session_state[_SAMPLES]):
        choice = _code_page_key(file.file_id)
        if not st.session_state.get(choice):
            doubt = "This file does not name its encoding, so some letters may be wrong."
            st.warning(doubt, icon=":material/translate:")
        st.selectbox(
            "Which reading is right?",
            list(samples),
            None,
            format_func=lambda code_page: f"{samples[code_page]} ({CODE_PAGES[code_page]})",
            key=choice,
        )
    st.caption(f"Columns: {literal(EXPECTED)}. The server stands at x = 0, y = 0.")


def _code_page_key(file_id: str) -> str:
    return f"pricing code page {file_id}"


def _follow_upload(key: str) -> None:
    """Read the file once for each choice of encoding. Callbacks would not do: an old file's may come late."""
    file = st.session_state.get(key)
    code_page = (file and st.session_state.get(_code_page_key(file.file_id))) or ""
    wanted = file and (file.file_id, code_page)
    if key in st.session_state and st.session_state.get(_READ) == wanted:
        return
    fault, samples = "", {}
    if file:
        data = file.getvalue()
        _keep(lambda: users_from_bytes(data, code_page))
        fault = st.session_state[_FAULT]
        if needs_code_page(data) and (samples := code_page_samples(data)) and not code_page:
            try:
                decode_text(data)
            except InputError:  # plainly not Western, so there is nothing to assume
                fault = "Choose below which reading of this file is right."
    st.session_state.update({_FAULT: fault, _SAMPLES: samples, _READ: wanted})
    if file:
        st.rerun()  # the market above was drawn with the users before


def _edit(users: dict[str, Any], origin: str) -> None:
    columns = table_columns(users)
    numbers = {name: st.column_config.NumberColumn(format="%.2f") for name in columns if name != "name"}
    edition = hashlib.sha256(users_csv(users).encode()).hexdigest()
    with st.form("pricing editor", border=False):
        people = counted(len(columns["name"]), "user")
        st.markdown(f"**{people} from {origin}.** Edit cells, or add and delete rows.")
        edited = st.data_editor(
            pd.DataFrame(columns), num_rows="dynamic", height=380, column_config=numbers, key=edition
        )
        if st.form_submit_button("Use these edits"):
            rows = edited.astype(object).where(edited.notna(), None).to_numpy().tolist()
            _name_new_users(rows)
            _keep(lambda: users_from_sheets([Sheet([list(edited.columns), *rows], first_row=0)]))
            st.rerun()


def _name_new_users(rows: list[list[Any]]) -> None:
    """In a file a row without a name may be a summary, but here it is a user who has just been added."""
    taken = {row[0] for row in rows}
    free = (name for name in map(default_name, count(len(rows) - 1)) if name not in taken)
    for row in rows:
        if not row[0] and any(cell is not None for cell in row[1:]):
            row[0] = next(free)


def _keep(read: Callable[[], dict[str, Any]]) -> None:
    try:
        keep_users(read())
        st.session_state[_FAULT] = ""
    except InputError as error:
        st.session_state[_FAULT] = str(error)


def _reset() -> None:
    """A new key empties the uploader."""
    keep_users({})
    st.session_state[_RESETS] = st.session_state.get(_RESETS, 0) + 1

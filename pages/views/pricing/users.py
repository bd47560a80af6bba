"""Takes the visitor's own users from a file or from the table editor."""

import hashlib
from itertools import count
from typing import Any

import pandas as pd
import streamlit as st

from bilevel_core.edge_pricing.advice import what_to_charge
from bilevel_core.edge_pricing.user_table import EXPECTED, OPTIONAL_COLUMNS, table_columns, table_in
from bilevel_core.edge_pricing.users import default_name
from bilevel_core.errors import InputError, counted
from bilevel_core.formats.sheets import Sheet
from bilevel_core.paths import ASSETS
from pages.views.pricing.market import Chosen
from pages.views.pricing.own_users import keep_users, kept_users, too_long_for_a_link, users_csv
from pages.views.pricing.upload import empty_uploader, take_upload
from pages.widgets.downloads import download
from pages.widgets.text import literal


def show_users(chosen: Chosen | None) -> None:
    own, answer = kept_users(), st.container()
    files, editor = st.columns([2, 3], gap="medium")
    with files:
        fault = take_upload()
        st.caption(
            f"Columns: {literal(EXPECTED)}. The server is the origin of x and y.  \n"
            f"Where users differ: {literal(', '.join(OPTIONAL_COLUMNS))}. "
            "An empty cell takes the slider's value."
        )
        with st.container(horizontal=True, gap="xsmall"):
            download("Template", lambda: (ASSETS / "users/template.csv").read_text("utf-8"), "users.csv")
            if own:
                download("These users", lambda: users_csv(own), "my-users.csv")
                st.button("Back to a random layout", icon=":material/casino:", on_click=_reset)
        if too_long_for_a_link():
            st.caption("This table is too long for a link. Download it to keep it.")
    with editor:
        if own:
            fault = _edit(own, "your table") or fault
        elif chosen:
            fault = _edit(chosen.scenario.users.as_parameters(), "the random layout") or fault
    if fault:
        lines = ["**The users have not changed.**", *map(literal, fault.splitlines())]
        answer.error("  \n".join(lines), icon=":material/error:")
    elif chosen and not chosen.stale:
        answer.container(key="pricing-answer").markdown(what_to_charge(chosen.scenario, chosen.best))


def _edit(users: dict[str, Any], origin: str) -> str:
    """Returns why the edits just sent were not kept, if so."""
    columns = table_columns(users)
    formats = dict.fromkeys(columns, "%.2f") | dict.fromkeys(OPTIONAL_COLUMNS, "%g")
    numbers = {
        name: st.column_config.NumberColumn(format=formats[name])
        for name in formats.keys() - {"name", "segment"}
    }
    table = pd.DataFrame(columns).reindex(columns=list(formats))
    table = table.astype(dict.fromkeys(numbers, float) | {"segment": "string"})
    edition = hashlib.sha256(users_csv(users).encode()).hexdigest()
    with st.form("pricing editor", border=False):
        st.markdown(f"**{counted(len(table), 'user')} from {origin}.** Edit cells, or add and delete rows.")
        edited = st.data_editor(
            table, num_rows="dynamic", height=380, column_config=numbers, key=edition, placeholder=""
        )
        if not st.form_submit_button("Use these edits"):
            return ""
    rows = edited.astype(object).where(edited.notna(), None).to_numpy().tolist()
    _name_new_users(rows)
    try:
        keep_users(table_in([Sheet([list(edited.columns), *rows], first_row=0)]).users, None)
        empty_uploader()
        st.rerun()
    except InputError as error:
        return str(error)


def _name_new_users(rows: list[list[Any]]) -> None:
    """In a file a row without a name may be a summary, but here it is a user who has just been added."""
    taken = {row[0] for row in rows}
    free = (name for name in map(default_name, count(len(rows) - 1)) if name not in taken)
    for row in rows:
        if not row[0] and any(cell is not None for cell in row[1:]):
            row[0] = next(free)


def _reset() -> None:
    keep_users({})
    empty_uploader()

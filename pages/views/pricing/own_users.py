"""Keeps the visitor's own users, in the URL if they fit."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import streamlit as st

from bilevel_core.edge_pricing.user_table import table_columns, users_from_bytes
from bilevel_core.errors import InputError
from bilevel_core.formats.spreadsheet import columns_to_csv
from pages.widgets import memory
from pages.widgets.packing import is_held, pack, unpack
from pages.widgets.text import literal, warn

_KEPT = "pricing users"


def kept_users() -> dict[str, Any]:
    """The keyword arguments that fix the users; none for a random layout."""
    key = memory.recall("users")
    if key is None:
        return {}
    if st.session_state.get(_KEPT, ("",))[0] != key:
        try:
            st.session_state[_KEPT] = key, users_from_bytes(unpack(key))
        except InputError as error:
            fault = f"The table of users in this link cannot be read: {error} A random layout is used."
            warn(fault, lasting=True)
            memory.remember("users", None)
            return {}
    users: dict[str, Any] = st.session_state[_KEPT][1]
    return users


def keep_users(users: dict[str, Any], notes: Sequence[str] | None = ()) -> None:
    """`notes` are those of the file that the users came from. With None, the present ones stay."""
    if notes is not None:
        memory.remember("notes", pack(" ".join(notes).encode()) if notes else None)
    key = None
    if users:
        key = pack(users_csv(users).encode("utf-8-sig"))
        st.session_state[_KEPT] = key, users
    memory.remember("users", key)


def show_table_notes() -> None:
    with st.container(), suppress(InputError):
        if kept_users() and (token := memory.recall("notes")):
            st.markdown(f":material/info: {literal(unpack(token).decode(errors='replace'))}")


def leave_out(indices: Collection[int]) -> None:
    keep_users(
        {
            name: [value for index, value in enumerate(values) if index not in indices]
            for name, values in kept_users().items()
        },
        None,
    )


def too_long_for_a_link() -> bool:
    return is_held(memory.recall("users") or "")


def users_csv(users: dict[str, Any]) -> str:
    return columns_to_csv(table_columns(users))

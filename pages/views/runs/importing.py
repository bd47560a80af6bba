"""Bringing an exported run into the store."""

import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.plots.overview import overview
from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.store.database import StoreError
from bilevel_core.runs.store.exchange import MAX_IMPORT_BYTES, import_json
from bilevel_core.runs.store.saved import SavedRun
from pages.views.runs.listing import show_only
from pages.widgets.server import manager, visitor
from pages.widgets.text import public_message, show_error

_IMPORTED, _REFUSAL = "imported runs", "import refusal"


def import_popover() -> None:
    # A new key after each import closes the popover and frees the upload.
    key = f"import-{st.session_state.setdefault(_IMPORTED, 0)}"
    megabytes = min(current_limits().upload_bytes, MAX_IMPORT_BYTES) // 10**6
    with st.popover("Import", icon=":material/upload:", key=f"{key}-popover"):
        upload = st.file_uploader(
            "A run exported as JSON",
            "json",
            key=key,
            max_upload_size=megabytes,
            on_change=_import,
            args=(key,),
        )
        if upload and (refusal := st.session_state.get(_REFUSAL)):
            show_error(refusal)


def _import(key: str) -> None:
    if (upload := st.session_state[key]) is None:
        return
    try:
        run = _admitted(upload.getvalue())
        manager().store.save(run)
    except (InputError, StoreError) as error:
        st.session_state[_REFUSAL] = public_message(error)
        return
    st.session_state[_IMPORTED] += 1
    show_only(run.id)
    st.toast("The run was imported.", icon=":material/check:")


def _admitted(content: bytes) -> SavedRun:
    limits = current_limits()
    limits.require_upload(len(content))
    limits.require_room(manager().store, visitor())
    run = import_json(content, visitor(), limits)
    try:
        overview(run.trace)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            "This file cannot be imported: its events do not fit together, so its charts cannot be drawn."
        ) from error
    return run

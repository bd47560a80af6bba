"""Takes a file of users, and asks for what the file does not say: its encoding, or the server's place.

Everything follows from what the widgets hold in this run. Replacing a file makes two reruns, and the browser
may still send the old file's widgets with the second, so callbacks would be called for a file that is gone.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import streamlit as st

from bilevel_core.edge_pricing.user_table import read_table
from bilevel_core.edge_pricing.user_table.globe import Place, ServerPlaceError
from bilevel_core.errors import InputError
from bilevel_core.formats.sheets import MOST_BYTES, needs_code_page
from bilevel_core.formats.text import CODE_PAGES, CodePageError, code_page_samples
from pages.views.pricing.own_users import keep_users

T = TypeVar("T")
_EMPTIED, _QUESTIONS, _READING = (
    "pricing uploads emptied",
    "pricing upload questions",
    "pricing upload reading",
)


def take_upload() -> str:
    """Draw the uploader, and keep the users of a new file. Returns why they were not kept, if so."""
    key = f"pricing upload {st.session_state.get(_EMPTIED, 0)}"
    file = st.file_uploader("Upload a CSV or Excel file", key=key, max_upload_size=MOST_BYTES // 10**6)
    if file is None:
        return ""
    data = file.getvalue()
    (samples, needs_place), _ = _once(_QUESTIONS, file.file_id, lambda: _questions(data))
    code_page = _pick_code_page(samples, file.file_id) if samples else ""
    server = _pick_place(key) if needs_place else None
    fault, fresh = _once(_READING, (file.file_id, code_page, server), lambda: _keep(data, code_page, server))
    if fresh and not fault:
        st.rerun()  # the market above was drawn with the users before
    return fault


def empty_uploader() -> None:
    st.session_state[_EMPTIED] = st.session_state.get(_EMPTIED, 0) + 1


def _once(name: str, cause: object, work: Callable[[], T]) -> tuple[T, bool]:
    """The result, and whether it is new. One write stores it with its cause, since a run may be stopped."""
    known, result = st.session_state.get(name, (None, None))
    if known != cause:
        st.session_state[name] = cause, (result := work())
    return result, known != cause


def _questions(data: bytes) -> tuple[dict[str, str], bool]:
    """The file's possible readings, and whether it needs the server's place."""
    samples = code_page_samples(data) if needs_code_page(data) else {}
    with suppress(InputError):
        try:
            read_table(data, next(iter(samples), ""))
        except ServerPlaceError:
            return samples, True
    return samples, False


def _keep(data: bytes, code_page: str, server: Place | None) -> str:
    try:
        table = read_table(data, code_page, server)
    except CodePageError:
        return "Choose below which reading of this file is right."
    except ServerPlaceError as error:
        return f"{error} Enter them below."
    except InputError as error:
        return str(error)
    keep_users(table.users, table.notes)
    return ""


def _pick_code_page(samples: dict[str, str], file_id: str) -> str:
    doubt = st.container()
    chosen = st.selectbox(
        "Which reading is right?",
        list(samples),
        None,
        format_func=lambda code_page: f"{samples[code_page]} ({CODE_PAGES[code_page]})",
        key=f"pricing code page {file_id}",
    )
    if not chosen:
        doubt.warning(
            "This file does not name its encoding, so some letters may be wrong.", icon=":material/translate:"
        )
    return chosen or ""


def _pick_place(key: str) -> Place | None:
    latitude, longitude = (
        column.number_input(f"Server's {angle}", -most, most, None, format="%.6f", key=f"{key} {angle}")
        for column, angle, most in zip(st.columns(2), ("latitude", "longitude"), (90.0, 180.0), strict=True)
    )
    return None if latitude is None or longitude is None else (latitude, longitude)

"""Where a problem comes from and goes to: the gallery and files."""

import re

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.errors import InputError
from bilevel_core.problems.formula import Document, document_text, parse_document
from bilevel_core.problems.formula.gallery import EXAMPLES, example
from bilevel_core.problems.formula.limits import MAX_FILE_BYTES
from pages.widgets.editor.desk import Desk
from pages.widgets.text import show_error

_FAULT = "upload fault"
_BLANK: Document = {
    "name": "My problem",
    "upper": {"variables": {"x": [0, 10]}, "minimize": "(x - 3)^2 + (y - 7)^2"},
    "lower": {"variables": {"y": [0, 10]}, "minimize": "(y - x)^2"},
}


def show_sources(desk: Desk) -> DeltaGenerator:
    """The gallery and the File menu, which it returns. Draw them inside a row."""
    documents = _gallery()
    opened = next((name for name, document in documents.items() if document == desk.source), None)
    key = desk.filled("example", opened)

    def chosen() -> None:
        if st.session_state[key]:
            desk.open(documents[st.session_state[key]])

    st.selectbox(
        "Example",
        list(documents),
        None,
        format_func=lambda name: str(documents[name]["name"]) if name != "new" else "A new problem",
        key=key,
        on_change=chosen,
        placeholder="Open an example",
        label_visibility="collapsed",
    )
    menu = st.popover("File", icon=":material/folder_open:")
    with menu:
        upload_key = f"upload:{desk.edition}"
        st.file_uploader(
            "Open a TOML or JSON problem file",
            type=["toml", "json", "txt"],
            key=upload_key,
            on_change=_uploaded,
            args=(desk, upload_key),
            max_upload_size=MAX_FILE_BYTES // 1_000_000,
            width=380,
        )
        if fault := st.session_state.get(f"{_FAULT}:{upload_key}"):
            show_error(fault)
    return menu


def show_download(desk: Desk, readable: bool) -> None:
    stem = re.sub(r"\W+", "-", desk.spec.name.lower()).strip("-")[:60] or "problem"
    st.download_button(
        "Download as TOML",
        document_text(desk.spec.parameters),
        f"{stem}.toml",
        icon=":material/download:",
        disabled=not readable,
        help=None if readable else "Mend the error first.",
    )


def _uploaded(desk: Desk, key: str) -> None:
    file = st.session_state[key]
    st.session_state.pop(f"{_FAULT}:{key}", None)
    try:
        if file is not None:
            desk.open(parse_document(file.getvalue(), file.name))
    except InputError as error:
        st.session_state[f"{_FAULT}:{key}"] = str(error)


@st.cache_resource(show_spinner=False)
def _gallery() -> dict[str, Document]:
    return {name: example(name) for name in EXAMPLES} | {"new": _BLANK}

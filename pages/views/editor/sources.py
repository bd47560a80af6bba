"""Where a problem comes from and goes to: the gallery and files."""

import re

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.errors import InputError
from bilevel_core.formulas.limits import MAX_FILE_BYTES
from bilevel_core.problems.files import document_text, parse_document
from bilevel_core.problems.files.draft import draft_of
from bilevel_core.runs.given import given_problems
from pages.views.editor.state import BLANK, EditorState, examples
from pages.widgets.text import literal, show_error

_FAULT = "upload fault"
_MOST_NAMED = 3


def show_sources(state: EditorState) -> DeltaGenerator:
    """The gallery, New and the File menu, which it returns. Draw them inside a row."""
    documents = examples()
    # Once edited, an example is no longer the choice, so that it can be opened again.
    opened = next((name for name, document in documents.items() if draft_of(document) == state.draft), None)
    key = state.widget_key(f"example:{opened}")

    def chosen() -> None:
        if st.session_state[key]:
            state.open(documents[st.session_state[key]])

    st.selectbox(
        "Example",
        list(documents),
        list(documents).index(opened) if opened else None,
        format_func=lambda name: str(documents[name]["name"]),
        key=key,
        on_change=chosen,
        placeholder="Open an example",
        label_visibility="collapsed",
    )
    st.button("New", icon=":material/add:", on_click=state.open, args=(BLANK,))
    menu = st.popover("File", icon=":material/folder_open:")
    with menu:
        upload_key = f"upload:{state.revision}"
        st.file_uploader(
            "Open a TOML or JSON problem file",
            type=["toml", "json", "txt"],
            key=upload_key,
            on_change=_uploaded,
            args=(state, upload_key),
            max_upload_size=MAX_FILE_BYTES // 1_000_000,
            width=380,
        )
        if fault := st.session_state.get(f"{_FAULT}:{upload_key}"):
            show_error(fault)
    return menu


def show_python_note() -> None:
    if names := [spec.name for spec in given_problems() if spec.kind == "python"]:
        listed = literal(", ".join(names[:_MOST_NAMED])) + ", …" * (len(names) > _MOST_NAMED)
        st.caption(f"Python problems cannot be edited here. Find yours ({listed}) on the other pages.")


def show_set_aside(state: EditorState) -> None:
    if not state.set_aside:
        return
    first, *others = state.set_aside
    with st.container(horizontal=True):
        st.button("Back to my edits", icon=":material/undo:", on_click=state.restore, args=(first,))
        if others:
            with st.popover("Other edits", icon=":material/history:"):
                for number, edits in enumerate(others):
                    gist = edits.draft["upper.objective" if edits.typed else "parameters"]
                    st.button(
                        literal(f"{edits.spec.name[:40]}: {gist[:40]}"),
                        key=f"edits:{state.revision}:{number}",
                        on_click=state.restore,
                        args=(edits,),
                        width="stretch",
                    )


def show_download(state: EditorState, readable: bool) -> None:
    stem = re.sub(r"\W+", "-", state.spec.name.lower()).strip("-")[:60] or "problem"
    st.download_button(
        "Download as TOML",
        document_text(state.spec.parameters),
        f"{stem}.toml",
        icon=":material/download:",
        disabled=not readable,
        help=None if readable else "Mend the error first.",
    )


def _uploaded(state: EditorState, key: str) -> None:
    file = st.session_state[key]
    st.session_state.pop(f"{_FAULT}:{key}", None)
    try:
        if file is not None:
            state.open(parse_document(file.getvalue(), file.name))
    except InputError as error:
        st.session_state[f"{_FAULT}:{key}"] = str(error)

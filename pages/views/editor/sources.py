"""Where a problem comes from and goes to: the gallery and files."""

import io
import re
import zipfile

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.errors import InputError
from bilevel_core.formulas.limits import MAX_FILE_BYTES
from bilevel_core.problem import Problem
from bilevel_core.problems.files import document_text
from bilevel_core.problems.files.data_files import missing_files
from bilevel_core.problems.files.mps import changes, mps_files
from bilevel_core.problems.files.reading import document_from_files
from bilevel_core.runs.given import given_problems
from pages.views.editor.state import BLANK, EditorState, example_drafts, examples
from pages.widgets.text import literal, show_error

_FAULT = "upload fault"
_MENU = "file menu"
_MOST_NAMED = 3


def show_sources(state: EditorState) -> DeltaGenerator:
    """The gallery, New and the File menu, which it returns. Draw them inside a row."""
    documents = examples()
    # Once edited, an example is no longer the choice, so that it can be opened again.
    opened = next((name for name, draft in example_drafts().items() if draft == state.draft), None)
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
    menu = st.popover("File", icon=":material/folder_open:", key=_MENU, on_change="rerun")
    with menu:
        upload_key = f"upload:{state.revision}"
        st.file_uploader(
            "Open a TOML or JSON file with its tables, or an MPS file with its aux",
            type=["toml", "json", "txt", "csv", "tsv", "xlsx", "mps", "aux", "gz"],
            accept_multiple_files=True,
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
    if readable and st.session_state.get(_MENU):  # writing it takes too long for every keystroke
        _show_mps_download(state.spec.build(), stem)


def _show_mps_download(problem: Problem, stem: str) -> None:
    archive = io.BytesIO()
    try:
        with zipfile.ZipFile(archive, "w") as files:
            for name, text in mps_files(problem).items():
                files.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    except InputError as error:
        st.caption(literal(f"No MPS download. {error}"), width=380)
        return
    st.download_button("Download as MPS and aux", archive, f"{stem}.zip", icon=":material/download:")
    st.caption(literal(" ".join(changes(problem))), width=380)


def _uploaded(state: EditorState, key: str) -> None:
    """Files gather in the uploader until they make a whole problem. The later of two namesakes counts."""
    files = {file.name: file.getvalue() for file in st.session_state[key]}
    st.session_state.pop(f"{_FAULT}:{key}", None)
    if not files:
        return
    try:
        document = document_from_files(files)
        if missing := missing_files(document):
            raise InputError(f"Add {' and '.join(missing)} here too: the problem reads its numbers there.")
        state.open(document)
    except InputError as error:
        st.session_state[f"{_FAULT}:{key}"] = str(error)

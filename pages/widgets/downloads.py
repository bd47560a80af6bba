"""The button that saves text as a file."""

from collections.abc import Callable

import streamlit as st


def download(label: str, text: Callable[[], str], file_name: str) -> None:
    """`text` is called on a click. CSV gets a byte-order mark, without which Excel misreads accents."""
    is_csv = file_name.endswith(".csv")
    st.download_button(
        label,
        lambda: text().encode("utf-8-sig" if is_csv else "utf-8"),
        file_name,
        "text/csv" if is_csv else None,
        key=f"download:{file_name}",
        icon=":material/download:",
        on_click="ignore",
    )

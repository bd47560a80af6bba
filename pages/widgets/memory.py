"""A page's settings, kept as text in the session and mirrored in the URL.

A link that brings settings replaces the page's; a bare link finds the page as the visitor left it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import streamlit as st


@dataclass
class _PageMemory:
    values: dict[str, str] = field(default_factory=dict)
    edition: int = 0
    """Part of every widget's key, so that raising it makes the widgets read `values` again."""


def enter(page: str) -> None:
    """Make `page` the current one."""
    arriving = st.session_state.get("page") != page
    st.session_state["page"] = page
    link = st.query_params.to_dict()
    if arriving and link:
        _memory().values.clear()
        overwrite(link)
    elif link != _memory().values:
        st.query_params.from_dict(_memory().values)
    st.session_state["arriving"] = arriving
    st.session_state["from link"] = arriving and bool(link)


def leave() -> None:
    """Make the next link an arrival, even if it leads to this same page."""
    st.session_state.pop("page", None)


def arriving() -> bool:
    """Whether the page is drawn for the first time since the visitor came to it."""
    return bool(st.session_state["arriving"])


def from_link() -> bool:
    """Whether the visitor has just arrived by a link with settings."""
    return bool(st.session_state["from link"])


def current_page() -> str:
    return str(st.session_state["page"])


def recall(name: str) -> str | None:
    return _memory().values.get(name)


def recalled_names() -> list[str]:
    return list(_memory().values)


def settings_of(page: str) -> dict[str, str]:
    """What any page was left with."""
    return dict(st.session_state.get(f"memory:{page}", _PageMemory()).values)


def remember(name: str, text: str | None) -> None:
    """Keep a setting. None stands for its default, which stays out of the URL."""
    values = _memory().values
    if text is None:
        if values.pop(name, None) is not None:
            st.query_params.pop(name, None)
    elif values.get(name) != text:
        values[name] = st.query_params[name] = text


def overwrite(settings: Mapping[str, object]) -> None:
    """Set fields from code, as a preset does. Call it before they are drawn, or in a callback."""
    for name, value in settings.items():
        remember(name, None if value is None else as_text(value))
    _memory().edition += 1


def widget_key(name: str) -> str:
    return f"{current_page()}:{_memory().edition}:{name}"


def as_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _memory() -> _PageMemory:
    memory: _PageMemory = st.session_state.setdefault(f"memory:{current_page()}", _PageMemory())
    return memory

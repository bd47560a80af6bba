"""Users' text in places where Streamlit reads Markdown."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.store.database import StoreError, data_folder

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
# Streamlit makes icons, emoji, links and arrows of these even when they are escaped.
_TRIGGERS = re.compile(r"(?<=[:@])(?=\S)|(?<=www)(?=\.)|(?<=[-<>~])(?=[->=])")
_NOTHING = ":red[]"  # parts a trigger and, unlike an invisible character, is not copied with the text
_SIZE_REFUSAL = re.compile(r"\w+ (with n_upper=\d+ )?needs n_(upper|lower) of at ")
_SIZES_AS_LABELLED = (
    (r"n_upper of (at \w+ \d+)", r"\1 leader variables"),
    (r"n_lower of (at \w+ \d+)", r"\1 follower variables"),
    (r"n_upper=(\d+)", r"\1 leader variables"),
    (r"of n_upper", "as many as the leader"),
)


def literal(text: str) -> str:
    """Markdown that shows `text` as it is: `2*x*y` stays `2*x*y`."""
    return _NOTHING.join(_PUNCTUATION.sub(r"\\\g<0>", part) for part in _TRIGGERS.split(text))


def as_tags(markdown: str) -> str:
    r"""Markdown as the words of a replay or a slide.

    >>> as_tags(r"**Bold**, *u* < 2\*x:red[]\*y")
    '<b>Bold</b>, <i>u</i> &#60; 2&#42;x&#42;y'
    """
    text = re.sub(r"\\(\W)|[<&]", lambda found: f"&#{ord(found[0][-1])};", markdown.replace(_NOTHING, ""))
    return re.sub(r"\*(.+?)\*", r"<i>\1</i>", re.sub(r"\*\*(.+?)\*\*", r"<b>\1</b>", text))


def show_error(message: str) -> None:
    """Lines after the first, such as a pointer into a formula, keep their layout."""
    headline, _, detail = message.partition("\n")
    st.error(literal(in_page_words(headline)), icon=":material/error:")
    if detail:
        st.code(detail, language=None)


def warn(message: str, *, lasting: bool = False) -> None:
    st.toast(literal(message), icon=":material/warning:", duration="infinite" if lasting else "long")


def in_page_words(message: str) -> str:
    """A refusal of a size names the library's keywords, which a page's fields do not go by.

    >>> in_page_words("PMM1 needs n_lower of at least 3, not 2.")
    'PMM1 needs at least 3 follower variables, not 2.'
    """
    if _SIZE_REFUSAL.match(message):
        for keyword, words in _SIZES_AS_LABELLED:
            message = re.sub(keyword, words, message)
    return message


def public_message(error: Exception) -> str:
    """What a visitor may read of an error. A class need not learn where the server keeps its files."""
    return str(error).replace(f"{data_folder()}{os.sep}", "") if current_limits().shared else str(error)


@contextmanager
def errors_shown(*, stop: bool = False) -> Iterator[None]:
    """Show bad input as a message, not a traceback. With `stop`, the rest of the page is left out."""
    try:
        yield
    except (InputError, StoreError) as error:
        show_error(public_message(error))
        if stop:
            st.stop()

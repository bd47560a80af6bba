"""Input widgets whose values survive a change of page and travel in the URL under their `name`.

Values from a link or a browser are validated here. Keyword arguments go to the Streamlit widget.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import streamlit as st

from bilevel_core.errors import InputError, brief, finite_number, unknown_name, whole_number
from pages.widgets import memory
from pages.widgets.text import warn

T = TypeVar("T")
_LARGEST_EXACT = 2**53 - 1
_MOST_CHOICES = 60
_MOST_NAMED = 5
_CHANGES = "changed fields"


@contextmanager
def noting_changes() -> Iterator[dict[str, tuple[str, object]]]:
    """By name, the label and value of each field drawn meanwhile that is not at its default."""
    changes: dict[str, tuple[str, object]] = {}
    st.session_state[_CHANGES] = changes
    yield changes
    st.session_state[_CHANGES] = {}


def choice(
    label: str,
    name: str,
    options: Collection[T],
    default: T,
    *,
    buttons: bool = False,
    drop_stale: bool = False,
    **more: Any,
) -> T:
    """One of `options`, from a list or with `buttons` from a row. Options go in the URL as their text.

    A mapping gives each option its label. Use `drop_stale` where the options come and go: a choice that
    has gone gives way without a warning, unless a link has just asked for it.
    """
    if isinstance(options, Mapping):
        more["format_func"] = options.get
    listed = list(options)
    by_text = {memory.as_text(option): option for option in options}

    def parse(text: str) -> T:
        if text not in by_text and (memory.from_link() or not drop_stale):
            raise unknown_name(name, text, by_text)
        return by_text.get(text, default)

    def draw(value: T, key: str) -> T | None:
        if drop_stale:  # a new widget, since the old one would go on showing what has gone
            key += f":{hash(tuple(by_text))}"
        drawn: T | None = (
            st.segmented_control(label, listed, default=value, required=True, key=key, **more)
            if buttons
            else st.selectbox(label, listed, listed.index(value), key=key, **more)
        )
        return drawn

    return _field(label, name, default, parse, draw)


def tabs(label: str, name: str, options: Collection[T]) -> T:
    """A row of buttons that needs no visible label. The first is the default."""
    return choice(label, name, options, next(iter(options)), buttons=True, label_visibility="collapsed")


def several(
    label: str, name: str, options: Sequence[str], default: Sequence[str] = (), **more: Any
) -> list[str]:
    """Any number of `options`, which must hold no comma."""
    most = more.get("max_selections", _MOST_CHOICES)
    start = [part for part in chosen(name, default) if part in options][:most]
    warn_of_left_out(label, [part for part in _parts(name, ()) if part not in start])
    drawn: list[str] = st.multiselect(label, options, start, key=memory.widget_key(name), **more)
    picked = [part for part in drawn if part in options or more.get("accept_new_options")][:most]
    memory.remember(name, None if picked == list(default) else ",".join(picked))
    return picked


def chosen(name: str, default: Sequence[str] = ()) -> list[str]:
    """What `several` holds under this name."""
    return _parts(name, default)[:_MOST_CHOICES]


def warn_of_left_out(label: str, parts: Sequence[str]) -> None:
    """The warning outlasts reruns, or what remains could pass for the whole choice."""
    if parts:
        more = f" and {len(parts) - _MOST_NAMED:,} more" if len(parts) > _MOST_NAMED else ""
        named = ", ".join(map(brief, parts[:_MOST_NAMED]))
        warn(f"Left out of {label}, as unknown here or too many: {named}{more}.", lasting=True)


def _parts(name: str, default: Sequence[str]) -> list[str]:
    text = memory.recall(name)
    return list(dict.fromkeys(default if text is None else filter(None, text.split(","))))


def switch(label: str, name: str, default: bool = False, **more: Any) -> bool:
    def parse(text: str) -> bool:
        if text not in ("true", "false", "1", "0"):
            raise InputError(f"{name} must be true or false, not {text!r}.")
        return text in ("true", "1")

    return _field(label, name, default, parse, lambda value, key: st.toggle(label, value, key=key, **more))


def integer(label: str, name: str, default: int, minimum: float, maximum: float, **more: Any) -> int:
    value = optional_integer(label, name, default, minimum, maximum, **more)
    return default if value is None else value


def real(label: str, name: str, default: float, minimum: float, maximum: float, **more: Any) -> float:
    value = optional_real(label, name, default, minimum, maximum, **more)
    return default if value is None else value


def optional_integer(
    label: str, name: str, default: int | None, minimum: float, maximum: float = math.inf, **more: Any
) -> int | None:
    """With a default of None, the visitor may leave it empty. `slider=True` draws a slider."""
    limits = int(max(minimum, -_LARGEST_EXACT)), int(min(maximum, _LARGEST_EXACT))
    return _number(label, name, default, limits, whole_number, more)


def optional_real(
    label: str, name: str, default: float | None, minimum: float, maximum: float = math.inf, **more: Any
) -> float | None:
    limits = float(max(minimum, -1e300)), float(min(maximum, 1e300))
    start = None if default is None else float(default)
    return _number(label, name, start, limits, finite_number, {"format": "%g", **more})


def _number(
    label: str,
    name: str,
    default: T | None,
    limits: tuple[T, T],
    check: Callable[..., T],
    more: dict[str, Any],
) -> T | None:
    widget: Any = st.slider if more.pop("slider", False) else st.number_input

    def parse(text: str) -> T | None:
        try:
            number = float(text)
        except ValueError:
            raise InputError(f"{name} must be a number, not {text!r}.") from None
        return check(name, number, *limits)

    def draw(value: T | None, key: str) -> Any:
        if default is not None:
            return widget(label, *limits, value, key=f"{key}:{limits}", **more)
        # Only a number input whose own default is None can be emptied again.
        st.session_state.setdefault(key, value)
        return widget(label, *limits, None, key=key, **more)

    return _field(label, name, default, parse, draw)


def _field(
    label: str, name: str, default: T, parse: Callable[[str], T], draw: Callable[[T, str], T | None]
) -> T:
    def valid(text: str | None) -> T:
        try:
            return default if text is None else parse(text)
        except InputError as error:
            warn(f"{error} The default is used.")
            return default

    drawn = draw(valid(memory.recall(name)), f"{memory.widget_key(name)}:{default}")
    value = valid(None if drawn is None else memory.as_text(drawn))
    memory.remember(name, None if value == default else memory.as_text(value))
    if value != default:
        st.session_state.get(_CHANGES, {})[name] = label, value
    return value

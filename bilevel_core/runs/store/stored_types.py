"""The allow-list: the only classes that stored data can name."""

import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from importlib import import_module
from typing import Any, get_args, get_type_hints

from bilevel_core import events
from bilevel_core.evaluator import Failure
from bilevel_core.events.trace import RunInfo
from bilevel_core.follower_check import Check
from bilevel_core.result import Optimality
from bilevel_core.stopping import StopReason


@cache
def stored_types() -> dict[str, type[Any]]:
    """By name: the parts of a result, the events of `bilevel_core.events`, and what their fields hold."""
    found: dict[str, type[Any]] = {}
    waiting: list[Any] = [Check, Failure, Optimality, RunInfo, StopReason, *_defined_in_events()]
    while waiting:
        hint = waiting.pop()
        waiting.extend(get_args(hint))
        if not _is_storable_class(hint) or found.get(hint.__name__) is hint:
            continue
        if found.setdefault(hint.__name__, hint) is not hint:
            raise TypeError(f"Stored classes need different names: {hint} and {found[hint.__name__]}.")
        if is_dataclass(hint):
            waiting.extend(field_types(hint).values())
    return found


def _field_types(kind: type[Any]) -> dict[str, Any]:
    """The declared type of each field that a dataclass's constructor takes."""
    hints = get_type_hints(kind)
    return {part.name: hints[part.name] for part in fields(kind) if part.init}


# Annotated, since mypy does not take classes to be hashable.
field_types: Callable[[Any], dict[str, Any]] = cache(_field_types)


def _is_storable_class(item: Any) -> bool:
    return isinstance(item, type) and (is_dataclass(item) or issubclass(item, Enum))


def _defined_in_events() -> Iterator[type[Any]]:
    for listed in pkgutil.walk_packages(events.__path__, f"{events.__name__}."):
        for item in vars(import_module(listed.name)).values():
            if isinstance(item, type) and issubclass(item, events.Event):
                yield item

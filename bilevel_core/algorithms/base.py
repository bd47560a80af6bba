"""What an algorithm is."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Event
from bilevel_core.search.base import SingleLevelSearch
from bilevel_core.stopping import StopReason

Settings = TypeVar("Settings")

Search: TypeAlias = Generator[Event, None, StopReason]
"""Yields events, a `Best` closing each iteration, and returns why it ended."""


@dataclass(frozen=True)
class Algorithm(Generic[Settings]):
    name: str
    label: str
    summary: str
    """One sentence on the idea."""
    source: str
    settings: type[Settings]
    """A frozen dataclass whose fields are made by `option`."""
    search: Callable[[BlackBox, Settings, Rng], Search]
    single_level: SingleLevelSearch
    """The algorithm's own optimiser, which GO uses on groups that lie within one level."""

"""Passes one search's events on as another's."""

from collections.abc import Callable, Iterable
from contextlib import closing

from bilevel_core.algorithms.base import Search
from bilevel_core.events import Event
from bilevel_core.stopping import StopReason


def relayed(events: Search, change: Callable[[Event], Iterable[Event]]) -> Search:
    """The same search, with each event replaced by those that `change` gives for it."""
    with closing(events):
        while True:
            try:
                event = next(events)
            except StopIteration as end:
                return StopReason(end.value)
            yield from change(event)

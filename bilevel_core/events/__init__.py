"""Typed events, one module per family. They are all that figures know of an algorithm."""

from bilevel_core.events.base import Best, Event, Finding, Population

__all__ = ["Best", "Event", "Finding", "Population"]

"""What an algorithm is."""

from collections.abc import Callable, Collection, Generator
from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, TypeAlias, TypeVar

from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Event, Finding
from bilevel_core.search.base import SingleLevelSearch
from bilevel_core.search.cmaes import cma_search
from bilevel_core.stopping import StopReason

Settings = TypeVar("Settings")

Search: TypeAlias = Generator[Event, None, StopReason]
"""Yields events, a `Best` closing each iteration, and returns why it ended."""

TIES_NOT_BROKEN = Finding(
    "ties",
    "Ties may not have been broken for the leader: if the follower has several best replies, "
    "another may give a better F.",
)


class Feature(StrEnum):
    """What not every algorithm can take."""

    EQUALITIES = "equality constraints"
    """Without it, a problem that has any is refused."""
    OPEN_BOUNDS = "open bounds"
    """Without it, it gets the box that the constraints imply, and is refused where they imply none."""
    OPTIMISTIC_TIES = "optimistic ties"
    """It seeks the leader's favourite among the follower's best replies. Without it, the result says so."""
    PESSIMISTIC_TIES = "pessimistic ties"
    INTEGERS = "whole numbers"
    SEVERAL_FOLLOWERS = "followers in equilibrium"
    """Without one of these three, a problem that has it is refused. Independent followers count as one."""
    FOLLOWER_SOLVER = "your own solver for the follower"
    """Without it, the algorithm solves the follower in its own way, and the result says so."""
    FORMULAS = "formulas"
    """It may read them, where the problem has any."""


@dataclass(frozen=True, eq=False)
class Algorithm(Generic[Settings]):
    """A bilevel algorithm, as `solve`, the command line and the dashboard take it.

    name: for commands and links, in lower case.
    label: for charts and pickers.
    summary: one sentence on the idea.
    source: whose idea it is.
    settings: a frozen dataclass whose fields are made by `bilevel_core.settings.option`.
    search: a generator function of the black box, the settings and the random generator.
    single_level: the optimiser that GO uses on groups that lie within one level.
    takes: the features that it handles.
    """

    name: str
    label: str
    summary: str
    source: str
    settings: type[Settings]
    search: Callable[[BlackBox, Settings, Rng], Search]
    single_level: SingleLevelSearch = cma_search
    takes: Collection[Feature] = ()

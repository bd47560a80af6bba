"""What `auto` is doing, and what it has found in each group."""

from dataclasses import dataclass

from bilevel_core.events.base import Event


@dataclass(frozen=True, eq=False)
class Phase(Event):
    """The evaluations since the last event of this type went into the phase `name`, which may recur."""

    name: str
    did: str
    """A sentence on what has just been done."""

    @property
    def channel(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class Tile:
    """One independent group."""

    variables: tuple[int, ...]
    """Numbered through x and then y."""
    stage: str
    """What its search is doing, in a word or two."""
    found: tuple[str, ...]
    """What it has found out, in a few words each."""
    leader_evaluations: int
    local_evaluations: int
    global_evaluations: int
    """The last two went into the follower's replies: following known minima, and searching for others."""


@dataclass(frozen=True, eq=False)
class Tiles(Event):
    """The state of the groups' searches. Of many groups, only the first are shown."""

    tiles: tuple[Tile, ...]
    group_count: int

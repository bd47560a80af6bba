"""What GO reports: the probes behind its groups, and each group's progress.

Variables are numbered through both levels, the leader's first. Pairs (i, j) with j < i are kept in the
order of `numpy.tril_indices`, which is also the order in which they are probed.
"""

from dataclasses import dataclass

from bilevel_core.arrays import Matrix, Vector
from bilevel_core.events.base import Event
from bilevel_core.stopping import StopReason


@dataclass(frozen=True, eq=False)
class Retest:
    """Four probes away from the base point, which showed a link that the base point hid."""

    first: int
    second: int
    base: Vector
    moved: Vector
    values: Vector
    """The objective with neither variable moved, the first, the second, and both."""


@dataclass(frozen=True, eq=False)
class LevelProbes:
    """One level's values at the probes. Infinity is an undefined value, and NaN a pair not probed."""

    at_base: float
    one_moved: Vector
    """The objective with each variable moved."""
    two_moved: Vector
    """The objective with each pair moved."""
    constraint_changes: Matrix
    """The most that each variable (row) changed each constraint (column), or 0 if only by rounding."""
    inequality_count: int
    """The columns after these are equalities."""
    retests: tuple[Retest, ...] = ()


@dataclass(frozen=True, eq=False)
class Probes(Event):
    """Everything that the interaction test has measured so far."""

    latest_only = True

    test: str
    """Either "safe" or "printed"."""
    threshold: float
    n_upper: int
    base: Vector
    moved: Vector
    """The value that each variable takes when it is moved."""
    upper: LevelProbes
    lower: LevelProbes
    variables_done: int
    """All pairs among this many variables have been probed."""


@dataclass(frozen=True, eq=False)
class GroupPlan(Event):
    """A group's variables, by their index within each level, and what solves it."""

    latest_only = True

    group: int
    upper: tuple[int, ...]
    lower: tuple[int, ...]
    solver: str

    @property
    def channel(self) -> int:
        return self.group


@dataclass(frozen=True, eq=False)
class GroupProgress(Event):
    """A group after one of its turns."""

    group: int
    value: float
    """Its best F (f for a group of follower variables only), with all other variables at the context."""
    violation: float
    upper_evaluations: int
    lower_evaluations: int
    """Spent on this group alone."""
    many_optima: bool
    stop: StopReason | None
    """Why it stopped, or None while it runs."""

    @property
    def channel(self) -> int:
        return self.group

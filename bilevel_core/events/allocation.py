"""Who was given each execution of a generation, and why."""

from dataclasses import dataclass

from bilevel_core.arrays import Array, Indices, Mask, Vector
from bilevel_core.events.base import Event


@dataclass(frozen=True, eq=False)
class Roulette:
    """DRC's selection probabilities, one row per time they were worked out."""

    after_executions: Indices
    parts: Array
    """(updates, tasks, 3): the weighted basic, performance and potential parts; 0 for a finished task."""
    competing_F: Array
    """(updates, tasks): the discounted mean of each task's F, on which the performance part rests."""
    potential: Array
    """(updates, tasks): the discounted rate at which F improved, on which the potential part rests."""


@dataclass(frozen=True, eq=False)
class Allocation(Event):
    """One upper generation. An execution is one generation of one task's follower search."""

    executed: Indices
    """The task of each execution, in order."""
    helpers: Indices
    """Per execution, the task that it borrowed from most, or −1."""
    evaluations: Indices
    """Per task, its lower evaluations."""
    finished: Mask
    survived: Mask
    F: Vector
    total_spent: int
    """Lower evaluations of all tasks since the run began. Refining the elite is not a task."""
    total_wasted: int
    """Those of them that went to tasks which did not survive."""
    roulette: Roulette | None = None

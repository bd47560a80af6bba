"""What an algorithm has proved."""

from dataclasses import dataclass

from bilevel_core.events.base import Event

PROOF_TOLERANCE = 1e-4
"""Of max(1, |F|). An answer this near to its bound is proved."""


@dataclass(frozen=True, eq=False)
class Bound(Event):
    """No choice of the leader has a smaller F. −∞ says nothing, and +∞ that no choice is feasible."""

    value: float
    best: float
    """The best F of a true pair so far, or +∞."""
    work: float
    """The solver's, so far."""
    unbounded: bool = False
    """It is proved that F improves without limit."""

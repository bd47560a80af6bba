"""Budgets, and every way in which a run can end."""

from dataclasses import dataclass
from enum import StrEnum

from bilevel_core.errors import positive_number, whole_number


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Caps on a run's total evaluations at each level, and on its seconds. None means no cap.

    The follower check comes on top of these. `check` caps its evaluations, of both levels together.

    >>> Budget(upper=500, lower=1e5)
    Budget(upper=500, lower=100000, seconds=None, check=None)
    """

    upper: int | None = None
    lower: int | None = None
    seconds: float | None = None
    check: int | None = None

    def __post_init__(self) -> None:
        for level in ("upper", "lower", "check"):
            if (cap := getattr(self, level)) is not None:
                object.__setattr__(self, level, whole_number(f"The {level} budget", cap, minimum=1))
        if self.seconds is not None:
            object.__setattr__(self, "seconds", positive_number("The budget of seconds", self.seconds))

    @property
    def caps(self) -> dict[str, float]:
        """Those that are set, by name."""
        return {name: cap for name, cap in vars(self).items() if cap is not None}


class StopReason(StrEnum):
    """Why a run ended."""

    TARGET = "target-reached"
    CONVERGED = "converged"
    STAGNATED = "stagnated"
    DIVERGED = "diverged"
    UPPER_BUDGET = "upper-budget"
    LOWER_BUDGET = "lower-budget"
    TIME_BUDGET = "time-budget"
    ITERATION_LIMIT = "iteration-limit"
    STOPPED = "stopped"
    ERROR = "error"
    HUNG = "hung"
    INTERRUPTED = "interrupted"


class SearchStopped(Exception):
    """Raised through an algorithm, in place of an evaluation, when it must not go on."""

    def __init__(self, reason: StopReason) -> None:
        super().__init__(reason)
        self.reason = reason

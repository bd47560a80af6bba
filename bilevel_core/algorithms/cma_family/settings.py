"""Settings that the three algorithms share, and their defaults by problem size."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.blackbox import BlackBox
from bilevel_core.settings import PaperSettings, option

# By total variables: He et al. (2019) up to 20, Xu et al. (2024) at 60, Huang and Wang (2020) at 200.
_SIZES = (3, 4, 6, 10, 20, 60, 200)
_UPPER_LIMITS = (1500, 2500, 2500, 3500, 5000, 12500, 30000)
_UPPER_WINDOWS = (70, 350, 350, 500, 750, 750, 750)
_LOWER_LIMITS = (150, 250, 250, 350, 500, 1000, 1500)
_LOWER_WINDOWS = (15, 25, 25, 35, 50, 50, 50)

KEEP_HELP = "The answer is the best pair of all generations, and not of the latest."
REFINE_HELP = "In each generation, solve the follower of the best new pair or of the elite afresh."
RELATIVE_HELP = (
    "A follower task also ends when f moves little for its size, or its step size leaves 0.01 to 100."
)
TARGET_HELP = "A target is also met by a generation's best pair that is not the elite. This uses the optimum."


@dataclass(frozen=True)
class CmaSettings(PaperSettings):
    upper_limit: int | None = option(
        None, "Stop after the generation that reaches this many upper evaluations.", minimum=1
    )
    upper_window: int | None = option(
        None, "Stop when the best F has not moved over this many leader samples.", minimum=1
    )
    lower_limit: int | None = option(None, "The most evaluations for one follower task.", minimum=1)
    lower_window: int | None = option(
        None, "A follower task has converged when f has not moved over this many evaluations.", minimum=1
    )
    keep_elite: bool = option(True, KEEP_HELP)
    refine_elite: bool = option(True, REFINE_HELP)
    relative_stops: bool = option(True, RELATIVE_HELP)
    target_any_best: bool = option(True, TARGET_HELP)


@dataclass(frozen=True)
class Limits:
    upper_limit: int
    upper_window: int
    lower_limit: int
    lower_window: int
    relative_stops: bool = True

    @classmethod
    def of(cls, settings: CmaSettings, box: BlackBox) -> "Limits":
        size = len(box.upper_bounds) + len(box.lower_bounds)

        def by_size(table: tuple[int, ...]) -> int:
            return round(float(np.interp(size, _SIZES, table)))

        # Moving a sample onto the leader's equalities takes about this many evaluations.
        per_sample = len(box.upper_bounds) + 3 if box.upper_has_equalities else 1
        return cls(
            settings.upper_limit or box.budget.upper or per_sample * by_size(_UPPER_LIMITS),
            settings.upper_window or by_size(_UPPER_WINDOWS),
            settings.lower_limit or by_size(_LOWER_LIMITS),
            settings.lower_window or by_size(_LOWER_WINDOWS),
            settings.relative_stops,
        )

"""Settings that the three algorithms share, and their defaults by problem size."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.blackbox import BlackBox
from bilevel_core.settings import option

# By total variables: He et al. (2019) up to 20, Xu et al. (2024) at 60, Huang and Wang (2020) at 200.
_SIZES = (3, 4, 6, 10, 20, 60, 200)
_UPPER_LIMITS = (1500, 2500, 2500, 3500, 5000, 12500, 30000)
_UPPER_WINDOWS = (70, 350, 350, 500, 750, 750, 750)
_LOWER_LIMITS = (150, 250, 250, 350, 500, 1000, 1500)
_LOWER_WINDOWS = (15, 25, 25, 35, 50, 50, 50)


@dataclass(frozen=True)
class CmaSettings:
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


@dataclass(frozen=True)
class Limits:
    upper_limit: int
    upper_window: int
    lower_limit: int
    lower_window: int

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
        )

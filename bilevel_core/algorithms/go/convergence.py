"""When a group's search has converged (section III-C)."""

from collections import deque

import numpy as np

from bilevel_core.arrays import Matrix
from bilevel_core.search.base import widths

COLLAPSED = 1e-4
UNCHANGED = 1e-6
_FEWEST_GENERATIONS = 5  # eq. 17 and 18 can give less than one


def collapsed(points: Matrix, bounds: Matrix) -> bool:
    """Whether the average standard deviation is below 1e-4, taken of the range if that is less than 1."""
    return bool((points.std(axis=0) / np.minimum(widths(bounds), 1.0)).mean() < COLLAPSED)


def level(first: float, second: float) -> bool:
    """Whether two values differ too little to count as progress."""
    return first == second or abs(first - second) < UNCHANGED


class Stall:
    """Watches the best point of each generation over the last `window` evaluations."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._recent: deque[tuple[int, float, float]] = deque()

    def after(self, evaluations: int, violation: float, objective: float) -> bool:
        """Take in one more generation, and say whether the whole window has gone by without change."""
        recent, start = self._recent, evaluations - self._window
        recent.append((evaluations, violation, objective))
        while len(recent) > _FEWEST_GENERATIONS + 1 and recent[1][0] <= start:
            recent.popleft()
        if len(recent) <= _FEWEST_GENERATIONS or recent[0][0] > start:
            return False
        _, *series = zip(*recent, strict=True)
        return all(level(min(values), max(values)) for values in series)

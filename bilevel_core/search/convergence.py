"""When a population search has converged, by the rules of Huang and Wang (2020), section III-C."""

from collections import deque

import numpy as np

from bilevel_core.arrays import Array, Matrix
from bilevel_core.search.base import to_unit, widths

COLLAPSED = 1e-4
UNCHANGED = 1e-6
FEWEST_GENERATIONS = 5
"""In a window, however few evaluations it asks for."""


def spread(points: Array, bounds: Matrix) -> Array:
    """Each population's average standard deviation, as a share of the range where that is less than 1."""
    average: Array = (points.std(axis=-2) / np.minimum(widths(bounds), 1.0)).mean(axis=-1)
    return average


def unit_spread(points: Matrix, bounds: Matrix) -> float:
    """A population's average standard deviation, as a share of the range however wide that is."""
    return float(to_unit(points, bounds).std(axis=0).mean())


def collapsed(points: Matrix, bounds: Matrix, least_spread: float = COLLAPSED) -> bool:
    return bool(spread(points, bounds) < least_spread)


def unchanged(first: float, second: float, tolerance: float = UNCHANGED) -> bool:
    """Whether two values differ too little to count as progress."""
    return first == second or abs(first - second) < tolerance


def progress_tolerance(objective: Array) -> float:
    """The least change that counts: 1e-6, or less if a first sample shows that the units are small."""
    defined = objective[np.isfinite(objective)]
    return UNCHANGED * (min(1.0, float(np.ptp(defined))) if len(defined) > 1 else 1.0)


class Stall:
    """Watches one point of each generation over the last `window` evaluations."""

    def __init__(self, window: int, tolerance: float = UNCHANGED) -> None:
        self._window, self._tolerance = window, tolerance
        self._recent: deque[tuple[int, float, float]] = deque()

    def after(self, evaluations: int, violation: float, objective: float) -> bool:
        """Take in one more generation, and say whether the whole window has gone by without change."""
        recent, start = self._recent, evaluations - self._window
        recent.append((evaluations, violation, objective))
        while len(recent) > FEWEST_GENERATIONS + 1 and recent[1][0] <= start:
            recent.popleft()
        if len(recent) <= FEWEST_GENERATIONS or recent[0][0] > start:
            return False
        _, *series = zip(*recent, strict=True)
        return all(unchanged(min(values), max(values), self._tolerance) for values in series)

"""The local minima that a global search has collected."""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.local import local_minimize
from bilevel_core.algorithms.auto.searches.rows import (
    FIRST_CONSTRAINT,
    OBJECTIVE,
    VIOLATION,
    Minimum,
    improves,
    is_same,
)
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Vector

_SAME_VALUE = 1e-8  # of the scale; less takes inexact solves for different minima
_RIDGE = 1e-4  # of the scale; a lower one may be the error of a reply
_STALL_RADIUS = 0.02  # a nonsmooth search that ends this near the best has stalled in the same basin


class Minima:
    """The distinct local minima of one landscape. `found` has the best first."""

    def __init__(self, landscape: Landscape) -> None:
        self._landscape = landscape
        self.found: list[Minimum] = []
        self.samples: Vector = np.empty(0)
        """The objective at evenly spread points, which sets the scale."""
        self.descents = 0
        self.scanned: Matrix = np.empty((0, FIRST_CONSTRAINT))
        """On a line: the rows of its scan, from one end to the other."""

    @property
    def best(self) -> Minimum:
        return self.found[0]

    @property
    def scale(self) -> float:
        """How far a fairly good random point lies from the best value."""
        gaps = np.sort(np.abs(self.samples - self.best.rank[1]))
        gaps = gaps[(gaps > 0) & (gaps < math.inf)]
        return float(gaps[len(gaps) // 4]) if len(gaps) else 0.0

    @property
    def tolerance(self) -> float:
        """Values that differ by less are the same."""
        return _SAME_VALUE * self.scale + 8 * self._landscape.noise(self.best.rank[1])

    @property
    def clear_gap(self) -> float:
        """Values that differ by more belong to different minima, and not to a search that stopped short."""
        return self.tolerance * (100 if self._landscape.deviations is None else 1)

    @property
    def distinct_values(self) -> int:
        """How many clearly different values they have."""
        tolerance = self.clear_gap
        return 1 + sum(improves(better, worse, tolerance) for better, worse in pairwise(self.found))

    @property
    def disagree(self) -> bool:
        """Whether local searches have ended at different values, other than by stopping just short."""
        return any(
            other.smooth or np.abs(other.point - self.best.point).max() > _STALL_RADIUS
            for other in self._worse()
        )

    @property
    def multimodal(self) -> bool:
        """Whether some of those may be true local minima, not searches that stalled or stayed infeasible."""
        on_line = self._landscape.size == 1
        return any(
            other.rank[0] == 0 and (on_line or other.smooth or other.pruned) for other in self._worse()
        )

    @property
    def showed_several(self) -> bool:
        """Whether a ridge parts a worse minimum from the best, which only a line's scan can show.

        In several variables, descents along a narrow valley seem to converge at many places.
        """
        values = np.where(self.scanned[:, VIOLATION] == 0, self.scanned[:, OBJECTIVE], math.inf)
        if not np.isfinite(values).any():
            return False
        best, tolerance = int(values.argmin()), _RIDGE * self.scale + self.clear_gap
        return any(
            ((np.maximum.accumulate(side) > side + tolerance) & (side > side[0] + tolerance)).any()
            for side in (values[best:], values[best::-1])
        )

    def keep(self, minimum: Minimum) -> None:
        for index, other in enumerate(self.found):
            if is_same(other, minimum):
                noise = 8 * self._landscape.noise(other.rank[1])
                if minimum.rank >= (other.rank[0], other.rank[1] - noise):
                    return
                del self.found[index]
                break
        self.found.append(minimum)
        self.found.sort(key=lambda kept: kept.rank)

    def descend(self, starts: Iterable[Vector]) -> Task[None]:
        """Add the minima that these starts lead to."""
        yield from together(map(self._descend_from, starts))

    def _descend_from(self, start: Vector) -> Task[None]:
        self.descents += 1
        self.keep((yield from local_minimize(self._landscape, start, known=self.found)))

    def _worse(self) -> list[Minimum]:
        if len(self.found) == 1:
            return []
        tolerance = self.clear_gap
        return [other for other in self.found if improves(self.best, other, tolerance)]

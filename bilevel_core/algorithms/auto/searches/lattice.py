"""Search among whole numbers. At each of their values, the other variables are minimised."""

import math
from collections.abc import Callable
from itertools import combinations, product

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Landscape, Section
from bilevel_core.algorithms.auto.searches.rows import Minimum, improves
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Vector

_STRIDE_GROWTH = 3  # less tries more strides at once, and needs fewer moves
_MAX_PAIRED = 40  # variables, up to which two are also moved at once; the moves grow with their square
_POINTS_PER_VARIABLE = 15  # that a local search of the continuous variables is expected to take


class Lattice:
    """`minimize` is a local search for continuous variables."""

    def __init__(self, landscape: Landscape, minimize: Callable[[Landscape, Vector], Task[Minimum]]) -> None:
        assert landscape.steps is not None
        self._landscape, self._minimize = landscape, minimize
        self._whole, self.free = np.flatnonzero(landscape.steps), np.flatnonzero(landscape.steps == 0)
        self._steps: Vector = landscape.steps[self._whole]
        self._found: dict[bytes, Minimum] = {}

    @property
    def cost(self) -> float:
        """The points that trying every value would take."""
        return math.prod((self._steps + 1).tolist(), start=1.0) * (1 + _POINTS_PER_VARIABLE * len(self.free))

    def enumerate(self, start: Vector) -> Task[list[Minimum]]:
        """The minima at all values, the best first."""
        return self._ranked(
            start, np.array([*product(*(range(int(last) + 1) for last in self._steps))], float)
        )

    def descend(self, start: Vector) -> Task[Minimum]:
        """Move one variable, by longer strides once that has gained, and failing that two."""
        (best,) = yield from self._ranked(start, self._values(start)[None])
        units = np.vstack([np.eye(len(self._whole)), -np.eye(len(self._whole))])
        strides = _STRIDE_GROWTH ** np.arange(
            1 + int(math.log(self._steps.max(), _STRIDE_GROWTH)), dtype=float
        )
        singles, pairs = units, None
        while True:
            found = yield from self._best_move(best, singles)
            if found is best and 1 < len(self._whole) <= _MAX_PAIRED:
                pairs = np.array([*map(sum, combinations(units, 2))]) if pairs is None else pairs
                found = yield from self._best_move(best, pairs)
            if found is best:
                return best
            best, singles = found, np.vstack([stride * units for stride in strides])

    def _values(self, point: Vector) -> Vector:
        values: Vector = (point[self._whole] * self._steps).round() + 0.0
        return values

    def _best_move(self, here: Minimum, moves: Matrix) -> Task[Minimum]:
        values = (self._values(here.point) + moves).clip(0, self._steps) + 0.0
        found = (yield from self._ranked(here.point, values))[0]
        return found if improves(found, here, self._landscape.noise(found.rank[1])) else here

    def _ranked(self, start: Vector, values: Matrix) -> Task[list[Minimum]]:
        wanted = {row.tobytes(): row for row in values}
        if new := [key for key in wanted if key not in self._found]:
            points = np.tile(start, (len(new), 1))
            points[:, self._whole] = np.array([wanted[key] for key in new]) / self._steps
            if len(self.free):
                minima = yield from together(map(self._minimum_from, points))
            else:
                minima = list(map(Minimum, points, (yield from self._landscape.rows(points))))
            self._found.update(zip(new, minima, strict=True))
        return sorted((self._found[key] for key in wanted), key=lambda minimum: minimum.rank)

    def _minimum_from(self, point: Vector) -> Task[Minimum]:
        section = Section(self._landscape, point, self.free)
        return section.lifted((yield from self._minimize(section, point[self.free])))

"""Search along the edge of the region where a function is defined, which no derivative warns of."""

import math

import numpy as np

from bilevel_core.algorithms.auto.searches.descent import Descent
from bilevel_core.algorithms.auto.searches.differences import Stencil
from bilevel_core.algorithms.auto.searches.landscape import Landscape, inside
from bilevel_core.algorithms.auto.searches.minimum import Minimum
from bilevel_core.algorithms.auto.searches.rows import VIOLATION
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Vector

_REACH = 1e-5  # a minimum this close to an undefined point counts as on the edge
_RESOLUTION = 1e-13
_STENCIL = Stencil(1e-4, central=True)
_MAX_STEPS = 15  # few, since every point costs a bisection


class Edge(Landscape):
    """Another landscape, with each point moved along `outward` to the last place where it is defined."""

    nested = True  # each value rests on a bisection

    def __init__(self, whole: Landscape, outward: Vector) -> None:
        self.size, self.counter = whole.size, whole.counter
        self.inequalities, self.equalities = whole.inequalities, whole.equalities
        self._whole, self._outward = whole, outward
        self.reached: dict[bytes, Vector] = {}

    def rows(self, points: Matrix) -> Task[Matrix]:
        return np.array((yield from together(self._bisect(point, 0.0, 1e-2) for point in points)))

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        guess = float((self.reached[centre.tobytes()] - centre) @ self._outward)
        return np.array((yield from together(self._bisect(p, guess, 2 * _STENCIL.step) for p in points)))

    def _bisect(self, point: Vector, distance: float, stride: float) -> Task[Vector]:
        defined, undefined, kept = -math.inf, math.inf, None
        while undefined - defined > _RESOLUTION and abs(distance) < 2:
            place = inside(point + distance * self._outward)
            row = yield from self._whole.row(place)
            if row[VIOLATION] < math.inf:
                defined, kept = distance, (place, row)
            else:
                undefined = distance
            stride *= 3
            if undefined - defined < math.inf:
                distance = (defined + undefined) / 2
            else:
                distance += stride if undefined == math.inf else -stride
        self.reached[point.tobytes()], row = kept or (place, row)
        return row


def outward_from(landscape: Landscape, point: Vector) -> Task[Vector | None]:
    """Roughly the direction in which the landscape becomes undefined, if it does so close by."""
    moves = _REACH * np.eye(len(point))
    rows = yield from landscape.rows(inside(point + np.vstack([moves, -moves])))
    ahead, behind = (rows[:, VIOLATION] == math.inf).reshape(2, -1)
    outward = ahead.astype(float) - behind
    return outward / np.linalg.norm(outward) if outward.any() else None


def along_edge(landscape: Landscape, start: Vector, outward: Vector) -> Task[Minimum]:
    edge = Edge(landscape, outward)
    found = yield from Descent(edge, _STENCIL).run(start, max_steps=_MAX_STEPS)
    return Minimum(edge.reached[found.point.tobytes()], found.row, smooth=False, outward=outward)

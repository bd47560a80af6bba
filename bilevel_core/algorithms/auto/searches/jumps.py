"""Minima behind a jump on a bound, as fixed charges and bulk discounts make them.

No descent leads onto such a bound, and under constraints no move of one variable alone is feasible.
"""

from itertools import combinations

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.local import local_minimize
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, Minimum, improves
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Mask, Matrix, Vector

_INSET = 1e-9  # how far inside a bound the other side of its jump is taken to begin
_JUMP = 30  # times the change over the next, equal step; a root's cusp stays below it
_MAX_SWAPPED = 12  # jumps, up to which two are also switched at once


class _Face(Landscape):
    """Another landscape with some variables held on a bound, and the others kept off their jumps."""

    def __init__(self, whole: Landscape, jumps: Mask, held: Mask) -> None:
        self._resemble(whole)
        self._whole, self.free = whole, ~held.any(axis=1)
        self.size = int(self.free.sum())
        self._low = np.where(self.free, _INSET * jumps[:, 0], held[:, 1])
        self._width = 1 - _INSET * jumps[self.free].sum(axis=1)

    def placed(self, points: Matrix) -> Matrix:
        placed = np.tile(self._low, (len(points), 1))
        placed[:, self.free] += points * self._width
        return placed

    def rows(self, points: Matrix) -> Task[Matrix]:
        return self._whole.rows(self.placed(points))


def behind_jumps(landscape: Landscape, best: Minimum, tolerance: float) -> Task[Minimum]:
    """Switch variables onto and off the bounds where the objective drops, while that gains."""
    jumps = yield from _drops_on_bounds(landscape, best.point)
    singles = [[side] for side in np.flatnonzero(jumps).tolist()]
    doubles = [a + b for a, b in combinations(singles, 2)] if len(singles) <= _MAX_SWAPPED else []
    while singles:
        held = jumps & (best.point[:, None] == [0, 1])
        for switches in ([[], *singles], doubles):
            found = yield from together(
                _minimize_on(landscape, jumps, _switched(held, sides), best.point) for sides in switches
            )
            if improves(rival := min([best, *found], key=lambda minimum: minimum.rank), best, tolerance):
                best = rival
                break
        else:
            break
    return best


def _drops_on_bounds(landscape: Landscape, point: Vector) -> Task[Mask]:
    """Per variable, whether the objective drops on its low and on its high bound."""
    size, steps = landscape.size, _INSET * np.arange(3)
    probes = np.tile(point, (size, 6, 1))
    probes[np.arange(size), :, np.arange(size)] = np.r_[steps, 1 - steps]
    values = (yield from landscape.rows(probes.reshape(-1, size)))[:, OBJECTIVE].reshape(size, 2, 3)
    on, near, further = np.moveaxis(values, 2, 0)
    noise = 100 * landscape.profile.rounding * np.abs(near)
    drops: Mask = np.isfinite(near) & (near - on > _JUMP * np.abs(further - near) + noise)
    return drops


def _switched(held: Mask, sides: list[int]) -> Mask:
    switched = held.copy()
    for variable, side in (divmod(index, 2) for index in sides):
        switched[variable] = False
        switched[variable, side] = not held[variable, side]
    return switched


def _minimize_on(landscape: Landscape, jumps: Mask, held: Mask, start: Vector) -> Task[Minimum]:
    face = _Face(landscape, jumps, held)
    point = (yield from local_minimize(face, start[face.free])).point if face.size else np.empty(0)
    point = face.placed(point[None])[0]
    return Minimum(point, (yield from landscape.row(point)), smooth=False)

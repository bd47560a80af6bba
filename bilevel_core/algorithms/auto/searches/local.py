"""Local search: the cheapest method that suits the landscape, and sturdier ones where that stalls."""

import math
from collections.abc import Sequence

import numpy as np

from bilevel_core.algorithms.auto.searches.bracket import bracket_from
from bilevel_core.algorithms.auto.searches.descent import Descent
from bilevel_core.algorithms.auto.searches.landscape import Landscape, Section, inside
from bilevel_core.algorithms.auto.searches.lattice import Lattice
from bilevel_core.algorithms.auto.searches.profiles import INEXACT
from bilevel_core.algorithms.auto.searches.rows import VIOLATION, Minimum, improves, rank_of
from bilevel_core.algorithms.auto.searches.smoothing import smoothed_descent
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Vector

_MAX_CROSSINGS = 20  # changes of the follower's active set in one search; each starts a new descent
_OFF_EDGE = 1e-6  # how far inside an edge the way down is tested; less is lost in rounding
_NEARLY_FEASIBLE = 1e-3  # a point with more violation is not worth refining
_EDGE_REACH = 1e-5  # a minimum this close to an undefined point counts as on the edge
_EDGE_RESOLUTION = 1e-13  # of the bisection; coarser spoils the differences along the edge
_MAX_EDGE_STEPS = 15  # few, since every point costs a bisection


def suits_bracketing(landscape: Landscape) -> bool:
    """SQP lands on a constraint in a few steps, but a leader's constraints often jump with the reply."""
    plain = not landscape.constraints or (landscape.profile.constraints_jump and not landscape.equalities)
    return landscape.size == 1 and plain and landscape.deviations is None and landscape.steps is None


def local_minimize(
    landscape: Landscape,
    start: Vector,
    row: Vector | None = None,
    hessian: Matrix | None = None,
    known: Sequence[Minimum] = (),
) -> Task[Minimum]:
    """The local minimum that `start` leads to."""
    if suits_bracketing(landscape):
        return (yield from bracket_from(landscape, start.item(), row))
    if landscape.steps is not None:
        return (yield from Lattice(landscape, minimize_closely).descend(start))
    if landscape.deviations is not None:
        return (yield from smoothed_descent(landscape, start, row, hessian, known))
    stencil = landscape.profile.stencil
    minimum = yield from Descent(landscape, stencil, hessian, known).run(start, row)
    for _ in range(_MAX_CROSSINGS):
        if minimum.beyond is None or minimum in known:
            break
        beyond, minimum.beyond = minimum.beyond, None
        row = yield from landscape.row(beyond)
        if row[VIOLATION] > 0:
            break
        across = yield from Descent(landscape, stencil, known=[minimum, *known]).run(beyond, row)
        if not improves(across, minimum, 1e-9 * abs(minimum.rank[1])):
            break
        minimum = across
    return minimum


def minimize_closely(landscape: Landscape, start: Vector, hessian: Matrix | None = None) -> Task[Minimum]:
    """A local search that goes on from a kink."""
    return (
        yield from refine_nonsmooth(landscape, (yield from local_minimize(landscape, start, None, hessian)))
    )


def refine_nonsmooth(landscape: Landscape, minimum: Minimum) -> Task[Minimum]:
    """Go on from a kink or an edge, at a finer resolution."""
    if suits_bracketing(landscape):
        if not landscape.constraints or minimum.rank[0] in (0, math.inf):
            return minimum
        # Comparisons alone cannot hit a lone feasible point.
        found = yield from Descent(landscape, landscape.profile.stencil).run(minimum.point, minimum.row)
    elif minimum.smooth or minimum.outward is not None or minimum.rank[0] > _NEARLY_FEASIBLE:
        return minimum
    elif landscape.size == 1:
        found = yield from bracket_from(landscape, minimum.point.item(), minimum.row)
    else:
        if (outward := (yield from _outward_from(landscape, minimum.point))) is not None:
            found = yield from minimize_on_edge(landscape, minimum.point, outward)
            return min(minimum, found, key=lambda either: either.rank)
        found = yield from Descent(landscape, landscape.profile.fine_stencil).run(minimum.point, minimum.row)
    if found.rank >= minimum.rank:
        return minimum
    found.smooth, found.hessian = False, None
    return found


def refine_centrally(landscape: Landscape, minimum: Minimum) -> Task[Minimum]:
    """A leader's one-sided differences miss a smooth minimum by half a step, which matters in a wide box."""
    stencil, fine = landscape.profile.stencil, landscape.profile.fine_stencil
    if stencil.central or minimum.hessian is None:
        return minimum
    if minimum.hessian.trace() * stencil.step**2 < 1e-7 * max(abs(minimum.rank[1]), 1.0):
        return minimum
    found = yield from Descent(landscape, fine, minimum.hessian).run(minimum.point, minimum.row, 10)
    return min(minimum, found, key=lambda either: either.rank)


def along_axes(landscape: Landscape, minimum: Minimum) -> Task[Minimum]:
    """Bracket each variable in turn. A jump in one stops every descent, yet the others may be free."""
    for variable in range(landscape.size):
        axis = Section(landscape, minimum.point, [variable])
        found = yield from bracket_from(axis, minimum.point.item(variable), minimum.row)
        if found.rank < minimum.rank:
            minimum = axis.lifted(found, smooth=False)
    return minimum


def minimize_on_edge(landscape: Landscape, start: Vector, outward: Vector) -> Task[Minimum]:
    """The minimum along the edge of the defined region, or one within if the way down leads away from it."""
    edge = Edge(landscape, outward)
    end = yield from Descent(edge, INEXACT.fine_stencil).run(start, max_steps=_MAX_EDGE_STEPS)
    found = Minimum(edge.reached[end.point.tobytes()], end.row, smooth=False, outward=outward)
    within = inside(found.point - _OFF_EDGE * outward)
    row = yield from landscape.row(within)
    if rank_of(row) < found.rank:
        return (yield from local_minimize(landscape, within, row))
    return found


class Edge(Landscape):
    """Another landscape, with each point moved along `outward` to the last place where it is defined.

    No derivative warns of such an edge.
    """

    def __init__(self, whole: Landscape, outward: Vector) -> None:
        self._resemble(whole)
        self.profile = INEXACT  # each value rests on a bisection
        self._whole, self._outward = whole, outward
        self.reached: dict[bytes, Vector] = {}

    def rows(self, points: Matrix) -> Task[Matrix]:
        return np.array((yield from together(self._bisect(point, 0.0, 1e-2) for point in points)))

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        guess = float((self.reached[centre.tobytes()] - centre) @ self._outward)
        stride = 2 * INEXACT.fine_stencil.step
        return np.array((yield from together(self._bisect(point, guess, stride) for point in points)))

    def _bisect(self, point: Vector, distance: float, stride: float) -> Task[Vector]:
        defined, undefined, kept = -math.inf, math.inf, None
        while undefined - defined > _EDGE_RESOLUTION and abs(distance) < 2:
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


def _outward_from(landscape: Landscape, point: Vector) -> Task[Vector | None]:
    """Roughly the direction in which the landscape becomes undefined, if it does so close by."""
    moves = _EDGE_REACH * np.eye(len(point))
    rows = yield from landscape.rows(inside(point + np.vstack([moves, -moves])))
    ahead, behind = (rows[:, VIOLATION] == math.inf).reshape(2, -1)
    outward = ahead.astype(float) - behind
    return outward / np.linalg.norm(outward) if outward.any() else None

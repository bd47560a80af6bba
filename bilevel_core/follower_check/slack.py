"""Takes back what a rival reply gains from the tolerance on the follower's constraints.

The searches need that tolerance: without it they would find nothing where the feasible set has no interior.
But a reply that leans on it gains the tolerance times the multipliers, and would beat an exact answer.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.search.base import from_unit, to_unit, widths
from bilevel_core.search.differences import central_slopes
from bilevel_core.search.qp import QuadraticProgram
from bilevel_core.values import EQUALITY_TOLERANCE, INEQUALITY_TOLERANCE, Objective, Values

_LONGEST_MOVE = 1e-3
_LEFT_OVER = 1e-4  # of the excess, so that limits which pinch the feasible set stay consistent
_ROUNDING = 1e-12  # of room on either side of an equality, so that SLSQP finds the pair consistent
_LOPSIDED = 0.01
_VARIABLES_AT_ONCE = 32  # more is quicker, and takes memory
_MAX_STEPS = 20  # one or two do, but where a constraint has no slope each only halves the distance


def strictly(values: Values) -> Values:
    """With equalities held as exactly as inequalities, so that little is left to take back."""
    if not values.equalities.size:
        return values
    strictness = round(EQUALITY_TOLERANCE / INEQUALITY_TOLERANCE)
    return Values.of(values.objective, values.inequalities, strictness * values.equalities)


def as_strict_as(follower: Objective, given: Vector) -> Objective:
    """`follower` with only inequalities, each of which may be broken as far as a feasible `given` breaks it.

    SLSQP gives up on equalities that fixed variables leave without a slope.
    """
    values = follower(given[None])
    broken = values.one_sided()[0]
    allowed = np.where(broken <= 2 * EQUALITY_TOLERANCE, np.maximum(broken, 0.0), 0.0)
    allowed[values.inequalities.shape[1] :] += _ROUNDING

    def limited(points: Matrix) -> Values:
        values = follower(points)
        # Before its first defined point, a function's constraints are not known.
        rows = values.one_sided()
        return Values.of(values.objective, rows - allowed if rows.shape[1] == len(allowed) else rows)

    return limited


def only_moving(objective: Objective, point: Vector, free: Mask) -> Objective:
    """`objective` as a function of the `free` variables, with the others as in `point`."""

    def reduced(points: Matrix) -> Values:
        whole = np.tile(point, (len(points), 1))
        whole[:, free] = points
        return objective(whole)

    return reduced


def without_slack(
    follower: Objective, rival: Vector, given: Values, bounds: Matrix, negligible: float
) -> tuple[float, Vector]:
    """f and the reply, once `rival` has moved the least way to break no constraint by more than `given` does.

    It stops when a step changes f by a `negligible` amount. A rival that cannot be moved stands as it is.
    """
    allowed = np.maximum(given.one_sided()[0], 0.0)
    values = follower(rival[None])
    for _ in range(_MAX_STEPS):
        excess = values.one_sided()[0] - allowed
        worst = excess.max(initial=0.0)
        if worst == 0 or (moved := _step(follower, rival, _LEFT_OVER * worst - excess, bounds)) is None:
            break
        reached = follower(moved[None])
        if not (reached.one_sided()[0] - allowed).max() < worst:
            break
        change = abs(reached.objective[0] - values.objective[0])
        if change > negligible and _jumps(follower, rival, moved, values.objective[0], change):
            break
        rival, values = moved, reached
        if change <= negligible:
            break
    return float(values.objective[0]), rival


def _jumps(follower: Objective, start: Vector, end: Vector, f: float, change: float) -> bool:
    """Whether all of a step's change in f lies in one half of it. Such a gain is not one from slack."""
    halfway = follower(((start + end) / 2)[None]).objective[0]
    return not _LOPSIDED < abs(halfway - f) / change < 1 - _LOPSIDED


def _step(follower: Objective, point: Vector, room: Vector, bounds: Matrix) -> Vector | None:
    """The nearest point at which no linearised constraint has risen by more than its `room`.

    Variables that no constraint links are moved apart, so a follower that splits stays cheap.
    """
    unit, slopes, move = to_unit(point, bounds), _slopes(follower, point, bounds), np.zeros(len(point))
    _, parts = connected_components(sparse.block_array([[None, slopes], [slopes.T, None]]), directed=False)
    of_row, of_variable = np.split(parts, [len(room)])
    for part in np.intersect1d(of_row[room < 0], of_variable):
        rows, own = np.flatnonzero(of_row == part), np.flatnonzero(of_variable == part)
        block, identity = slopes[rows][:, own].toarray(), np.eye(len(own))
        lengths = np.linalg.norm(block, axis=1)
        normals = np.vstack([block / lengths[:, None], -identity, identity])
        limits = np.concatenate([room[rows] / lengths, unit[own], 1 - unit[own]])
        solution = QuadraticProgram(identity, np.zeros(len(own))).solve(normals, limits)
        if solution is None or np.abs(solution[0]).max() > _LONGEST_MOVE:
            return None
        move[own] = solution[0]
    moved: Vector = np.clip(point + move * widths(bounds), *bounds.T)
    return moved


def _slopes(follower: Objective, point: Vector, bounds: Matrix) -> sparse.csr_array:
    """Of the constraints on the unit cube, a row for each, taken for a few variables at a time."""

    def of(free: Mask) -> sparse.csr_array:
        reduced, box = only_moving(follower, point, free), bounds[free]
        with np.errstate(invalid="ignore"):
            found = central_slopes(
                lambda at: reduced(from_unit(at, box)).one_sided(), to_unit(point[free], box)
            )
        return sparse.csr_array(found.T)

    batches = np.arange(len(point)) // _VARIABLES_AT_ONCE
    return sparse.hstack([of(batches == batch) for batch in range(batches[-1] + 1)], format="csr")

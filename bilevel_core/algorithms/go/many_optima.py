"""A follower with many optima: the test for it, and the search for the leader's favourite (eq. 7-11)."""

import math
from collections.abc import Iterable

import numpy as np

from bilevel_core.algorithms.go.subproblem import SubProblem, with_constraints_of
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.search.convergence import unit_spread
from bilevel_core.search.sqp import LocalResult, polish, sqp
from bilevel_core.values import Values

THETA_SPREAD = 1.6e-3
THETA_FLAT = 1.2
PHI = 1e-6
_NEARLY_EQUAL = 1e-4
_TIED = 1e-9
_FOLLOWER_WEIGHTS = (1e1, 1e3, 1e5)


def log_normalised(values: Vector, least: float) -> Vector:
    """Eq. 9, the distance from the recorded minimum on a logarithmic scale."""
    return np.log10(np.maximum(values - least, 0.0) + PHI)


def has_many_optima(points: Matrix, values: Values, bounds: Matrix) -> bool:
    """Eq. 7 and 8: the points lie far apart, but their values do not.

    As printed, a large random population passes, so the better half must also be nearly equal in f.
    """
    if len(points) < 2 or values.violation.any():
        return False
    f = np.sort(values.objective)
    return bool(
        f[len(f) // 2] - f[0] <= _NEARLY_EQUAL
        and unit_spread(points, bounds) > THETA_SPREAD
        and log_normalised(f, f[0]).std() < THETA_FLAT
    )


def aggregated(follower: Values, leader: Values, least_f: float, least_F: float) -> Values:
    """Eq. 10 and 11. The violation is counted from its value at a feasible point, so that 0 is feasible."""
    both = with_constraints_of(leader, follower)
    violation = log_normalised(follower.violation, 0.0) + log_normalised(leader.violation, 0.0)
    return Values(
        log_normalised(follower.objective, least_f) + log_normalised(leader.objective, least_F),
        both.inequalities,
        both.equalities,
        np.where(both.violation > 0, violation - 2 * math.log10(PHI), 0.0),
    )


def ties(reply: LocalResult, optimum: LocalResult, box: SubProblem) -> bool:
    """Whether the follower likes `reply` as much as `optimum`."""
    view = box.lower_view
    rounding = 16 * math.ulp(view.true_value(optimum.objective)) / view.unit
    return reply.violation == 0 and reply.objective <= optimum.objective + _TIED + rounding


def slide_towards_leader(box: SubProblem, x: Vector, start: Vector) -> LocalResult:
    """Seek a follower's optimum that suits the leader: minimise F + w f for rising w, then f alone.

    Eq. 10 can trade f for F, and a point that has done so is no reply at all.
    """
    point = start
    for weight in _FOLLOWER_WEIGHTS:

        def penalised(y: Matrix, weight: float = weight) -> Values:
            leader, follower = box.upper(x, y), box.lower(x, y)
            leader.objective = leader.objective + weight * follower.objective
            return with_constraints_of(follower, leader)

        point = sqp(
            penalised, point, box.lower_bounds, max_iterations=30, tolerance=1e-14, central=True
        ).point

    def follower_within_G(y: Matrix) -> Values:
        follower = box.lower(x, y)
        return with_constraints_of(box.upper(x, y), follower) if box.upper_view.constrained else follower

    return polish(follower_within_G, point, box.lower_bounds)


def leaders_favourite(box: SubProblem, x: Vector, replies: Iterable[LocalResult]) -> LocalResult:
    """Among the replies that are best for the follower, the one that is best for the leader."""
    optimum, *others = sorted(replies, key=lambda reply: reply.rank)
    tied = [optimum, *(reply for reply in others if ties(reply, optimum, box))]
    return tied[box.upper(x, np.array([reply.point for reply in tied])).best()]

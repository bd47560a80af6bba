"""A follower with many optima: the test for it, and the search for the leader's favourite (eq. 7-11)."""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np

from bilevel_core.algorithms.go.settings import GoSettings
from bilevel_core.algorithms.go.subproblem import SubProblem
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.follower.gains import neighbours, rounding, tie_tolerance
from bilevel_core.follower.ties import stages
from bilevel_core.search.convergence import unit_spread
from bilevel_core.search.sqp import LocalResult, polish, sqp
from bilevel_core.values import Values, with_constraints_of

PHI = 1e-6
_NEARLY_EQUAL = 1e-4
_WEIGHTS = ((1e1, 1.0), (1e3, 1.0), (1e5, 1.0))  # of f and F
_BELOW_ANY_SCORE = 100
"""Eq. 10 adds two logarithms. Lowered by this, it displaces the values of f that a search has stored."""


def log_normalised(values: Vector, least: float) -> Vector:
    """Eq. 9, the distance from the recorded minimum on a logarithmic scale."""
    return np.log10(np.maximum(values - least, 0.0) + PHI)


def has_many_optima(points: Matrix, values: Values, bounds: Matrix, settings: GoSettings) -> bool:
    """Eq. 7 and 8: the points lie far apart, but their values do not.

    As printed, a large random population passes, which `require_equal_f` prevents.
    """
    if len(points) < 2 or values.violation.any():
        return False
    f = np.sort(values.objective)
    return bool(
        (f[len(f) // 2] - f[0] <= _NEARLY_EQUAL or not settings.require_equal_f)
        and unit_spread(points, bounds) > settings.theta_1
        and log_normalised(f, f[0]).std() < settings.theta_2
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


class RunningAggregation:
    """Eq. 10 and 11 as an objective, with the least f and F evaluated so far, as the paper has them."""

    def __init__(self, box: SubProblem, x: Vector, optimum: LocalResult) -> None:
        self._box, self._x, self.best = box, x, optimum
        self._leader = box.upper(x, optimum.point)
        self._least_f, self._least_F = optimum.objective, min(float(self._leader.objective[0]), 1e300)
        self._offset = optimum.objective - _BELOW_ANY_SCORE

    def __call__(self, y: Matrix) -> Values:
        """The best point so far is scored again with each batch, since the minima move."""
        follower = Values.joined([self.best.values, self._box.lower(self._x, y)])
        leader = Values.joined([self._leader, self._box.upper(self._x, y)])
        feasible = follower.violation == 0
        self._least_f = follower.objective[feasible].min(initial=self._least_f)
        self._least_F = leader.objective[feasible].min(initial=self._least_F)
        scores = aggregated(follower, leader, self._least_f, self._least_F)
        if row := scores.best():
            self.best, self._leader = LocalResult(y[row - 1].copy(), follower[[row]], False), leader[[row]]
        scores.objective += self._offset
        return scores[1:]


def ties(box: SubProblem, x: Vector, reply: LocalResult, optimum: LocalResult) -> bool:
    """Whether the follower likes `reply` as much as `optimum`."""
    view = box.lower_view
    f, gain = view.true_value(optimum.objective), (reply.objective - optimum.objective) * view.unit
    if reply.violation or gain <= rounding(f):
        return reply.violation == 0
    nearby = box.lower(x, neighbours(optimum.point, box.lower_bounds)).objective
    return gain <= tie_tolerance(f, nearby * view.unit + view.offset)


def slide_towards_leader(box: SubProblem, x: Vector, start: Vector) -> LocalResult:
    """Seek a follower's optimum that suits the leader: minimise F + w f for rising w, then f alone.

    Eq. 10 can trade f for F, and a point that has done so is no reply at all.
    """
    levels, bounds, point = (partial(box.lower, x), partial(box.upper, x)), box.lower_bounds, start
    *weighted, last = stages(_WEIGHTS, keeps_upper=box.upper_view.constrained)
    for stage in weighted:
        point = sqp(stage.of(*levels), point, bounds, max_iterations=30, tolerance=1e-14, central=True).point
    return polish(last.of(*levels), point, bounds)


def leaders_favourite(box: SubProblem, x: Vector, replies: Iterable[LocalResult]) -> LocalResult:
    """Among the replies that are best for the follower, the one that is best for the leader."""
    optimum, *others = sorted(replies, key=lambda reply: reply.rank)
    tied = [optimum, *(reply for reply in others if ties(box, x, reply, optimum))]
    return tied[box.upper(x, np.array([reply.point for reply in tied])).best()]

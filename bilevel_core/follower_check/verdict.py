"""Judges an answer by the follower's possible gain and by what that gain does to F."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.errors import whole_number
from bilevel_core.evaluator import Evaluator, Forgiving
from bilevel_core.follower.gains import neighbours, rounding, tie_tolerance
from bilevel_core.follower_check.replies import ReplySearch
from bilevel_core.follower_check.slack import strictly
from bilevel_core.follower_check.units import Magnified
from bilevel_core.problem import Problem, checked_point, require_problem
from bilevel_core.search.base import clip, from_unit, to_unit, uniform_points
from bilevel_core.search.blas import one_blas_thread
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Values

FEASIBILITY_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-4
"""Of the typical change in f when one follower variable moves."""
SHIFT_TOLERANCE = 1e-3
"""Of max(1, |F|), or of F's spread over the box if that is smaller."""
_BROKEN_BY_REPLY = 1e-2  # a better reply may break the leader's constraints by this much
_NEARLY_ALL = 0.99  # of the gap
_SAMPLE = 40
_X_PRECISION = 1e-10
_JUMP = 1e-6  # over so small a step, a larger change is a jump in f and excuses nothing


class Verdict(StrEnum):
    PASSED = "passed"
    FOLLOWER_NOT_OPTIMAL = "follower-not-optimal"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False, kw_only=True)
class Check:
    """Evidence, not proof, on one answer. `str(check)` says it in plain words."""

    verdict: Verdict
    follower_gap: float
    """How much the follower gains by the best reply found; never negative."""
    y: Vector
    """The better reply, or the given one if none was found."""
    F: float
    f: float
    """F and f at that reply, in the problem's own sense."""
    upper_evaluations: int
    lower_evaluations: int
    message: str

    def __str__(self) -> str:
        return self.message


def check(problem: Problem, x: ArrayLike, y: ArrayLike, *, seed: int = 0) -> Check:
    """Test anybody's answer: do the constraints hold, and can the follower do better at this x?

    >>> import bilevel_core as bl
    >>> print(bl.check(bl.get_problem("smd2"), x=[0, 0], y=[0.05, 0, 1]).verdict)
    follower-not-optimal
    """
    require_problem(problem)
    rng = np.random.default_rng(whole_number("seed", seed, minimum=0))
    leader, reply = checked_point("x", x, problem.n_upper), checked_point("y", y, problem.n_lower)
    with one_blas_thread():
        return check_pair(problem, leader, reply, rng)


def check_pair(
    problem: Problem,
    x: Vector,
    y: Vector,
    rng: Rng,
    checkpoint: Callable[[], None] = lambda: None,
    has_worked: bool = False,
) -> Check:
    return _Examination(problem, x, y, rng, checkpoint, has_worked).conclude()


class _Examination:
    def __init__(
        self,
        problem: Problem,
        x: Vector,
        y: Vector,
        rng: Rng,
        checkpoint: Callable[[], None],
        has_worked: bool,
    ) -> None:
        self._problem, self._rng = problem, rng
        self._box = box = Evaluator(problem, checkpoint=checkpoint, has_worked=has_worked)
        upper, lower = Forgiving(box.upper), Forgiving(box.lower)
        self._x, self._y = clip(x, box.upper_bounds), clip(y, box.lower_bounds)
        self._outside = float(max(np.abs(self._x - x).max(), np.abs(self._y - y).max()))
        self._leader, self._follower = upper(self._x, self._y[None]), lower(self._x, self._y[None])
        anywhere = [uniform_points(bounds, _SAMPLE, rng) for bounds in (box.upper_bounds, box.lower_bounds)]
        self._upper_sample = upper(*anywhere)
        self._upper, self._lower = Magnified(upper, self._upper_sample), Magnified(lower, lower(*anywhere))
        self._F, self._f = float(self._leader.objective[0]), float(self._follower.objective[0])

    def conclude(self) -> Check:
        search = ReplySearch(lambda y: self._lower(self._x, y), self._y, self._box.lower_bounds, self._rng)
        search.run()
        best_f, best_y = min(search.finalists, key=lambda finalist: finalist[0], default=(self._f, self._y))
        gap = max(self._f - best_f, 0.0) if math.isfinite(self._f) else 0.0
        excused = self._gap_within_precision_of_x(best_y) if gap else 0.0

        if fault := self._infeasibility():
            return self._report(Verdict.INFEASIBLE, gap, best_y, f"This answer is not feasible: {fault}.")
        nearby = self._lower(self._x, neighbours(best_y, self._box.lower_bounds))
        if gap <= tie_tolerance(best_f, nearby.objective) + excused:
            return self._report(
                Verdict.PASSED,
                gap,
                self._y,
                "The constraints hold, and no better reply was found in {count}.",
            )
        rivals = np.array([y for f, y in search.finalists if self._f - f >= _NEARLY_ALL * gap])
        tolerance = self._shift_tolerance()
        reply, harm = self._least_harmful(rivals, tolerance)
        if gap > GAP_TOLERANCE * search.scale + rounding(best_f) + excused:
            message = (
                "The follower would not reply this way: it can gain {gap}, and F is then {after}, not {F}."
            )
            return self._report(Verdict.FOLLOWER_NOT_OPTIMAL, gap, reply, message)
        if harm > 1:
            # Among tied replies the search may have drifted far; the nearest one is the fair rival.
            nearest = self._nearest_reply(reply, self._f - _NEARLY_ALL * gap, gap)
            nearer, lesser_harm = self._least_harmful(nearest, tolerance)
            if lesser_harm <= 1:
                reply, harm = nearer, lesser_harm
        if harm > 1:
            broken = self._upper(self._x, reply[None]).violation[0] > _BROKEN_BY_REPLY
            effect = "breaks the leader's constraints" if broken else "moves F from {F} to {after}"
            message = f"The follower can gain only {{gap}}, but its better reply {effect}."
            return self._report(Verdict.FOLLOWER_NOT_OPTIMAL, gap, reply, message)
        message = (
            "The constraints hold, and no better reply that matters was found in {count}: "
            "the best gains the follower only {gap}."
        )
        return self._report(Verdict.PASSED, gap, reply, message)

    def _infeasibility(self) -> str:
        if self._outside > FEASIBILITY_TOLERANCE:
            return f"it lies {self._outside:.3g} outside the bounds"
        for owner, level, raw in (
            ("follower", self._lower, self._follower),
            ("leader", self._upper, self._leader),
        ):
            if not np.isfinite(raw.violation[0]):
                return f"the {owner}'s functions give no finite value there"
            if level(self._x, self._y[None]).violation[0] > FEASIBILITY_TOLERANCE:
                amount = np.maximum(raw.inequalities, 0).sum() + np.abs(raw.equalities).sum()
                return f"it breaks the {owner}'s constraints by {amount:.3g}"
        return ""

    def _gap_within_precision_of_x(self, rival: Vector) -> float:
        """The gap that the last digits of x explain. Linear problems have optima where the follower ties."""
        bounds = self._box.upper_bounds
        unit = to_unit(self._x, bounds)
        nudged = from_unit(unit + np.diag(np.where(unit < 0.5, _X_PRECISION, -_X_PRECISION)), bounds)
        x = np.vstack([self._x, nudged])
        given, other = (self._lower(x, np.tile(y, (len(x), 1))).objective for y in (self._y, rival))
        with np.errstate(invalid="ignore"):
            changes = np.abs((given - other)[1:] - (given - other)[0])
        return float(changes[changes < _JUMP].sum())

    def _shift_tolerance(self) -> float:
        sampled = self._upper_sample.objective
        distances = np.abs(sampled[np.isfinite(sampled)] - self._F)
        spread = float(np.median(distances)) if len(distances) else 0.0
        return SHIFT_TOLERANCE * min(max(1.0, abs(self._F)), spread or math.inf)

    def _least_harmful(self, replies: Matrix, tolerance: float) -> tuple[Vector, float]:
        """The reply that changes the leader's outcome least, and that change as a multiple of what passes."""
        values = self._upper(self._x, replies)
        harm = np.maximum(np.abs(values.objective - self._F) / tolerance, values.violation / _BROKEN_BY_REPLY)
        row = int(harm.argmin())
        return replies[row], float(harm[row])

    def _nearest_reply(self, start: Vector, ceiling: float, gap: float) -> Matrix:
        """Replies with f ≤ `ceiling` that lie closer to the given one than `start` does."""
        bounds = self._box.lower_bounds

        def distance(points: Matrix) -> Values:
            values = strictly(self._lower(self._x, points))
            offsets = to_unit(points, bounds) - to_unit(self._y, bounds)
            limits = np.column_stack([values.inequalities, (values.objective - ceiling) / math.sqrt(gap)])
            return Values.of((offsets**2).sum(axis=1), limits, values.equalities)

        point = start.copy()
        for variable in range(len(point)):
            trial = point.copy()
            trial[variable] = self._y[variable]
            if distance(trial[None]).violation[0] == 0:
                point = trial
        found = [
            sqp(distance, origin, bounds, max_iterations=30, central=True) for origin in (point, self._y)
        ]
        return np.array([point, *(result.point for result in found if result.violation == 0)])

    def _report(self, verdict: Verdict, gap: float, reply: Vector, message: str) -> Check:
        upper_sign = -1 if self._problem.upper.maximize else 1
        lower_sign = -1 if self._problem.lower.maximize else 1
        F = upper_sign * float(self._upper(self._x, reply[None]).objective[0])
        f = lower_sign * float(self._lower(self._x, reply[None]).objective[0])
        return Check(
            verdict=verdict,
            follower_gap=gap,
            y=reply.copy(),
            F=F,
            f=f,
            upper_evaluations=self._box.upper_evaluations,
            lower_evaluations=self._box.lower_evaluations,
            message=message.format(
                count=f"{self._box.lower_evaluations:,} evaluations",
                gap=f"{gap:.3g}",
                F=f"{upper_sign * self._F:.6g}",
                after=f"{F:.6g}",
            ),
        )

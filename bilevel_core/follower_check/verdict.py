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
from bilevel_core.follower.gains import rounding, tie_tolerance
from bilevel_core.follower_check.lengths import REACH, Lengths, moves, typical_change
from bilevel_core.follower_check.replies import ReplySearch
from bilevel_core.follower_check.slack import strictly
from bilevel_core.follower_check.units import Rescaled
from bilevel_core.problem import Problem, checked_point, require_problem
from bilevel_core.search.base import clip, to_unit, uniform_points, widths
from bilevel_core.search.blas import one_blas_thread
from bilevel_core.search.outward import window_around
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Values

FEASIBILITY_TOLERANCE = 1e-6
GAP_TOLERANCE = 1e-4
"""Of the typical change in f when one follower variable moves."""
SHIFT_TOLERANCE = 1e-3
"""Of max(1, |F|), or of F's spread around the answer if that is smaller."""
_BROKEN_BY_REPLY = 1e-2  # a better reply may break the leader's constraints by this much
_NEARLY_ALL = 0.99  # of the gap
_SAMPLE = 40  # points around the answer, which show the units of F and of the constraints
_X_PRECISION = 1e-10  # of x's window: more excuses wrong replies, and less blames the last digits of x
_NEARBY = 0.25  # of a length, as in the algorithms' own measure of a tie
BREAKS_CONSTRAINTS = "breaks the leader's constraints"
_NONE_BETTER = "The constraints hold, and no better reply was found in {count}."


class Verdict(StrEnum):
    PASSED = "passed"
    FOLLOWER_NOT_OPTIMAL = "follower-not-optimal"
    INFEASIBLE = "infeasible"


@dataclass(frozen=True, eq=False, kw_only=True)
class Check:
    """Evidence, not proof, on one answer. `str(check)` says it in plain words."""

    verdict: Verdict
    follower_gap: float
    """How much the follower gains by `y`; never negative, and 0 for a tie."""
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
    with np.errstate(all="ignore"):  # far out in an open box, values overflow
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
        self._outside = np.abs(np.r_[self._x - x, self._y - y])
        self._leader, self._follower = upper(self._x, self._y[None]), lower(self._x, self._y[None])
        self._F, self._f = float(self._leader.objective[0]), float(self._follower.objective[0])
        self._x_lengths = Lengths.around(
            self._x, box.upper_bounds, lambda xs: upper(xs, np.tile(self._y, (len(xs), 1))), self._F
        )
        self._y_lengths = Lengths.around(self._y, box.lower_bounds, lambda ys: upper(self._x, ys), self._F)
        windows = self._x_lengths.window(self._x), self._y_lengths.window(self._y)
        around = [uniform_points(window, _SAMPLE, rng) for window in windows]
        self._upper_sample = upper(*around)
        self._upper, self._lower = Rescaled(upper, self._upper_sample), Rescaled(lower, lower(*around))

    def conclude(self) -> Check:
        search = ReplySearch(self._replies, self._y, self._y_lengths, self._rng)
        search.run()
        best_f, best_y = min(search.finalists, key=lambda finalist: finalist[0], default=(self._f, self._y))
        if fault := self._infeasibility():
            return self._report(Verdict.INFEASIBLE, best_y, f"This answer is not feasible: {fault}.")
        if (gap := self._f - best_f) <= rounding(best_f):
            return self._report(Verdict.PASSED, self._y, _NONE_BETTER)

        # Among tied replies the search may have drifted far, and f's scale out there says nothing.
        rivals = np.array([y for f, y in search.finalists if self._f - f >= _NEARLY_ALL * gap])
        closest = rivals[(np.abs(rivals - self._y) / self._y_lengths.at(self._y)).max(axis=1).argmin()]
        if search.runs_away(closest, best_f, gap):
            message = (
                "The follower would not reply this way: it runs away, and has gained {gap} where the search "
                "stops. A bound or a constraint may be missing."
            )
            return self._report(Verdict.FOLLOWER_NOT_OPTIMAL, closest, message)
        bounds, excused = self._box.lower_bounds, self._gap_within_precision_of_x(closest)
        nearby = np.vstack([closest, moves(closest, _NEARBY * self._y_lengths.finest_at(closest), bounds)])
        f_nearby = self._replies(nearby).objective
        if gap <= tie_tolerance(f_nearby[0], f_nearby[1:]) + excused:
            return self._report(Verdict.PASSED, self._y, _NONE_BETTER)

        lengths = self._y_lengths.at(np.maximum(np.abs(self._y), np.abs(closest)))
        scale = typical_change(self._replies, closest, lengths, bounds)
        best_reply, _ = self._least_harmful(
            np.array([y for f, y in search.finalists if f <= best_f + rounding(gap)])
        )
        broken = self._upper(self._x, best_reply[None]).violation[0] > _BROKEN_BY_REPLY
        if gap > GAP_TOLERANCE * scale + rounding(best_f) + excused:
            message = (
                "The follower would not reply this way: it can gain {gap}, and F is then {after}, not {F}."
            )
            message += f" That reply {BREAKS_CONSTRAINTS}." if broken else ""
            return self._report(Verdict.FOLLOWER_NOT_OPTIMAL, best_reply, message)
        reply, harm = self._least_harmful(rivals)
        if harm > 1:  # the nearest of the tied replies is the fair rival
            window = window_around(self._y, REACH * lengths, bounds)
            reply, harm = self._least_harmful(self._nearest_reply(reply, window, gap, scale))
        if harm > 1:
            effect = BREAKS_CONSTRAINTS if broken else "moves F from {F} to {after}"
            message = f"The follower can gain only {{gap}}, but its better reply {effect}."
            return self._report(Verdict.FOLLOWER_NOT_OPTIMAL, best_reply, message)
        message = (
            "The constraints hold, and the best reply found in {count} gains the follower only {gap}, "
            "which hardly moves F."
        )
        return self._report(Verdict.PASSED, reply, message)

    def _replies(self, points: Matrix) -> Values:
        return self._lower(self._x, points)

    def _infeasibility(self) -> str:
        lengths = np.r_[self._x_lengths.at(self._x), self._y_lengths.at(self._y)]
        if (self._outside > FEASIBILITY_TOLERANCE * np.minimum(lengths, 1.0)).any():
            return f"it lies {self._outside.max():.3g} outside the bounds"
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
        window = self._x_lengths.window(self._x)
        inwards = np.diag(np.where(to_unit(self._x, window) < 0.5, 1, -1) * _X_PRECISION * widths(window))
        x = self._x + np.vstack([np.zeros(len(window)), inwards, 100 * inwards])
        given, other = (self._lower(x, np.tile(y, (len(x), 1))).objective for y in (self._y, rival))
        changes, further = np.abs((given - other)[1:] - (given - other)[0]).reshape(2, -1)
        # A change that does not grow with the step is a jump in f, and excuses nothing.
        return float(changes[10 * changes < further].sum())

    def _shift_tolerance(self) -> float:
        sampled = self._upper_sample.objective
        distances = np.abs(sampled[np.isfinite(sampled)] - self._F)
        spread = float(np.median(distances)) if len(distances) else 0.0
        return SHIFT_TOLERANCE * min(max(1.0, abs(self._F)), spread or math.inf)

    def _least_harmful(self, replies: Matrix) -> tuple[Vector, float]:
        """The reply that changes the leader's outcome least, and that change as a multiple of what passes."""
        values, tolerance = self._upper(self._x, replies), self._shift_tolerance()
        harm = np.maximum(np.abs(values.objective - self._F) / tolerance, values.violation / _BROKEN_BY_REPLY)
        row = int(harm.argmin())
        return replies[row], float(harm[row])

    def _nearest_reply(self, start: Vector, bounds: Matrix, gap: float, scale: float) -> Matrix:
        """Replies that gain nearly all of the gap and lie closer to the given one than `start` does."""
        ceiling = self._f - _NEARLY_ALL * gap
        # In this unit f has a slope of about 1, and the tolerance on constraints is a small part of the gap.
        unit = gap * min(math.sqrt(max(scale / gap, 1.0)), 1e6)

        def distance(points: Matrix) -> Values:
            values = strictly(self._replies(points))
            offsets = to_unit(points, bounds) - to_unit(self._y, bounds)
            limits = np.column_stack([values.inequalities, (values.objective - ceiling) / unit])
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

    def _report(self, verdict: Verdict, reply: Vector, message: str) -> Check:
        upper_sign = -1 if self._problem.upper.maximize else 1
        lower_sign = -1 if self._problem.lower.maximize else 1
        F = upper_sign * float(self._upper(self._x, reply[None]).objective[0])
        f = float(self._replies(reply[None]).objective[0])
        gap = max(self._f - f, 0.0) if math.isfinite(self._f) and (reply != self._y).any() else 0.0
        return Check(
            verdict=verdict,
            follower_gap=gap,
            y=reply.copy(),
            F=F,
            f=lower_sign * f,
            upper_evaluations=self._box.upper_evaluations,
            lower_evaluations=self._box.lower_evaluations,
            message=message.format(
                count=f"{self._box.lower_evaluations:,} evaluations",
                gap=f"{gap:.3g}",
                F=f"{upper_sign * self._F:.6g}",
                after=f"{F:.6g}",
            ),
        )

"""The pair under test, with the lengths and units around it, and each follower's view of it."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Matrix, Rng, Vector
from bilevel_core.evaluator import Evaluator, roaming
from bilevel_core.follower_check.lengths import Lengths
from bilevel_core.follower_check.units import Rescaled
from bilevel_core.problem import Follower, Problem, made_whole, variable_names
from bilevel_core.search.base import clip, to_unit, uniform_points, widths
from bilevel_core.values import Values

FEASIBILITY_TOLERANCE = 1e-6
SHIFT_TOLERANCE = 1e-3
"""Of max(1, |F|), or of F's spread around the answer if that is smaller."""
_SAMPLE = 40  # points around the answer, which show the units of F and of the constraints
_X_PRECISION = 1e-10  # of x's window: more excuses wrong replies, and less blames the last digits of x

_Evaluate: TypeAlias = Callable[[Array, Matrix], Values]


class Answer:
    """Every evaluation of the check goes through here, where integer variables are made whole."""

    def __init__(
        self, problem: Problem, x: Vector, y: Vector, rng: Rng, evaluator: Callable[[Problem], Evaluator]
    ) -> None:
        self.problem, self._evaluator = problem, evaluator
        self._boxes = [box := evaluator(problem)]
        upper, lower = roaming(box.upper, problem), roaming(box.lower, problem)
        self.x, self.y = (
            made_whole(clip(point, level.bounds), level)
            for point, level in ((x, problem.upper), (y, problem.lower))
        )
        self._stated = np.r_[x, y]
        self._leader, self._follower = upper(self.x, self.y[None]), lower(self.x, self.y[None])
        self.F = float(self._leader.objective[0])
        self.x_lengths = Lengths.around(
            self.x, problem.upper, lambda xs: upper(xs, np.tile(self.y, (len(xs), 1))), self.F
        )
        self.y_lengths = Lengths.around(self.y, problem.lower, lambda ys: upper(self.x, ys), self.F)
        self.windows = self.x_lengths.window(self.x), self.y_lengths.window(self.y)
        self._around = [uniform_points(window, _SAMPLE, rng) for window in self.windows]
        self._upper_sample = upper(*self._around)
        self.upper, self.lower = Rescaled(upper, self._upper_sample), Rescaled(lower, lower(*self._around))
        self.joint = View(self, "The follower", slice(None), self.lower, float(self._follower.objective[0]))
        """The whole lower level as one follower."""
        self.views = [self._view_of(follower) for follower in problem.followers] or [self.joint]

    @property
    def upper_evaluations(self) -> int:
        return self._boxes[0].upper_evaluations

    @property
    def lower_evaluations(self) -> int:
        return sum(box.lower_evaluations for box in self._boxes)

    @property
    def breaks_followers_constraints(self) -> bool:
        return bool(self.lower.rescaled(self._follower).violation[0] > FEASIBILITY_TOLERANCE)

    def infeasibility(self) -> str:
        """Why the pair is not feasible, or nothing."""
        problem, stated = self.problem, self._stated
        lengths = np.r_[self.x_lengths.at(self.x), self.y_lengths.at(self.y)]
        outside = np.abs(clip(stated, np.vstack([problem.upper.bounds, problem.lower.bounds])) - stated)
        if (outside > FEASIBILITY_TOLERANCE * np.minimum(lengths, 1.0)).any():
            return f"it lies {outside.max():.3g} outside the bounds"
        if len(fractional := np.flatnonzero(np.abs(np.r_[self.x, self.y] - stated) > FEASIBILITY_TOLERANCE)):
            upper_names, lower_names = variable_names(problem)
            name = (upper_names + lower_names)[fractional[0]]
            return f"{name} must be a whole number, and is {stated[fractional[0]]:.12g}"
        for owner, level, raw in (
            ("follower's" if len(self.views) == 1 else "followers'", self.lower, self._follower),
            ("leader's", self.upper, self._leader),
        ):
            if not np.isfinite(raw.violation[0]):
                return f"the {owner} functions give no finite value there"
            if level(self.x, self.y[None]).violation[0] > FEASIBILITY_TOLERANCE:
                amount = np.maximum(raw.inequalities, 0).sum() + np.abs(raw.equalities).sum()
                return f"it breaks the {owner} constraints by {amount:.3g}"
        return ""

    def shift_tolerance(self) -> float:
        """The change in F that does not matter."""
        sampled = self._upper_sample.objective
        distances = np.abs(sampled[np.isfinite(sampled)] - self.F)
        spread = float(np.median(distances)) if len(distances) else 0.0
        return SHIFT_TOLERANCE * min(max(1.0, abs(self.F)), spread or math.inf)

    def _view_of(self, follower: Follower) -> "View":
        alone = Problem(self.problem.upper, follower.level, vectorized=self.problem.vectorized)
        self._boxes.append(box := self._evaluator(alone))
        lower = roaming(box.lower, self.problem)
        f = float(lower(self.x, self.y[None]).objective[0])
        return View(self, follower.name, follower.columns, Rescaled(lower, lower(*self._around)), f)


class View:
    """One follower's choice, with x and the other followers' choices fixed. Points hold its variables."""

    def __init__(self, answer: Answer, name: str, columns: slice, lower: _Evaluate, f: float) -> None:
        self.answer, self.name, self.columns, self._lower, self.f = answer, name, columns, lower, f
        self.y, self.lengths = answer.y[columns], answer.y_lengths[columns]

    def replies(self, points: Matrix) -> Values:
        return self.replies_at(self.answer.x, points)

    def replies_at(self, x: Vector, points: Matrix) -> Values:
        return self._lower(x, self.among_all(points))

    def leader(self, points: Matrix) -> Values:
        return self.answer.upper(self.answer.x, self.among_all(points))

    def among_all(self, points: Matrix) -> Matrix:
        if len(self.y) == len(self.answer.y):
            return points
        whole = np.tile(self.answer.y, (len(points), 1))
        whole[:, self.columns] = points
        return whole

    def gap_within_precision(self, rival: Vector) -> float:
        """The gap that the last digits of others' choices explain. Linear problems have optima at ties."""
        answer, window = self.answer, np.vstack(self.answer.windows)
        theirs = np.full(len(answer.y), answer.problem.is_game)
        theirs[self.columns] = False
        moving = np.flatnonzero(np.r_[~answer.x_lengths.whole, theirs & ~answer.y_lengths.whole])
        steps = np.where(to_unit(np.r_[answer.x, answer.y], window) < 0.5, 1, -1) * _X_PRECISION
        inwards = (moving[:, None] == np.arange(len(window))) * (steps * widths(window))
        dx, dy = np.hsplit(np.vstack([np.zeros(len(window)), inwards, 100 * inwards]), [len(answer.x)])
        given, other = (
            self._lower(answer.x + dx, self.among_all(y[None]) + dy).objective for y in (self.y, rival)
        )
        changes, further = np.abs((given - other)[1:] - (given - other)[0]).reshape(2, len(moving))
        # A change that does not grow with the step is a jump in f, and excuses nothing.
        return float(changes[10 * changes < further].sum())

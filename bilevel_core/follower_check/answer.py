"""The pair under test, with the lengths and units around it, and each follower's view of it."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Matrix, Rng, Vector
from bilevel_core.evaluator import Evaluator, roaming
from bilevel_core.follower_check.allowance import Allowance
from bilevel_core.follower_check.lengths import EVALUATIONS_PER_LENGTH, REACH, Lengths, along_axes
from bilevel_core.follower_check.noise import REPEATS, Noise, mean_at, measure
from bilevel_core.follower_check.units import Rescaled
from bilevel_core.problem import Follower, Problem, made_whole, variable_names
from bilevel_core.search.base import clip, to_unit, uniform_points, widths
from bilevel_core.values import Values

FEASIBILITY_TOLERANCE = 1e-6
SHIFT_TOLERANCE = 1e-3
"""Of max(1, |F|), or of F's spread around the answer if that is smaller."""
_SAMPLE = 40  # points around the answer, which show the units of F and of the constraints
_MOST_FOR_PREPARING = 0.2  # of a cap: more measures lengths, units and noise better, and searches less
_FEWEST_SAMPLED, _FEWEST_REPEATS = 8, 2  # a smaller sample would misjudge the constraints' units
_DROWNED = 0.05  # of f's spread: a gain that large is plainly a wrong reply, yet noise would excuse it
_BLIND_STEP = 0.03  # of a window, for differences where f's noise or spread is not known
_X_PRECISION = 1e-10  # of x's window: more excuses wrong replies, and less blames the last digits of x

_Evaluate: TypeAlias = Callable[[Array, Matrix], Values]


class Answer:
    """Every evaluation of the check goes through here, where integer variables are made whole."""

    def __init__(
        self,
        problem: Problem,
        x: Vector,
        y: Vector,
        rng: Rng,
        evaluator: Callable[[Problem], Evaluator],
        cap: int | None = None,
    ) -> None:
        self.problem, self._evaluator = problem, evaluator
        self._boxes = [box := evaluator(problem)]
        several = len(problem.followers)
        self.allowance = Allowance(
            cap, lambda: self.upper_evaluations + self.lower_evaluations, 2 + bool(several)
        )
        upper, lower = self._roaming(box.upper), self._roaming(box.lower)
        self.x, self.y = (
            made_whole(clip(point, level.bounds), level)
            for point, level in ((x, problem.upper), (y, problem.lower))
        )
        self._stated = np.r_[x, y]
        self._leader, self._follower = upper(self.x, self.y[None]), lower(self.x, self.y[None])
        self.F = float(self._leader.objective[0])
        preparing = EVALUATIONS_PER_LENGTH * (len(x) + len(y)) + (_SAMPLE + REPEATS) * (2 + several)
        if preparing <= _MOST_FOR_PREPARING * self.allowance.cap:
            self.x_lengths = Lengths.around(
                self.x, problem.upper, lambda xs: upper(xs, np.tile(self.y, (len(xs), 1))), self.F
            )
            self.y_lengths = Lengths.around(self.y, problem.lower, lambda ys: upper(self.x, ys), self.F)
            count, self.repeats = _SAMPLE, REPEATS
        else:
            self.x_lengths, self.y_lengths = map(Lengths.unmeasured, (problem.upper, problem.lower))
            count = int(min(_MOST_FOR_PREPARING * self.allowance.cap / (2 + several), REPEATS - 1))
            count, self.repeats = (
                count // 2 * (count // 2 >= _FEWEST_SAMPLED),
                max(count // 2, _FEWEST_REPEATS),
            )
        self.windows = self.x_lengths.window(self.x), self.y_lengths.window(self.y)
        self._around = [uniform_points(window, count, rng) for window in self.windows]
        self._upper_sample = self._sampled(upper, self._leader)
        self._upper, self.noise = self._measured(upper, self._leader, self._upper_sample, self.y_lengths)
        self.joint = self._view("The follower", slice(None), lower, self._follower)
        """The whole lower level as one follower."""
        self.views = [self._view_of(follower) for follower in problem.followers] or [self.joint]

    def upper(self, x: Array, y: Matrix) -> Values:
        return self.noise.loosened(self._upper(x, y))

    @property
    def upper_evaluations(self) -> int:
        return self._boxes[0].upper_evaluations

    @property
    def lower_evaluations(self) -> int:
        return sum(box.lower_evaluations for box in self._boxes)

    @property
    def breaks_followers_constraints(self) -> bool:
        return bool(self.joint.violation > FEASIBILITY_TOLERANCE)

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
        leaders = self.noise.loosened(self._upper.rescaled(self._leader)).violation[0]
        for owner, violation, raw in (
            ("follower's" if len(self.views) == 1 else "followers'", self.joint.violation, self._follower),
            ("leader's", leaders, self._leader),
        ):
            if not np.isfinite(raw.violation[0]):
                return f"the {owner} functions give no finite value there"
            if violation > FEASIBILITY_TOLERANCE:
                amount = np.maximum(raw.inequalities, 0).sum() + np.abs(raw.equalities).sum()
                return f"it breaks the {owner} constraints by {amount:.3g}"
        return ""

    def shift_tolerance(self) -> float:
        """The change in F that does not matter."""
        spread = _spread(self._upper_sample, self.F)
        return (
            SHIFT_TOLERANCE * min(max(1.0, abs(self.F)), spread or math.inf)
            + math.sqrt(2) * self.noise.margin
        )

    def _roaming(self, evaluate: Callable[[Array, Array], Values]) -> _Evaluate:
        return roaming(self.allowance.guarding(evaluate), self.problem)

    def _sampled(self, evaluate: _Evaluate, held: Values) -> Values:
        return evaluate(*self._around) if len(self._around[0]) else held

    def _measured(
        self, evaluate: _Evaluate, held: Values, sample: Values, lengths: Lengths
    ) -> tuple[Rescaled, Noise]:
        level = Rescaled(evaluate, sample)
        held, sample = level.rescaled(held), level.rescaled(sample)
        return level, measure(partial(level, self.x), self.y, held, lengths, sample, self.repeats)

    def _view_of(self, follower: Follower) -> "View":
        alone = Problem(self.problem.upper, follower.level, vectorized=self.problem.vectorized)
        self._boxes.append(box := self._evaluator(alone))
        lower = self._roaming(box.lower)
        return self._view(follower.name, follower.columns, lower, lower(self.x, self.y[None]))

    def _view(self, name: str, columns: slice, lower: _Evaluate, held: Values) -> "View":
        sample = self._sampled(lower, held)
        view = View(self, name, columns, *self._measured(lower, held, sample, self.y_lengths), held)
        if view.noise:
            view.allow_for_noise(_spread(sample, view.f))
        return view


def _spread(sample: Values, origin: float) -> float:
    distances = np.abs(sample.objective[np.isfinite(sample.objective)] - origin)
    return float(np.median(distances)) if len(distances) else 0.0


class View:
    """One follower's choice, with x and the other followers' choices fixed. Points hold its variables."""

    def __init__(
        self, answer: Answer, name: str, columns: slice, lower: Rescaled, noise: Noise, held: Values
    ) -> None:
        self.answer, self.name, self.columns, self._lower, self.noise = answer, name, columns, lower, noise
        self.y, self.lengths = answer.y[columns], answer.y_lengths[columns]
        self.f, self.violation = float(held.objective[0]), noise.loosened(lower.rescaled(held)).violation[0]
        self.is_drowned = False
        """Whether noise leaves little of f's shape to be seen."""
        self.watcher: Callable[[Matrix, Values], None] | None = None

    def allow_for_noise(self, spread: float) -> None:
        """`spread` is f's around the answer. Differences span what changes a quadratic f by many margins."""
        share = self.noise.margin / spread if spread else 0.0
        self.is_drowned = share > _DROWNED
        radii = np.minimum(REACH * self.lengths.at(self.y), widths(self.lengths.bounds))
        self.lengths = replace(self.lengths, above_noise=radii * (math.sqrt(share) or _BLIND_STEP))
        if self.noise.margin:
            self.f = self.mean(self.y, self.answer.repeats)

    def mean(self, reply: Vector, count: int) -> float:
        return mean_at(self.replies, reply, self.noise, self.lengths, count)

    def replies(self, points: Matrix) -> Values:
        values = self.replies_at(self.answer.x, points)
        if self.watcher:
            self.watcher(points, values)
        return values

    def replies_at(self, x: Vector, points: Matrix) -> Values:
        return self.noise.tightened(self._lower(x, self.among_all(points)))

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
        steps *= widths(window)

        def at(reply: Vector) -> Vector:
            pair = np.r_[answer.x, self.among_all(reply[None])[0]]
            variables = np.r_[0, moving, moving]
            positions = pair[variables] + np.r_[0.0, steps[moving], 100 * steps[moving]]
            return along_axes(
                lambda pairs: self._lower(*np.hsplit(pairs, [len(answer.x)])), pair, variables, positions
            )

        gaps = at(self.y) - at(rival)
        changes, further = np.abs(gaps[1:] - gaps[0]).reshape(2, len(moving))
        # A change that does not grow with the step is a jump in f, and excuses nothing.
        return float(changes[10 * changes < further].sum())

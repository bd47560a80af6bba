"""The one gate between algorithms and a problem: it counts, enforces budgets and notices a stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.errors import InputError
from bilevel_core.evaluator.calling import FunctionRaised, LevelCaller
from bilevel_core.problem import Problem
from bilevel_core.stopping import Budget, SearchStopped, StopReason
from bilevel_core.values import Values


@dataclass(frozen=True, eq=False)
class Failure:
    """An exception in one of the problem's functions, and the point that caused it."""

    message: str
    x: Vector
    y: Vector

    def __str__(self) -> str:
        return f"{self.message} at x = {self.x.tolist()}, y = {self.y.tolist()}"


class EvaluationFailed(SearchStopped):
    def __init__(self, failure: Failure) -> None:
        super().__init__(StopReason.ERROR)
        self.failure = failure


class _CountedLevel:
    def __init__(
        self,
        caller: LevelCaller,
        vectorized: bool,
        cap: int | None,
        out_of_budget: StopReason,
        checkpoint: Callable[[], None],
    ) -> None:
        self.count = 0
        self._caller = caller
        self._vectorized = vectorized
        self._cap = math.inf if cap is None else cap
        self._out_of_budget = out_of_budget
        self._checkpoint = checkpoint

    @np.errstate(all="ignore")
    def evaluate(self, x: Array, y: Array) -> Values:
        if x.ndim == 1:
            x = x[None].repeat(len(y) if y.ndim == 2 else 1, axis=0)
        if y.ndim == 1:
            y = y[None].repeat(len(x), axis=0)
        if self.count + len(x) > self._cap:
            raise SearchStopped(self._out_of_budget)
        return self._together(x, y) if self._vectorized else self._one_by_one(x, y)

    def _together(self, x: Matrix, y: Matrix) -> Values:
        self._checkpoint()
        self.count += len(x)
        try:
            return self._caller.at_points(x, y)
        except FunctionRaised as error:
            row = self._culprit(x, y)
            message = str(error) if row is not None else f"{error}, in a batch of {len(x)} points that began"
            raise EvaluationFailed(Failure(message, x[row or 0].copy(), y[row or 0].copy())) from error

    def _culprit(self, x: Matrix, y: Matrix) -> int | None:
        """The first row of a failed batch that fails alone. These calls count like any other."""
        if len(x) == 1:
            return 0
        for row in range(int(min(len(x), self._cap - self.count))):
            self.count += 1
            try:
                self._caller.at_points(x[row : row + 1], y[row : row + 1])
            except FunctionRaised:
                return row
        return None

    def _one_by_one(self, x: Matrix, y: Matrix) -> Values:
        rows = []
        for x_row, y_row in zip(x, y, strict=True):
            self._checkpoint()
            self.count += 1
            try:
                rows.append(self._caller.at_point(x_row, y_row))
            except FunctionRaised as error:
                raise EvaluationFailed(Failure(str(error), x_row.copy(), y_row.copy())) from error
        objective, inequalities, equalities = zip(*rows, strict=True)
        return Values.of(np.array(objective), np.array(inequalities), np.array(equalities))


class Evaluator:
    """The `BlackBox` of a whole problem. Batches must hold at least one point.

    `checkpoint` is called before evaluating; it may wait, or raise `SearchStopped`.
    """

    def __init__(
        self, problem: Problem, budget: Budget | None = None, checkpoint: Callable[[], None] = lambda: None
    ) -> None:
        self.upper_bounds = problem.upper.bounds
        self.lower_bounds = problem.lower.bounds
        self.upper_start, self.lower_start = problem.upper.start, problem.lower.start
        self.upper_has_equalities = problem.upper.equalities is not None
        self.lower_has_equalities = problem.lower.equalities is not None
        self.budget = budget or Budget()
        self._checkpoint = checkpoint
        leader, follower = LevelCaller(problem.upper, "leader's"), LevelCaller(problem.lower, "follower's")
        together, caps = problem.vectorized, self.budget
        self._upper = _CountedLevel(leader, together, caps.upper, StopReason.UPPER_BUDGET, checkpoint)
        self._lower = _CountedLevel(follower, together, caps.lower, StopReason.LOWER_BUDGET, checkpoint)

    @property
    def upper_evaluations(self) -> int:
        return self._upper.count

    @property
    def lower_evaluations(self) -> int:
        return self._lower.count

    def upper(self, x: Array, y: Array) -> Values:
        return self._upper.evaluate(x, y)

    def lower(self, x: Array, y: Array) -> Values:
        return self._lower.evaluate(x, y)

    def checkpoint(self) -> None:
        self._checkpoint()


class Forgiving:
    """One level of an evaluator, with an exception counted as an undefined point.

    Checks and pictures roam the whole box, so they must survive what would end a run.
    """

    def __init__(self, evaluate: Callable[[Array, Array], Values]) -> None:
        self._evaluate = evaluate
        self._constraint_counts = 0, 0
        self._has_worked = False

    def __call__(self, x: Array, y: Matrix) -> Values:
        if (values := self._attempt(x, y)) is not None:
            return values
        xs = np.broadcast_to(x, (len(y), x.shape[-1]))
        rows = [self._attempt(xs[row], y[row]) for row in range(len(y))] if len(y) > 1 else [None]
        undefined = Values.of(
            np.array([np.nan]), *(np.zeros((1, count)) for count in self._constraint_counts)
        )
        return Values.joined([undefined if row is None else row for row in rows])

    def _attempt(self, x: Array, y: Array) -> Values | None:
        try:
            values = self._evaluate(x, y)
        except EvaluationFailed:
            return None
        except InputError:
            if self._has_worked:  # so its shape is right, and this point is one that it has no number for
                return None
            raise
        self._has_worked = True
        self._constraint_counts = values.inequalities.shape[1], values.equalities.shape[1]
        return values

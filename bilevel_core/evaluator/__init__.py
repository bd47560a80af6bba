"""The one gate between algorithms and a problem: it counts, enforces budgets and notices a stop."""

import math
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np

from bilevel_core.algebra.model import Model
from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.errors import InputError, brief
from bilevel_core.evaluator.calling import (
    FunctionFailed,
    LevelCaller,
    Row,
    WrongReturn,
    WrongShape,
    call_level,
    solver_reply,
)
from bilevel_core.evaluator.workers import Map, Task, Workers, WorkersFailed, opened, outcomes
from bilevel_core.problem import FollowerSolver, Level, Problem, made_whole
from bilevel_core.stopping import Budget, SearchStopped, StopReason
from bilevel_core.values import Values


@dataclass(frozen=True, eq=False)
class Failure:
    """How one of the problem's functions failed, and the point that caused it."""

    message: str
    x: Vector
    y: Vector
    """Empty if `follower_solver` failed."""

    def __str__(self) -> str:
        return f"{self.message} at x = {self.x.tolist()}" + f", y = {self.y.tolist()}" * bool(len(self.y))


class EvaluationFailed(SearchStopped):
    def __init__(self, failure: Failure) -> None:
        super().__init__(StopReason.ERROR)
        self.failure = failure


class WorkersLost(SearchStopped):
    """No point is at fault, so nothing may go on as if one were undefined."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(StopReason.ERROR)
        self.failure = failure


class _Counted:
    """Calls a function point by point. With workers, the counts, stops and failures are the same."""

    def __init__(self, box: "Evaluator", function: Callable[..., Any], has_worked: bool) -> None:
        self.count = 0
        self._box, self._task, self._has_worked = box, Task(function), has_worked

    def _outcomes(self, here: Callable[..., Any], *points: Matrix) -> Generator[Any, None, None]:
        """What the function returns at each row, or its `FunctionFailed`. `here` is for this process."""
        rows, box = list(zip(*points, strict=True)), self._box
        elsewhere = outcomes(box.workers, self._task, rows) if box.workers else None
        try:
            for row in rows:
                box.checkpoint()
                self.count += 1
                try:
                    outcome = next(elsewhere) if elsewhere else here(*row)
                except FunctionFailed as error:
                    outcome = error
                except WorkersFailed as error:
                    if not self._has_worked:
                        raise InputError(f"The workers failed: {error}.") from error
                    x, y = (*row, np.empty(0))[:2]
                    raise WorkersLost(Failure(f"The workers failed: {error},", x.copy(), y.copy())) from error
                yield outcome
        finally:
            if elsewhere:
                elsewhere.close()


class _CountedLevel(_Counted):
    def __init__(
        self,
        box: "Evaluator",
        caller: LevelCaller,
        vectorized: bool,
        cap: int | None,
        out_of_budget: StopReason,
        has_worked: bool,
    ) -> None:
        super().__init__(box, partial(call_level, caller.level, caller.owner), has_worked)
        self._has_taken_batch = False
        self._caller = caller
        self._vectorized = vectorized
        self._cap = math.inf if cap is None else cap
        self._out_of_budget = out_of_budget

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
        self._box.checkpoint()
        self.count += len(x)
        try:
            values = self._caller.at_points(x, y)
        except FunctionFailed as error:
            self._refuse_if_never_worked(error)
            is_moot = self._box.forgives and (self._has_taken_batch or not isinstance(error, WrongShape))
            row = 0 if is_moot else self._culprit(x, y)
            if row is None and isinstance(error, WrongShape) and not self._has_taken_batch:
                raise InputError(error.refusal) from None  # it was written for one point at a time
            message = str(error) if row is not None else f"{error}, in a batch of {len(x)} points that began"
            raise EvaluationFailed(Failure(message, x[row or 0].copy(), y[row or 0].copy())) from error
        self._has_worked = True
        self._has_taken_batch |= len(x) > 1
        return values

    def _refuse_if_never_worked(self, error: FunctionFailed) -> None:
        if isinstance(error, WrongReturn) and not self._has_worked:
            raise InputError(error.refusal) from None

    def _culprit(self, x: Matrix, y: Matrix) -> int | None:
        """The first row of a failed batch that fails alone. These calls count like any other."""
        if len(x) == 1:
            return 0
        for row in range(int(min(len(x), self._cap - self.count))):
            self.count += 1
            try:
                self._caller.at_points(x[row : row + 1], y[row : row + 1])
            except FunctionFailed:
                return row
        return None

    def _one_by_one(self, x: Matrix, y: Matrix) -> Values:
        rows: list[Row | None] = []
        with closing(self._outcomes(self._caller.at, x, y)) as found:
            for at, outcome in enumerate(found):
                try:
                    if isinstance(outcome, FunctionFailed):
                        raise outcome
                    rows.append(self._caller.accepted(outcome) if self._box.workers else outcome)
                    self._has_worked = True
                except FunctionFailed as error:
                    self._refuse_if_never_worked(error)
                    if not self._box.forgives:
                        raise EvaluationFailed(Failure(str(error), x[at].copy(), y[at].copy())) from error
                    rows.append(None)
        objective, inequalities, equalities = zip(
            *(row or self._caller.undefined() for row in rows), strict=True
        )
        return Values.of(np.array(objective), np.array(inequalities), np.array(equalities))


class _CountedSolver(_Counted):
    def __init__(self, box: "Evaluator", solver: FollowerSolver, level: Level) -> None:
        super().__init__(box, partial(solver_reply, solver, level), has_worked=False)
        self.replies = self.refusals = 0

    def solve(self, x: Matrix) -> Matrix:
        rows = []
        with closing(self._outcomes(self._task.function, x)) as found:
            for choice, outcome in zip(x, found, strict=True):
                if isinstance(outcome, WrongReturn) and not self.replies:
                    raise InputError(f"{outcome.refusal} That was at x = {brief(choice.tolist())}.")
                if isinstance(outcome, FunctionFailed):
                    raise EvaluationFailed(Failure(str(outcome), choice.copy(), np.empty(0))) from outcome
                self._has_worked, has_none = True, bool(np.isnan(outcome[0]))
                self.replies, self.refusals = self.replies + (not has_none), self.refusals + has_none
                rows.append(outcome)
        return np.array(rows)


class Evaluator:
    """The `BlackBox` of a whole problem. Batches must hold at least one point.

    `checkpoint` is called before evaluating; it may wait, or raise `SearchStopped`. What is not numbers
    of the right shape is an InputError until a level has worked, here or with `has_worked` elsewhere.
    After that it is an `EvaluationFailed`, as an exception always is; with `forgives`, a function that takes
    one point at a time is then merely undefined there. Vectorised functions never go to the `workers`.
    """

    formulas: Callable[[], Model] | None = None
    is_benchmark = False
    on_lower: Callable[[Array, Array, Values], None] | None = None
    """Shown every batch of the follower's evaluations."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget | None = None,
        checkpoint: Callable[[], None] = lambda: None,
        has_worked: bool = False,
        workers: Map | None = None,
        forgives: bool = False,
    ) -> None:
        self.upper_bounds = problem.upper.bounds
        self.lower_bounds = problem.lower.bounds
        self.upper_start, self.lower_start = problem.upper.start, problem.lower.start
        self.upper_has_equalities = problem.upper.equalities is not None
        self.lower_has_equalities = problem.lower.equalities is not None
        self.upper_integrality, self.lower_integrality = problem.upper.integrality, problem.lower.integrality
        self.pessimistic, self.is_game = problem.ties == "pessimistic", problem.is_game
        self.has_follower_solver = problem.follower_solver is not None
        self._solver = _CountedSolver(self, cast(FollowerSolver, problem.follower_solver), problem.lower)
        self.workers, self.forgives = workers, forgives
        self.budget = budget or Budget()
        self._checkpoint = checkpoint
        leader, follower = (
            LevelCaller(problem.upper, "the leader's"),
            LevelCaller(problem.lower, "the follower's"),
        )
        together, caps = problem.vectorized, self.budget
        self._upper = _CountedLevel(self, leader, together, caps.upper, StopReason.UPPER_BUDGET, has_worked)
        self._lower = _CountedLevel(self, follower, together, caps.lower, StopReason.LOWER_BUDGET, has_worked)

    @property
    def upper_evaluations(self) -> int:
        return self._upper.count

    @property
    def lower_evaluations(self) -> int:
        return self._lower.count

    @property
    def follower_solves(self) -> int:
        return self._solver.count

    @property
    def solver_outcomes(self) -> tuple[int, int]:
        """How many solves gave a reply, and how many None."""
        return self._solver.replies, self._solver.refusals

    def solve_follower(self, x: Matrix) -> Matrix:
        if not self.has_follower_solver:
            raise InputError("This problem has no follower_solver. Ask has_follower_solver first.")
        return self._solver.solve(np.atleast_2d(x))

    def upper(self, x: Array, y: Array) -> Values:
        return self._upper.evaluate(x, y)

    def lower(self, x: Array, y: Array) -> Values:
        values = self._lower.evaluate(x, y)
        if self.on_lower:
            self.on_lower(x, y, values)
        return values

    def checkpoint(self) -> None:
        self._checkpoint()


class Forgiving:
    """One level of an evaluator, with a function's failure counted as an undefined point.

    Checks and pictures roam the whole box, so they must survive what would end a run.
    """

    def __init__(self, evaluate: Callable[[Array, Array], Values]) -> None:
        self._evaluate = evaluate
        self._constraint_counts = 0, 0
        self._has_worked = False

    def __call__(self, x: Array, y: Matrix) -> Values:
        if isinstance(whole := self._attempt(x, y), Values):
            return whole
        xs = np.broadcast_to(x, (len(y), x.shape[-1]))
        rows = [self._attempt(xs[row], y[row]) for row in range(len(y))] if len(y) > 1 else [whole]
        if isinstance(whole, InputError) and not self._has_worked:
            raise whole
        undefined = Values.of(
            np.array([np.nan]), *(np.zeros((1, count)) for count in self._constraint_counts)
        )
        return Values.joined([row if isinstance(row, Values) else undefined for row in rows])

    def _attempt(self, x: Array, y: Array) -> Values | EvaluationFailed | InputError:
        try:
            values = self._evaluate(x, y)
        except (EvaluationFailed, InputError) as error:
            return error
        self._has_worked = True
        self._constraint_counts = values.inequalities.shape[1], values.equalities.shape[1]
        return values


def roaming(
    evaluate: Callable[[Array, Array], Values], problem: Problem
) -> Callable[[Array, Matrix], Values]:
    """One level for a check or a picture: `Forgiving`, and never called at a fraction of an integer."""
    forgiving = Forgiving(evaluate)
    if not problem.upper.integrality.any() and not problem.lower.integrality.any():
        return forgiving
    return lambda x, y: forgiving(made_whole(x, problem.upper), made_whole(y, problem.lower))


def workers_for(problem: Problem, workers: Workers) -> AbstractContextManager[Map | None]:
    """The workers for the length of a block. No process is started for a problem that has no use for one."""
    if problem.vectorized and problem.follower_solver is None:
        return nullcontext()
    levels = () if problem.vectorized else (problem.upper, problem.lower)
    return opened(workers, (*levels, problem.follower_solver))

"""The one gate between algorithms and a problem: it counts, enforces budgets and notices a stop."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_core.algebra.model import Model
from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.errors import InputError, brief
from bilevel_core.evaluator.calling import FunctionFailed, LevelCaller, WrongReturn, WrongShape, solver_reply
from bilevel_core.problem import Problem, made_whole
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


class _CountedLevel:
    def __init__(
        self,
        caller: LevelCaller,
        vectorized: bool,
        cap: int | None,
        out_of_budget: StopReason,
        checkpoint: Callable[[], None],
        has_worked: bool,
    ) -> None:
        self.count = 0
        self._has_worked = has_worked
        self._has_taken_batch = False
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
            values = self._caller.at_points(x, y)
        except FunctionFailed as error:
            self._refuse_if_never_worked(error)
            row = self._culprit(x, y)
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
        rows = []
        for x_row, y_row in zip(x, y, strict=True):
            self._checkpoint()
            self.count += 1
            try:
                rows.append(self._caller.at(x_row, y_row))
            except FunctionFailed as error:
                self._refuse_if_never_worked(error)
                raise EvaluationFailed(Failure(str(error), x_row.copy(), y_row.copy())) from error
            self._has_worked = True
        objective, inequalities, equalities = zip(*rows, strict=True)
        return Values.of(np.array(objective), np.array(inequalities), np.array(equalities))


class _CountedSolver:
    def __init__(self, problem: Problem, checkpoint: Callable[[], None]) -> None:
        self.count = self.replies = 0
        self._problem, self._checkpoint = problem, checkpoint

    def solve(self, x: Matrix) -> Matrix:
        if (solver := self._problem.follower_solver) is None:
            raise InputError("This problem has no follower_solver. Ask has_follower_solver first.")
        y = np.empty((len(x), self._problem.n_lower))
        for row, choice in enumerate(x):
            self._checkpoint()
            self.count += 1
            try:
                y[row] = solver_reply(solver, self._problem.lower, choice)
            except FunctionFailed as error:
                if isinstance(error, WrongReturn) and not self.replies:
                    raise InputError(f"{error.refusal} That was at x = {brief(choice.tolist())}.") from None
                raise EvaluationFailed(Failure(str(error), choice.copy(), np.empty(0))) from error
            self.replies += not np.isnan(y[row, 0])
        return y


class Evaluator:
    """The `BlackBox` of a whole problem. Batches must hold at least one point.

    `checkpoint` is called before evaluating; it may wait, or raise `SearchStopped`. What is not numbers
    of the right shape is an InputError until a level has worked, here or with `has_worked` elsewhere.
    After that it is an `EvaluationFailed`, as an exception always is.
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
    ) -> None:
        self.upper_bounds = problem.upper.bounds
        self.lower_bounds = problem.lower.bounds
        self.upper_start, self.lower_start = problem.upper.start, problem.lower.start
        self.upper_has_equalities = problem.upper.equalities is not None
        self.lower_has_equalities = problem.lower.equalities is not None
        self.upper_integrality, self.lower_integrality = problem.upper.integrality, problem.lower.integrality
        self.pessimistic, self.is_game = problem.ties == "pessimistic", problem.is_game
        self.has_follower_solver = problem.follower_solver is not None
        self._solver = _CountedSolver(problem, checkpoint)
        self.budget = budget or Budget()
        self._checkpoint = checkpoint
        leader, follower = (
            LevelCaller(problem.upper, "the leader's"),
            LevelCaller(problem.lower, "the follower's"),
        )
        together, caps = problem.vectorized, self.budget
        self._upper = _CountedLevel(
            leader, together, caps.upper, StopReason.UPPER_BUDGET, checkpoint, has_worked
        )
        self._lower = _CountedLevel(
            follower, together, caps.lower, StopReason.LOWER_BUDGET, checkpoint, has_worked
        )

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
    def solver_replies(self) -> int:
        """The solves that did not return None."""
        return self._solver.replies

    def solve_follower(self, x: Matrix) -> Matrix:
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

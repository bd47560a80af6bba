"""The follower searches of one upper generation: one task per leader sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from bilevel_core.algorithms.cma_family.settings import Limits
from bilevel_core.algorithms.repair import evaluate_replies
from bilevel_core.arrays import Array, Indices, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.search.cmaes import ALL, CmaStack, Rows
from bilevel_core.values import Pair, Values, ranking

Ranking: TypeAlias = Callable[[Array, Array], Indices]

_FLAT = 1e-5
_FLAT_RELATIVE = 1e-4
_SIGMA_RANGE = 1e-2, 1e2


@dataclass(slots=True, eq=False)
class Task:
    """One leader sample, and the best reply found for it so far."""

    x: Vector
    y: Vector
    f: float = math.inf
    lower_violation: float = math.inf
    F: float = math.inf
    upper_violation: float = math.inf
    history: list[float] = field(default_factory=list)
    """The best f after each execution."""
    evaluations: int = 0
    converged: bool = False
    finished: bool = False

    @property
    def pair(self) -> Pair:
        return Pair(self.x, self.y.copy(), self.F, self.f, self.violation)

    @property
    def violation(self) -> float:
        return self.upper_violation + self.lower_violation

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.F

    def stalled(self, executions: int) -> bool:
        """Whether f moved little, for its size, between the latest execution and that many before."""
        history = self.history
        change = abs(history[-1] - history[-1 - executions])
        return change < _FLAT_RELATIVE * (abs(history[0]) + abs(history[-1])) < math.inf


class Tasks:
    """Follower searches that all start from the y-marginal of the leader's joint distribution."""

    def __init__(self, box: BlackBox, x: Matrix, joint: CmaStack, limits: Limits, rng: Rng) -> None:
        self.box, self.x, self.rng = box, x, rng
        split, sigma = x.shape[1], joint.sigma[0]
        self.searches = CmaStack(
            box.lower_bounds,
            joint.mean[0, split:],
            1.0,
            sigma**2 * joint.covariance[0, split:, split:],
            count=len(x),
            path=sigma * joint.path[0, split:],
        )
        self.all = [Task(row.copy(), self.searches.mean[0].copy()) for row in x]
        population = self.searches.constants.population
        self.window = max(2, math.ceil(limits.lower_window / population))
        self.most_executions = math.ceil(limits.lower_limit / population)
        self._relative_stops = limits.relative_stops
        self.executed: list[int] = []
        self.helpers: list[int] = []
        """For each execution in turn: its task, and the task that it borrowed from or −1."""

    def unfinished(self) -> list[int]:
        return [number for number, task in enumerate(self.all) if not task.finished]

    def execute(self, numbers: list[int], rank: Ranking = ranking) -> list[int]:
        """Advance these tasks, in rising order, one generation each. Return those whose reply changed."""
        count, searches = len(numbers), self.searches
        if count == 1:
            return numbers if self.execute_one(numbers[0], rank=rank) else []
        contiguous = numbers[-1] - numbers[0] == count - 1
        rows: Rows = slice(numbers[0], numbers[-1] + 1) if contiguous else np.array(numbers)
        samples = searches.ask(self.rng, rows)
        _, each, size = samples.shape
        before = self.box.lower_evaluations
        y, values = evaluate_replies(self.box, self.x[rows].repeat(each, axis=0), samples.reshape(-1, size))
        cost = (self.box.lower_evaluations - before) // count

        order = rank(values.objective.reshape(count, each), values.violation.reshape(count, each))
        order += np.arange(0, len(y), each)[:, None]
        searches.tell(y.take(order[:, : searches.constants.parents], axis=0), rows)
        bests = zip(numbers, order[:, 0].tolist(), strict=True)
        return [number for number, best in bests if self._conclude(number, y, values, best, cost)]

    def execute_one(self, number: int, navigator: Vector | None = None, rank: Ranking = ranking) -> bool:
        """Advance one task, and say whether its reply changed.

        A `navigator` is ranked among the task's samples, but never becomes its reply.
        """
        searches, before = self.searches, self.box.lower_evaluations
        samples = searches.ask(self.rng, number)
        offered = samples if navigator is None else np.concatenate([samples, navigator[None]])
        y, values = evaluate_replies(self.box, self.x[number], offered)
        order = rank(values.objective, values.violation)
        searches.tell(y.take(order[: searches.constants.parents], axis=0), number)
        best = order.item(1 if order.item(0) == len(samples) else 0)
        return self._conclude(number, y, values, best, self.box.lower_evaluations - before)

    def run_to_end(self) -> None:
        while numbers := self.unfinished():
            self.execute(numbers)

    def _conclude(self, number: int, y: Matrix, values: Values, best: int, cost: int) -> bool:
        """Enter an execution whose best sample is row `best`, and say whether that is the new reply."""
        task, violation, f = self.all[number], values.violation.item(best), values.objective.item(best)
        if changed := not task.history or (violation, f) < (task.lower_violation, task.f):
            task.y, task.f, task.lower_violation = y[best], f, violation
        task.history.append(task.f)
        task.evaluations += cost
        task.converged = self._has_converged(task, self.searches.sigma.item(number))
        task.finished = task.converged or len(task.history) >= self.most_executions
        self.executed.append(number)
        self.helpers.append(-1)
        return changed

    def _has_converged(self, task: Task, sigma: float) -> bool:
        if self._relative_stops and not _SIGMA_RANGE[0] <= sigma <= _SIGMA_RANGE[1]:
            return True
        history = task.history
        return len(history) > self.window and (
            abs(history[-1] - history[-self.window]) < _FLAT
            or (self._relative_stops and task.stalled(self.window - 1))
        )


def evaluate_leader(box: BlackBox, tasks: list[Task]) -> None:
    """Bring each task's F up to date with its reply."""
    values = box.upper(np.array([task.x for task in tasks]), np.array([task.y for task in tasks]))
    for task, F, violation in zip(tasks, values.objective.tolist(), values.violation.tolist(), strict=True):
        task.F, task.upper_violation = F, violation


def log_distances(points: Matrix, rows: slice | list[int] = ALL) -> Matrix:
    """ln of the L(1/k) distance from these rows of k numbers to all. The distance overflows for large k."""
    size = points.shape[1]
    with np.errstate(divide="ignore"):
        logs: Matrix = size * np.log((np.abs(points[rows, None] - points) ** (1 / size)).sum(axis=2))
    return logs

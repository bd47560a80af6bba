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
from bilevel_core.search.cmaes import CmaStack, Rows
from bilevel_core.values import Pair, ranking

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
        self.executed: list[int] = []
        self.helpers: list[int] = []

    def unfinished(self) -> list[int]:
        return [number for number, task in enumerate(self.all) if not task.finished]

    def execute(
        self, numbers: list[int], navigator: Vector | None = None, rank: Ranking = ranking
    ) -> list[int]:
        """Advance these tasks, in rising order, one generation each. Return those whose reply changed.

        A `navigator` is ranked among a single task's samples, but never becomes its reply.
        """
        count, searches = len(numbers), self.searches
        contiguous = numbers[-1] - numbers[0] == count - 1
        rows: Rows = slice(numbers[0], numbers[-1] + 1) if contiguous else np.array(numbers)
        samples = searches.ask(self.rng, rows)
        _, sampled, size = samples.shape
        flat = samples.reshape(-1, size)
        if navigator is not None:
            flat = np.concatenate([flat, navigator[None]])
        each, before = len(flat) // count, self.box.lower_evaluations
        flat, values = evaluate_replies(self.box, self.x[rows].repeat(each, axis=0), flat)
        cost = (self.box.lower_evaluations - before) // count

        order = rank(values.objective.reshape(count, each), values.violation.reshape(count, each))
        if count > 1:
            order += np.arange(0, len(flat), each)[:, None]
        searches.tell(flat[order[:, : searches.constants.parents]], rows)
        best = order[:, 1] if navigator is not None and order[0, 0] == sampled else order[:, 0]

        changed = []
        results = (
            values.violation[best].tolist(),
            values.objective[best].tolist(),
            searches.sigma[rows].tolist(),
        )
        for number, row, violation, f, sigma in zip(numbers, best.tolist(), *results, strict=True):
            task = self.all[number]
            if not task.history or (violation, f) < (task.lower_violation, task.f):
                task.y, task.f, task.lower_violation = flat[row], f, violation
                changed.append(number)
            task.history.append(task.f)
            task.evaluations += cost
            task.converged = self._has_converged(task, sigma)
            task.finished = task.converged or len(task.history) >= self.most_executions
        self.executed += numbers
        self.helpers += [-1] * count
        return changed

    def run_to_end(self) -> None:
        while numbers := self.unfinished():
            self.execute(numbers)

    def _has_converged(self, task: Task, sigma: float) -> bool:
        if not _SIGMA_RANGE[0] <= sigma <= _SIGMA_RANGE[1]:
            return True
        history = task.history
        return len(history) > self.window and (
            abs(history[-1] - history[-self.window]) < _FLAT or task.stalled(self.window - 1)
        )


def evaluate_leader(box: BlackBox, tasks: list[Task]) -> None:
    """Bring each task's F up to date with its reply."""
    values = box.upper(np.array([task.x for task in tasks]), np.array([task.y for task in tasks]))
    for task, F, violation in zip(tasks, values.objective.tolist(), values.violation.tolist(), strict=True):
        task.F, task.upper_violation = F, violation


def log_distances(points: Matrix) -> Matrix:
    """ln of the L(1/k) distance between rows of k numbers. The distance itself overflows for large k."""
    size = points.shape[1]
    with np.errstate(divide="ignore"):
        logs: Matrix = size * np.log((np.abs(points[:, None] - points) ** (1 / size)).sum(axis=2))
    return logs

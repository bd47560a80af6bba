"""Evaluates a problem for many leader choices at once, outside any run's counts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask, Matrix
from bilevel_core.evaluator import Evaluator, roaming
from bilevel_core.follower_check.answer import FEASIBILITY_TOLERANCE
from bilevel_core.problem import Problem
from bilevel_core.search.base import from_unit
from bilevel_core.values import Values

Report: TypeAlias = Callable[[float], None]
"""Told the share of the work that is done, before every batch of evaluations. It cancels by raising."""

Stacked: TypeAlias = Callable[[Indices, Matrix], Values]
"""Many problems on the unit cube: evaluates problem `rows[i]` at `points[i]`."""

_LARGEST_BATCH = 20_000
_LARGEST_BATCH_CELLS = 2_000_000


def silent(done: float) -> None:
    """The `Report` of a caller who does not watch."""


def part_of(report: Report, start: float, end: float) -> Report:
    """The report of one stage of a longer job."""
    return lambda done: report(start + done * (end - start))


def effort(problem: Problem) -> Literal["light", "medium", "heavy"]:
    """What one follower solve costs, roughly. Functions that take a point at a time are far slower."""
    size = problem.n_lower if problem.vectorized else 4 * problem.n_lower
    return "light" if size <= 4 else "medium" if size <= 12 else "heavy"


def feasible(violation: Array) -> Mask:
    return violation <= FEASIBILITY_TOLERANCE


class Probe:
    """Both levels as minimisations. A point at which a function raises counts as undefined.

    Integer variables are rounded.
    """

    def __init__(self, problem: Problem, report: Report = silent) -> None:
        self.problem, self.report = problem, report
        self.done = 0.0
        self.upper_sign = -1.0 if problem.upper.maximize else 1.0
        self.lower_sign = -1.0 if problem.lower.maximize else 1.0
        box = Evaluator(problem, checkpoint=lambda: report(self.done))
        self.upper = partial(self._in_batches, roaming(box.upper, problem))
        self.lower = partial(self._in_batches, roaming(box.lower, problem))
        self._batch = min(_LARGEST_BATCH, _LARGEST_BATCH_CELLS // (problem.n_upper + problem.n_lower))

    def stacked(self, x: Matrix, bounds: Matrix) -> tuple[Stacked, Stacked]:
        """Both levels' values with y's `bounds` as the unit cube, and one problem per row of `x`."""
        return (
            lambda rows, unit: self.upper(x[rows], from_unit(unit, bounds)),
            lambda rows, unit: self.lower(x[rows], from_unit(unit, bounds)),
        )

    def _in_batches(self, level: Callable[[Array, Matrix], Values], x: Matrix, y: Matrix) -> Values:
        if x.ndim == 1 or len(x) <= self._batch:
            return level(x, y)
        cuts = [slice(start, start + self._batch) for start in range(0, len(x), self._batch)]
        batches = [level(x[cut], y[cut]) for cut in cuts]
        # Batches in which everything raised, before anything succeeded, did not know the constraints.
        shape = batches[-1].inequalities.shape[1], batches[-1].equalities.shape[1]
        for number, batch in enumerate(batches):
            if (batch.inequalities.shape[1], batch.equalities.shape[1]) != shape:
                batches[number] = Values.of(batch.objective, *(np.zeros((len(batch), n)) for n in shape))
        return Values.joined(batches)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Points of the unit cube with their values: the first axis is the problem, the second the point."""

    points: Array
    objective: Matrix
    violation: Matrix

    @classmethod
    def at(cls, evaluate: Stacked, points: Array, rows: Indices | None = None) -> "Candidates":
        count, each, size = points.shape
        owners = np.arange(count) if rows is None else rows
        values = evaluate(owners.repeat(each), points.reshape(-1, size))
        return cls(points, values.objective.reshape(count, each), values.violation.reshape(count, each))

    def joined(self, other: "Candidates") -> "Candidates":
        return Candidates(
            np.concatenate([self.points, other.points], axis=1),
            np.hstack([self.objective, other.objective]),
            np.hstack([self.violation, other.violation]),
        )

    def reshaped(self, each: int) -> "Candidates":
        """The same points in order, `each` to a problem."""
        points = self.points.reshape(-1, each, self.points.shape[2])
        return Candidates(points, self.objective.reshape(-1, each), self.violation.reshape(-1, each))

    def taken(self, columns: Indices) -> "Candidates":
        rows = np.arange(len(columns))[:, None]
        return Candidates(
            self.points[rows, columns], self.objective[rows, columns], self.violation[rows, columns]
        )

    def best(self, count: int = 1, slack: float = 0.0) -> "Candidates":
        """The best of each problem by the feasibility rule, forgiving violations up to `slack`."""
        violation = np.where(self.violation <= slack, 0.0, self.violation)
        if count > 1:
            return self.taken(np.lexsort((self.objective, violation))[:, :count])
        least = violation == violation.min(axis=1, keepdims=True)
        return self.taken(np.where(least, self.objective, np.inf).argmin(axis=1)[:, None])

    def spread(self) -> Array:
        """How much each problem's objective typically differs from its least, feasible or not."""
        ordered = np.sort(self.objective, axis=1)
        defined = np.isfinite(ordered).sum(axis=1)
        typical = ordered[np.arange(len(ordered)), np.maximum(3 * defined - 1, 0) // 4]
        spread: Array = np.where(defined > 0, typical, 0.0) - np.where(defined > 0, ordered[:, 0], 0.0)
        return spread

"""One group as a problem of its own, with every other variable held at the context vector."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask, Matrix, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.errors import InputError
from bilevel_core.events.grouping import LevelProbes, Probes
from bilevel_core.grouping.links import Group, effects
from bilevel_core.stopping import Budget, SearchStopped, StopReason
from bilevel_core.values import Values


class ShareSpent(SearchStopped):
    """This group may evaluate no more. The run goes on."""


@dataclass
class LevelView:
    """How a group sees one level: its own constraints only, and the objective shifted and magnified."""

    inequalities: Indices
    equalities: Indices
    unit: float
    """At most 1, so that an objective in small units does not pass the absolute stop rules at once."""
    offset: float = 0.0
    """Takes out the other groups' terms, which would loosen any relative stop rule."""

    @classmethod
    def of(cls, probes: LevelProbes, variables: list[int]) -> "LevelView":
        affects: Mask = probes.constraint_changes > 0
        # A constraint that no probe moved could be anybody's.
        own = np.logical_or(affects[variables].any(axis=0), ~affects.any(axis=0))
        split = probes.inequality_count
        unit = min(1.0, float(effects(probes).max())) or 1.0
        return cls(np.flatnonzero(own[:split]), np.flatnonzero(own[split:]), unit)

    @property
    def constrained(self) -> bool:
        return bool(len(self.inequalities) or len(self.equalities))

    def seen(self, values: Values) -> Values:
        objective = (values.objective - self.offset) / self.unit
        if values.inequalities.shape[1] + values.equalities.shape[1] == len(self.inequalities) + len(
            self.equalities
        ):
            return Values(objective, values.inequalities, values.equalities, values.violation)
        return Values.of(
            objective, values.inequalities[:, self.inequalities], values.equalities[:, self.equalities]
        )

    def true_value(self, seen: float) -> float:
        return seen * self.unit + self.offset

    def move_zero_to(self, seen: float) -> None:
        if math.isfinite(seen):
            self.offset = self.true_value(seen)


class SubProblem:
    """The `BlackBox` of one group. It counts its own evaluations, and keeps to `budget`."""

    def __init__(self, whole: BlackBox, group: Group, probes: Probes, context: Vector) -> None:
        self._whole, self.group = whole, group
        self._x, self._y = context[: probes.n_upper], context[probes.n_upper :]
        self._upper, self._lower = (np.array(part, dtype=np.intp) for part in (group.upper, group.lower))
        self.context_x, self.context_y = self._x[self._upper], self._y[self._lower]
        self.upper_bounds = whole.upper_bounds[self._upper]
        self.lower_bounds = whole.lower_bounds[self._lower]
        self.upper_start: Vector | None = (
            None if whole.upper_start is None else whole.upper_start[self._upper]
        )
        self.lower_start: Vector | None = (
            None if whole.lower_start is None else whole.lower_start[self._lower]
        )
        self.is_whole = len(group.upper + group.lower) == len(context)
        self.upper_view = LevelView.of(probes.upper, group.variables(probes.n_upper))
        self.lower_view = LevelView.of(probes.lower, group.variables(probes.n_upper))
        self.upper_has_equalities = bool(len(self.upper_view.equalities))
        self.lower_has_equalities = bool(len(self.lower_view.equalities))
        self.has_follower_solver = False  # a group holds replies fixed that the solver would move
        self.upper_evaluations = self.lower_evaluations = 0
        self.budget = Budget()
        self.reserve = 1, 1
        """The upper and lower evaluations of the whole run's budget that this group must leave."""

    def upper(self, x: Array, y: Array) -> Values:
        whole, count = self._whole, _count(x, y)
        if _passes(self.upper_evaluations + count, self.budget.upper) or _passes(
            whole.upper_evaluations + count + self.reserve[0], whole.budget.upper
        ):
            raise ShareSpent(StopReason.UPPER_BUDGET)
        self.upper_evaluations += count
        return self.upper_view.seen(whole.upper(*self._completed(x, y, count)))

    def lower(self, x: Array, y: Array) -> Values:
        whole, count = self._whole, _count(x, y)
        if _passes(self.lower_evaluations + count, self.budget.lower) or _passes(
            whole.lower_evaluations + count + self.reserve[1], whole.budget.lower
        ):
            raise ShareSpent(StopReason.LOWER_BUDGET)
        self.lower_evaluations += count
        return self.lower_view.seen(whole.lower(*self._completed(x, y, count)))

    def solve_follower(self, x: Matrix) -> Matrix:
        raise InputError("A group has no follower_solver. Ask has_follower_solver first.")

    def checkpoint(self) -> None:
        self._whole.checkpoint()

    @contextmanager
    def using_reserve(self) -> Iterator[None]:
        """Leave only what it takes to evaluate the assembled answer."""
        reserve, self.reserve = self.reserve, (1, 1)
        try:
            yield
        finally:
            self.reserve = reserve

    def _completed(self, x: Array, y: Array, count: int) -> tuple[Array, Array]:
        whole_x, whole_y = self._x[None].repeat(count, axis=0), self._y[None].repeat(count, axis=0)
        whole_x[:, self._upper], whole_y[:, self._lower] = x, y
        return whole_x, whole_y


def _count(x: Array, y: Array) -> int:
    return len(x) if x.ndim == 2 else len(y) if y.ndim == 2 else 1


def _passes(evaluations: int, cap: int | None) -> bool:
    return cap is not None and evaluations > cap

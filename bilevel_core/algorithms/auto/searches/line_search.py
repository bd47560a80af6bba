"""How far to go along a proposed step."""

import math
from typing import TypeAlias

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import SNAP, Landscape, inside
from bilevel_core.algorithms.auto.searches.local_model import LocalModel, Step
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE, VIOLATION
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Vector
from bilevel_core.values import INEQUALITY_TOLERANCE

Found: TypeAlias = tuple[Vector, Vector] | None
"""A better point and its row."""

_SUFFICIENT = 1e-4
_STILL_STRAIGHT = 0.9
_MAX_TRIALS = 24
_MAX_ADVANCES = 5
_MAX_CORRECTIONS = 3
_UNDERFLOW = 1e-250


class Merit:
    """The objective plus weighted violations, or the violations alone while feasibility is being restored."""

    def __init__(self, landscape: Landscape) -> None:
        self._inequalities, self._count = landscape.inequalities, landscape.constraints
        self._weights = np.zeros(self._count)
        self._walls = np.zeros(self._count, dtype=bool)
        self._restoring_weights: Vector | None = None

    def adapt(self, model: LocalModel, step: Step) -> None:
        if not self._count:
            return
        lengths = model.lengths[: self._count]
        # A constraint without slope gives no warning, so it must never be crossed.
        self._walls = (lengths == 0) & (self._excess(model.row[FIRST_CONSTRAINT:]) <= INEQUALITY_TOLERANCE)
        if step.restoring:
            self._restoring_weights = 1 / np.where(lengths > 0, lengths, np.inf)
        else:
            needed = 1.5 * np.abs(step.multipliers[: self._count])
            self._weights, self._restoring_weights = np.maximum(needed, (self._weights + needed) / 2), None

    def __call__(self, row: Vector) -> float:
        if not self._count or row[VIOLATION] == math.inf:
            return row.item(OBJECTIVE)
        excess = self._excess(row[FIRST_CONSTRAINT:])
        if row[VIOLATION] > 0 and (excess[self._walls] > INEQUALITY_TOLERANCE).any():
            return math.inf
        return self._total(row.item(OBJECTIVE), excess)

    def promised(self, model: LocalModel, step: Step) -> float:
        """The gain from the whole step, if everything were linear."""
        gain = -float(model.gradient @ step.move)
        if not self._count:
            return gain
        now = model.row[FIRST_CONSTRAINT:]
        after = self._excess(now + model.jacobian @ step.move)
        return self._total(gain, self._excess(now)) - self._total(0.0, after)

    def _total(self, objective: float, excess: Vector) -> float:
        if self._restoring_weights is not None:
            return float(np.linalg.norm(excess * self._restoring_weights))
        return objective + float(self._weights @ excess)

    def _excess(self, constraints: Vector) -> Vector:
        excess: Vector = np.maximum(constraints[: self._count], 0.0)
        if self._inequalities < self._count:
            excess[self._inequalities :] = np.abs(constraints[self._inequalities : self._count])
        return excess


class LineSearch:
    """Goldstein's rule: gain enough, and go on until the slope has changed.

    The second half carries a step across a kink, which is how BFGS learns to follow one.
    """

    def __init__(
        self, landscape: Landscape, model: LocalModel, step: Step, merit: Merit, margin: float | None = None
    ) -> None:
        self._landscape, self._model, self._step, self._merit = landscape, model, step, merit
        self._margin = margin
        self._start, self._promised = merit(model.row), merit.promised(model, step)
        self._noise = 1e-6 * self._start if step.restoring else landscape.noise(self._start)
        self.retreats = 0
        self.at_floor = False
        """The step overshot a minimum that is no lower than the start, within rounding."""

    def is_lost_in_noise(self) -> bool:
        return not self._promised > max(4 * self._noise, _UNDERFLOW)

    def last_step(self) -> Task[Found]:
        """A step too short to be judged by its gain, taken unless it does harm."""
        if np.abs(self._step.move).max() < SNAP and self._model.row[VIOLATION] == 0:
            return None
        point, row, value = yield from self._try(1.0)
        before, after = self._model.row[VIOLATION], row[VIOLATION]
        harmless = after < before or (after == before and value <= self._start + 8 * self._noise)
        return (point, row) if harmless else None

    def whole_step(self) -> Task[Found]:
        point, row, value = yield from self._try(1.0)
        enough = self._start - value > max(0.01 * self._promised, 8 * self._noise)
        return (point, row) if enough and row[VIOLATION] == 0 else None

    def run(self, shortest: float) -> Task[Found]:
        length, too_short, too_long, advances = 1.0, 0.0, math.inf, 0
        best: Found = None
        best_value, reach = self._start, float(np.abs(self._step.move).max())
        for _ in range(_MAX_TRIALS):
            point, row, value = yield from self._try_along_constraints(length)
            ratio = self._ratio(value, length)
            if ratio >= _SUFFICIENT and value < best_value:
                best, best_value, too_short = (point, row), value, length
                if ratio <= _STILL_STRAIGHT or self._model.row[VIOLATION] > 0:
                    break
            else:
                too_long = length
                self.retreats += 1
            if best is None:
                slight = self._promised < 1e4 * self._noise and ratio > -math.inf
                if length == 1 and slight and self._promised / (1 - ratio) < 16 * self._noise:
                    self.at_floor = True
                    break
                # The vertex of the parabola through the start, its slope and this point.
                length *= min(max(0.5 / (1 - ratio), 0.1), 0.5) if ratio > -math.inf else 0.25
                if length * reach < 0.1 * shortest or length * self._promised < self._noise:
                    break
                continue
            advances += 1
            if too_long < math.inf:
                length = (too_short + too_long) / 2
            else:
                length = min(4 * length, self._model.room(self._step.move, self._margin))
            if advances > _MAX_ADVANCES or length < 1.01 * too_short:
                break
        return best

    def _ratio(self, value: float, length: float) -> float:
        return (self._start - value) / (length * self._promised)

    def _try_along_constraints(self, length: float) -> Task[tuple[Vector, Vector, float]]:
        """Where only the constraints' curvature spoils a step, bend it back onto them."""
        point, row, value = yield from self._try(length)
        model, step = self._model, self._step
        for _ in range(_MAX_CORRECTIONS if len(step.multipliers) else 0):
            if value == math.inf or self._ratio(value, length) > 0.25 or not step.multipliers.any():
                break
            miss = model.miss(step, length, row)
            hoped = row.copy()
            hoped[OBJECTIVE] += step.multipliers @ miss
            hoped[FIRST_CONSTRAINT:] -= miss
            gain = self._start - self._merit(hoped)
            if not gain > max(2 * (self._start - value), 0.0):
                break
            bent = inside(point + model.correction(step, miss))
            bent_row = yield from self._landscape.row(bent)
            if not self._merit(bent_row) < value:
                break
            point, row, value = bent, bent_row, self._merit(bent_row)
        return point, row, value

    def _try(self, length: float) -> Task[tuple[Vector, Vector, float]]:
        point = inside(self._model.point + length * self._step.move)
        row = yield from self._landscape.row(point)
        return point, row, self._merit(row)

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

_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant
_STILL_LINEAR = 0.9  # a step that gains more than this share of the linear prediction is lengthened
_MAX_TRIALS = 24  # enough halvings to reach the shortest step
_MAX_ADVANCES = 5  # lengthenings of one step; more land nearer to a kink
_MAX_CORRECTIONS = 3  # per trial; more follow a sharply curved constraint
_UNDERFLOW = 1e-250  # a smaller predicted gain cannot be divided by


class Merit:
    """The objective plus weighted violations, or the violations alone while feasibility is being restored."""

    def __init__(self, landscape: Landscape) -> None:
        self._inequalities, self._count = landscape.inequalities, landscape.constraints
        self._weights = np.zeros(self._count)
        self._flat = np.zeros(self._count, dtype=bool)
        self._restoring_weights: Vector | None = None

    def adapt(self, model: LocalModel, step: Step) -> None:
        if not self._count:
            return
        lengths = model.lengths[: self._count]
        # A constraint without slope has no multiplier to weight it, so it must never be crossed.
        self._flat = (lengths == 0) & (self._excess(model.row[FIRST_CONSTRAINT:]) <= INEQUALITY_TOLERANCE)
        if step.restoring:
            self._restoring_weights = 1 / np.where(lengths > 0, lengths, np.inf)
        else:
            needed = 1.5 * np.abs(step.multipliers[: self._count])
            self._weights, self._restoring_weights = np.maximum(needed, (self._weights + needed) / 2), None

    def __call__(self, row: Vector) -> float:
        if not self._count or row[VIOLATION] == math.inf:
            return row.item(OBJECTIVE)
        excess = self._excess(row[FIRST_CONSTRAINT:])
        if row[VIOLATION] > 0 and (excess[self._flat] > INEQUALITY_TOLERANCE).any():
            return math.inf
        return self._total(row.item(OBJECTIVE), excess)

    def predicted_gain(self, model: LocalModel, step: Step) -> float:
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
        self,
        landscape: Landscape,
        model: LocalModel,
        step: Step,
        merit: Merit,
        clearance: float | None = None,
    ) -> None:
        self._landscape, self._model, self._step, self._merit = landscape, model, step, merit
        self._clearance = clearance
        self._start, self._predicted = merit(model.row), merit.predicted_gain(model, step)
        self._noise = 1e-6 * self._start if step.restoring else landscape.noise(self._start)
        self.backtracks = 0
        self.at_noise_floor = False
        """The step overshot a minimum that is no lower than the start, within rounding."""

    def is_lost_in_noise(self) -> bool:
        return not self._predicted > max(4 * self._noise, _UNDERFLOW)

    def last_step(self) -> Task[Found]:
        """A step too short to be judged by its gain, taken unless it does harm."""
        if np.abs(self._step.move).max() < SNAP and self._model.row[VIOLATION] == 0:
            return None
        point, row, value = yield from self._try(1.0)
        before, after = self._model.row[VIOLATION], row[VIOLATION]
        harmless = after < before or (after == before and value <= self._start + 8 * self._noise)
        return (point, row) if harmless else None

    def full_step(self) -> Task[Found]:
        point, row, value = yield from self._try(1.0)
        enough = self._start - value > max(0.01 * self._predicted, 8 * self._noise)
        return (point, row) if enough and row[VIOLATION] == 0 else None

    def run(self, shortest: float) -> Task[Found]:
        length, too_short, too_long, advances = 1.0, 0.0, math.inf, 0
        best: Found = None
        best_value, reach = self._start, float(np.abs(self._step.move).max())
        for _ in range(_MAX_TRIALS):
            point, row, value = yield from self._try_corrected(length)
            ratio = self._ratio(value, length)
            if ratio >= _SUFFICIENT_DECREASE and value < best_value:
                best, best_value, too_short = (point, row), value, length
                if ratio <= _STILL_LINEAR or self._model.row[VIOLATION] > 0:
                    break
            else:
                too_long = length
                self.backtracks += 1
            if best is None:
                slight = self._predicted < 1e4 * self._noise and ratio > -math.inf
                if length == 1 and slight and self._predicted / (1 - ratio) < 16 * self._noise:
                    self.at_noise_floor = True
                    break
                # The vertex of the parabola through the start, its slope and this point.
                length *= min(max(0.5 / (1 - ratio), 0.1), 0.5) if ratio > -math.inf else 0.25
                if length * reach < 0.1 * shortest or length * self._predicted < self._noise:
                    break
                continue
            advances += 1
            if too_long < math.inf:
                length = (too_short + too_long) / 2
            else:
                length = min(4 * length, self._model.max_length(self._step.move, self._clearance))
            if advances > _MAX_ADVANCES or length < 1.01 * too_short:
                break
        return best

    def _ratio(self, value: float, length: float) -> float:
        return (self._start - value) / (length * self._predicted)

    def _try_corrected(self, length: float) -> Task[tuple[Vector, Vector, float]]:
        """Where only the constraints' curvature spoils a step, apply second-order corrections."""
        point, row, value = yield from self._try(length)
        model, step = self._model, self._step
        for _ in range(_MAX_CORRECTIONS if len(step.multipliers) else 0):
            if value == math.inf or self._ratio(value, length) > 0.25 or not step.multipliers.any():
                break
            error = model.linearisation_error(step, length, row)
            expected = row.copy()
            expected[OBJECTIVE] += step.multipliers @ error
            expected[FIRST_CONSTRAINT:] -= error
            gain = self._start - self._merit(expected)
            if not gain > max(2 * (self._start - value), 0.0):
                break
            corrected = inside(point + model.second_order_correction(step, error))
            corrected_row = yield from self._landscape.row(corrected)
            if not self._merit(corrected_row) < value:
                break
            point, row, value = corrected, corrected_row, self._merit(corrected_row)
        return point, row, value

    def _try(self, length: float) -> Task[tuple[Vector, Vector, float]]:
        point = inside(self._model.point + length * self._step.move)
        row = yield from self._landscape.row(point)
        return point, row, self._merit(row)

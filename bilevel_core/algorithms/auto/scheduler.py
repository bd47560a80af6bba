"""Answers the tasks' requests, with one batch per level."""

import math

import numpy as np

from bilevel_core.algorithms.auto.noise import SPACING
from bilevel_core.algorithms.auto.searches.landscape import NOISE_MARGIN
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE, VIOLATION
from bilevel_core.algorithms.auto.slices import Level
from bilevel_core.algorithms.auto.tasks import LEVELS, LOWER, UPPER, Request
from bilevel_core.arrays import Mask, Matrix, Rng, Vector
from bilevel_core.blackbox import WholeProblem
from bilevel_core.evaluator import EvaluationFailed
from bilevel_core.search.base import whole_bounds, widths
from bilevel_core.stopping import Budget
from bilevel_core.values import Pair, Values

_INSET = 1e-13  # of a range: how far inside an undefined bound the search stays
_MAX_BOUND_TESTS = 10  # failed tests, an evaluation each, before undefined points are no longer put to bounds
_LARGEST = 1e100  # values are clipped to it, so that slopes and their squares stay finite


class Scheduler:
    """The only part of `auto` that touches the black box."""

    def __init__(self, box: WholeProblem, rng: Rng) -> None:
        self._box, self._rng, self.pessimistic = box, rng, box.pessimistic
        self.whole = np.r_[box.upper_integrality, box.lower_integrality]
        self.bounds = bounds = whole_bounds(np.vstack([box.upper_bounds, box.lower_bounds]), self.whole)
        steps = np.where(self.whole, np.maximum(widths(bounds), 1.0), 0.0) if self.whole.any() else None
        self.levels = {level: Level(level, steps=steps) for level in LEVELS}
        self._origin, self._widths = bounds[:, 0].copy(), widths(bounds)
        self._low, self._high = bounds[:, 0].copy(), bounds[:, 1].copy()
        self.n_upper, self.size = len(box.upper_bounds), len(bounds)
        starts = (box.upper_start, self.n_upper), (box.lower_start, self.size - self.n_upper)
        stated = np.concatenate([np.full(size, np.nan) if start is None else start for start, size in starts])
        self.start = ((stated - self._origin) / np.where(self._widths, self._widths, 1.0)).clip(0, 1)
        """In the unit cube; NaN for a level that states none."""
        self.has_budget = box.budget != Budget()
        self.noise: dict[bool, Vector] = {}
        """For each noisy level, the deviations of a single call."""
        self._repeats = 1
        self.scales = dict.fromkeys(LEVELS, 1.0)
        self._avoided = np.zeros((2, self.size), dtype=bool)  # the lower bounds, then the upper
        self._bound_tests = _MAX_BOUND_TESTS

    @property
    def avoids_bounds(self) -> bool:
        return bool(self._avoided.any())

    def cap(self, upper: bool) -> float:
        return (self._box.budget.upper if upper else self._box.budget.lower) or math.inf

    def spent(self, upper: bool) -> int:
        return self._box.upper_evaluations if upper else self._box.lower_evaluations

    def rescale(self, upper: bool, spread: float) -> None:
        """Scale up a tiny objective, exactly, so that the searches' absolute tolerances suit it."""
        if 1e-250 < spread < 1:
            self.scales[upper] = 2.0 ** -math.floor(math.log2(spread))

    def average(self, repeats: int) -> None:
        """From now on, each value of a noisy level is the mean of so many calls."""
        self._repeats = repeats
        for level, deviations in self.noise.items():
            self.levels[level].deviations = deviations / math.sqrt(repeats)

    def would_exhaust(self, requests: list[Request]) -> bool:
        """Whether these requests would leave no room to evaluate the answer once more."""
        return self.has_budget and any(
            self.spent(level) + self._calls(level) * sum(len(r.pairs) for r in requests if r.upper == level)
            >= self.cap(level)
            for level in LEVELS
        )

    def serve(self, requests: list[Request]) -> None:
        for level in LEVELS:
            if waiting := [request for request in requests if request.upper == level]:
                pairs = np.concatenate([request.pairs for request in waiting])
                rows, start = self._averaged_rows(level, pairs), 0
                for request in waiting:
                    end = start + len(request.pairs)
                    request.rows, start = rows[start:end], end

    def pair(self, unit: Vector) -> Pair:
        """The true values at one pair of the unit cube."""
        avoided = self._avoided.sum()
        lower, upper = self._evaluate(LOWER, unit[None]), self._evaluate(UPPER, unit[None])
        if avoided != self._avoided.sum():
            return self.pair(unit)
        x, y = self.unscaled(unit[None])
        violation = float(upper.violation[0] + lower.violation[0])
        return Pair(x[0], y[0], float(upper.objective[0]), float(lower.objective[0]), violation)

    def unscaled(self, units: Matrix) -> tuple[Matrix, Matrix]:
        pairs = units * self._widths
        pairs += self._origin
        if self.levels[UPPER].steps is not None:
            pairs[:, self.whole] = pairs[:, self.whole].round() + 0.0
        np.fmin(np.fmax(pairs, self._low, out=pairs), self._high, out=pairs)
        return pairs[:, : self.n_upper], pairs[:, self.n_upper :]

    def _calls(self, upper: bool) -> int:
        return self._repeats if upper in self.noise else 1

    def _averaged_rows(self, upper: bool, units: Matrix) -> Matrix:
        """The calls are spread in opposite pairs, since noise may be a function of the point."""
        if upper not in self.noise:
            return self._rows(upper, units)
        if (half := self._repeats // 2) == 0:
            rows = self._rows(upper, units)
        else:
            reach = np.minimum(SPACING, np.minimum(units, 1 - units)) * ~self.whole
            offsets = reach * self._rng.uniform(-1, 1, (half, *units.shape))
            spread = (units + np.concatenate([offsets, -offsets])).reshape(-1, self.size)
            rows = self._rows(upper, spread).reshape(2 * half, len(units), -1).mean(axis=0)
        inequalities = slice(FIRST_CONSTRAINT, FIRST_CONSTRAINT + self.levels[upper].inequalities)
        rows[:, inequalities] += NOISE_MARGIN * self.noise[upper][inequalities]
        return rows

    def _rows(self, upper: bool, units: Matrix) -> Matrix:
        values = self._evaluate(upper, units)
        while (
            self._bound_tests
            and values.violation.max() == math.inf
            and self._avoid_undefined_bounds(upper, units, values)
        ):
            values = self._evaluate(upper, units)
        level = self.levels[upper]
        level.inequalities = values.inequalities.shape[1]
        level.constraints = level.inequalities + values.equalities.shape[1]
        rows = np.empty((len(units), FIRST_CONSTRAINT + level.constraints))
        rows[:, OBJECTIVE] = values.objective * self.scales[upper]
        rows[:, VIOLATION] = values.violation
        if rows.shape[1] > FIRST_CONSTRAINT:
            rows[:, FIRST_CONSTRAINT:] = np.concatenate([values.inequalities, values.equalities], axis=1)
        if np.abs(rows).max() > _LARGEST:
            np.clip(rows, -_LARGEST, _LARGEST, out=rows, where=np.isfinite(rows))
        return rows

    def _evaluate(self, upper: bool, units: Matrix) -> Values:
        try:
            return (self._box.upper if upper else self._box.lower)(*self.unscaled(units))
        except EvaluationFailed as stop:
            # `math.log(y)` on [0, 1] raises at one point only, which a random search would never have met.
            failed = np.concatenate([stop.failure.x, stop.failure.y])[: self.size]
            if self._avoided.all() or not ((failed == self._low) | (failed == self._high)).any():
                raise
        self._avoid(np.ones_like(self._avoided))
        return self._evaluate(upper, units)

    def _avoid_undefined_bounds(self, upper: bool, units: Matrix, values: Values) -> bool:
        """`y * np.log(y)` is NaN on its bound alone. A bound is far easier to search along than an edge."""
        touching = np.stack([units == 0, units == 1], axis=1) & ~self._avoided
        on_bounds = np.flatnonzero((values.violation == math.inf) & touching.any(axis=(1, 2)))
        if not len(on_bounds):
            return False
        point, touched = units[on_bounds[0]], touching[on_bounds[0]]
        inside = point.clip(_INSET, 1 - _INSET)
        if self._evaluate(upper, inside[None]).violation[0] == math.inf:
            self._bound_tests -= 1
            return False
        # Another variable's best value may be exactly its bound, so each bound is tried alone.
        tried = np.flatnonzero(touched.any(axis=0))
        undefined = np.zeros(self.size, dtype=bool)
        if len(tried) > 1:
            trials = np.where(np.eye(self.size, dtype=bool)[tried], point, inside)
            undefined[tried] = self._evaluate(upper, trials).violation == math.inf
        self._avoid(touched & undefined if undefined.any() else touched)
        return True

    def _avoid(self, bounds: Mask) -> None:
        low, high = bounds & ~self._avoided & ~self.whole
        self._avoided |= bounds
        self._low[low] = np.nextafter(self._low + _INSET * self._widths, math.inf)[low]
        self._high[high] = np.nextafter(self._high - _INSET * self._widths, -math.inf)[high]

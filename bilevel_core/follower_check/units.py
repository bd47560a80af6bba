"""Rescales constraints that are stated in tiny or huge units, so that a fixed tolerance means something."""

from collections.abc import Callable

import numpy as np

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.values import Values

_LEAST_SPREAD = 1e-2  # more would hold answers to a finer tolerance than the algorithms work to
_MOST_SPREAD = 1e5  # with more, rounding alone breaks a constraint
_CONSTANT = 1e-13  # a constraint that varies by less is constant but for rounding, and has no units


class Rescaled:
    """One level, with each constraint scaled until it varies by 0.01 to 1e5 over the sample."""

    def __init__(self, evaluate: Callable[[Array, Matrix], Values], sample: Values) -> None:
        self._evaluate = evaluate
        defined = sample[np.isfinite(sample.violation)]
        self._factors = _factors(defined.inequalities), _factors(defined.equalities)
        self._needed = any((factors != 1).any() for factors in self._factors)

    def __call__(self, x: Array, y: Matrix) -> Values:
        return self.rescaled(self._evaluate(x, y))

    def rescaled(self, values: Values) -> Values:
        if not self._needed or not np.isfinite(values.violation).any():
            return values
        return Values.of(
            values.objective, values.inequalities * self._factors[0], values.equalities * self._factors[1]
        )


def _factors(rows: Matrix) -> Vector:
    if not len(rows):
        return np.ones(rows.shape[1])
    spread = np.ptp(rows, axis=0)
    up = _LEAST_SPREAD / np.where(spread > _CONSTANT, np.minimum(spread, _LEAST_SPREAD), _LEAST_SPREAD)
    # By its smaller values, so that a constraint which explodes somewhere is not loosened everywhere.
    down = _MOST_SPREAD / np.maximum(np.minimum(np.quantile(np.abs(rows), 0.1, axis=0), spread), _MOST_SPREAD)
    factors: Vector = up * down
    return factors

"""Magnifies constraints that are stated in tiny units, so that a fixed tolerance means something."""

from collections.abc import Callable

import numpy as np

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.values import Values

_LEAST_SPREAD = 1e-2


class Magnified:
    """One level, with each constraint scaled up until it varies by at least 0.01 over the sample."""

    def __init__(self, evaluate: Callable[[Array, Matrix], Values], sample: Values) -> None:
        self._evaluate = evaluate
        defined = sample[np.isfinite(sample.violation)]
        self._factors = _magnifiers(defined.inequalities), _magnifiers(defined.equalities)
        self._needed = any((factors > 1).any() for factors in self._factors)

    def __call__(self, x: Array, y: Matrix) -> Values:
        values = self._evaluate(x, y)
        if not self._needed:
            return values
        return Values.of(
            values.objective, values.inequalities * self._factors[0], values.equalities * self._factors[1]
        )


def _magnifiers(rows: Matrix) -> Vector:
    spread = np.ptp(rows, axis=0) if len(rows) else np.zeros(rows.shape[1])
    # A constraint that is constant but for rounding has no units to speak of.
    factors: Vector = _LEAST_SPREAD / np.where(
        spread > 1e-13, np.minimum(spread, _LEAST_SPREAD), _LEAST_SPREAD
    )
    return factors

"""The feasibility rule as a number, for methods that need sizes and not only an order."""

import numpy as np

from bilevel_core.arrays import Array


def merit(objective: Array, violation: Array) -> Array:
    """Along the last axis: a feasible point's objective, or else the worst of those plus its violation.

    Undefined points get a finite value above all others.
    """
    feasible, defined = violation == 0, np.isfinite(violation)
    worst = np.where(feasible, objective, -np.inf).max(axis=-1, keepdims=True)
    penalised = np.where(np.isfinite(worst), worst, 0.0) + np.where(defined, violation, 0.0)
    value = np.where(feasible, objective, penalised)
    highest = value.max(axis=-1, keepdims=True)
    return np.where(defined, value, highest + np.abs(highest) + 1)

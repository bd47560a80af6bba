"""The row of values that one evaluation gives, and how rows compare."""

from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Indices, Matrix, Vector

OBJECTIVE, VIOLATION, FIRST_CONSTRAINT = 0, 1, 2
"""The columns of a row of values. Inequalities come first, then equalities, then active-set margins."""

_ABSOLUTE_ERROR, _SOLVE_ERROR, _RELATIVE_ERROR = 1e-9, 1e-7, 1e-11
"""Of F at a solved reply. Less would restart searches for noise; more would ignore real gains."""

Rank: TypeAlias = tuple[float, float]


def rank_of(row: Vector) -> Rank:
    """Sorts rows by the feasibility rule, best first."""
    return row.item(VIOLATION), row.item(OBJECTIVE)


def clearly_better(better: Rank, worse: Rank) -> bool:
    """Whether one outcome beats another by more than the solves' own error."""
    if better[0] or worse[0]:
        return better[0] < 0.99 * worse[0]
    size = abs(worse[1])
    return better[1] < worse[1] - (_ABSOLUTE_ERROR + _SOLVE_ERROR * min(size, 10.0) + _RELATIVE_ERROR * size)


def order_of(rows: Matrix) -> Indices:
    return np.lexsort((rows[:, OBJECTIVE], rows[:, VIOLATION]))


def unconstrained(rows: Matrix) -> Matrix:
    bare = np.zeros((len(rows), FIRST_CONSTRAINT))
    bare[:, OBJECTIVE] = rows[:, OBJECTIVE]
    bare[rows[:, OBJECTIVE] == np.inf, VIOLATION] = np.inf
    return bare

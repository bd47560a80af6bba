"""Is one reply really better for the follower than another, or merely as good?

A gain is real if it exceeds the rounding of f plus a small share of what f changes by near the better reply.
So a factor in f scales the tolerance, a constant in f adds only its rounding, and widening the box does
nothing. "Near" is measured by each variable's own size, taken as at least 1: without some such length,
y = 1e-9 against y = 0 in f = y² could not be told from y = 1 against y = 0.
"""

import math

import numpy as np

from bilevel_core.arrays import Matrix, Vector
from bilevel_core.search.base import widths
from bilevel_core.values import Objective, Values

TIE_TOLERANCE = 1e-8
"""Of f's change nearby. Less takes a local solver's imprecision for a gain, and more overlooks true ones."""
_CLEAR = 10
"""Ties that a gain must exceed before a search acts on it. Two SQP runs to one optimum end a few apart."""
_NEARBY = 0.25  # of a variable's size: further sees more of the box, and nearer less of a smooth minimum


def really_better(follower: Objective, y: Vector, rival: Values, held: Values, bounds: Matrix) -> bool:
    """Whether `rival`, the values at `y`, beats `held` under the feasibility rule by clearly more than a tie.

    It costs up to two evaluations per variable, and none if violations or rounding decide.
    """
    if rival.violation[0] != held.violation[0]:
        return bool(rival.violation[0] < held.violation[0])
    f = float(rival.objective[0])
    gain = float(held.objective[0]) - f
    return gain > rounding(f) and gain > _CLEAR * tie_tolerance(f, follower(neighbours(y, bounds)).objective)


def neighbours(y: Vector, bounds: Matrix) -> Matrix:
    """`y` with one variable at a time moved up or down, where the box has room. A narrow range moves less."""
    steps = np.diag(_NEARBY * np.minimum(np.maximum(np.abs(y), 1.0), widths(bounds)))
    points = y + np.vstack([steps, -steps])
    inside: Matrix = points[((points >= bounds[:, 0]) & (points <= bounds[:, 1])).all(axis=1)]
    return inside


def tie_tolerance(f: float, nearby: Vector) -> float:
    """The largest gain that is still a tie, from f at a reply and at its `neighbours`."""
    changes = real_changes(nearby, f)
    # The lower quartile, so that a few steep variables or a jump cannot hide a gain in the others.
    typical = float(np.quantile(changes, 0.25, method="lower")) if len(changes) else 0.0
    return TIE_TOLERANCE * typical + rounding(f)


def real_changes(objective: Vector, origin: float) -> Vector:
    """The finite distances from `origin` that are more than rounding."""
    if not math.isfinite(origin):
        return np.empty(0)
    changes: Vector = np.abs(objective - origin)
    return changes[np.isfinite(changes) & (changes > rounding(origin))]


def rounding(value: float) -> float:
    """How far off a computed value of this size may be."""
    return 16 * math.ulp(value)

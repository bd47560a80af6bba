"""Tells a reply that is small because its units are large from one that is merely near zero.

Where F hardly depends on y, F's length says nothing of y's units. How far x moves the reply still does.
"""

from functools import partial

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.follower_check.answer import View
from bilevel_core.follower_check.lengths import REACH
from bilevel_core.follower_check.replies import MAX_SQP_VARIABLES
from bilevel_core.follower_check.slack import strictly
from bilevel_core.search.base import clip
from bilevel_core.search.outward import window_around
from bilevel_core.search.sqp import polish

_MISS = 0.02  # of a variable's size: what the limit on the gap allows where f is quadratic
_SMALL = 0.25  # of a length: for a larger variable, the limit on the gap decides
_RESPONSE = 0.01, 4.0  # of its size: a smaller move may be noise, and after a larger one it was near zero
_SETTLED = 1e-4  # of its size: a variable that moves more at the same x has not been placed


def is_missed_on_own_scale(view: View, best: Vector) -> bool:
    """Whether the given reply misses a small variable of `best`, which x moves only by about its own size."""
    answer, size, lengths = view.answer, np.abs(best), view.lengths.at(best)
    miss = np.abs(view.y - best)
    small = (size > 0) & (size < _SMALL * lengths)
    suspects = small & (miss > _MISS * size) & (miss < size / _MISS)
    if not suspects.any() or view.noise or view.lengths.whole.any() or len(best) > MAX_SQP_VARIABLES:
        return False
    # A tie may lie far from `best` too, but its gap is nothing beside what a miss of that size costs.
    moves = np.diag(_MISS / 4 * size * np.sign(view.y - best))[suspects]
    f = view.replies(np.vstack([best, best + moves])).objective
    suspects[suspects] = view.f - f[0] > np.abs(f[1:] - f[0])
    if not suspects.any():
        return False
    window = window_around(best, REACH * np.where(small, size, lengths), view.lengths.bounds)

    def moved_by(step: Vector) -> Vector:
        follower = partial(view.replies_at, clip(answer.x + step, answer.x_lengths.bounds))
        found = polish(lambda points: strictly(follower(points)), best, window)
        return np.abs(found.point - best) if found.violation == 0 else np.full(len(best), np.inf)

    # Unequal shares, so that the moves do not cancel in a difference of two variables.
    step = answer.x_lengths.steps(answer.x) * np.linspace(1, 0.5, len(answer.x))
    response = np.maximum(moved_by(step), moved_by(-step))
    suspects &= (
        (_RESPONSE[0] * size < response) & (response < _RESPONSE[1] * size) & (miss > _MISS * response)
    )
    return bool(suspects.any() and (suspects & (moved_by(0 * step) < _SETTLED * size)).any())

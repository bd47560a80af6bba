"""Finds links that one base point hides, such as a penalty that is active in part of the box only."""

import numpy as np

from bilevel_core.arrays import Mask, Vector
from bilevel_core.events.grouping import Retest
from bilevel_core.grouping.links import double_difference, relative_difference
from bilevel_core.values import Objective


def hidden_links(
    evaluate: Objective,
    firsts: Mask,
    seconds: Mask,
    magnitude: float,
    *,
    base: Vector,
    moved: Vector,
    threshold: float,
) -> list[Retest]:
    """Apply eq. 5 to whole sets of variables, a row of `firsts` against the same row of `seconds`.

    Where two sets interact, one pair that is to blame is returned. Undefined values prove nothing here.
    """
    rows = np.flatnonzero(firsts.any(axis=1))
    firsts, seconds = firsts[rows], seconds[rows]
    moves = np.vstack([np.zeros_like(firsts[:1]), firsts, seconds, firsts | seconds])
    distinct, places = np.unique(moves, axis=0, return_inverse=True)
    objective = evaluate(np.where(distinct, moved, base)).objective[places]
    corners = np.column_stack([np.full(len(rows), objective[0]), objective[1:].reshape(3, -1).T])

    def interact(values: Vector) -> bool:
        return bool(np.isfinite(values).all()) and relative_difference(values, magnitude) > threshold

    suspects = (
        _narrowed(evaluate, first, second, base, moved, values)
        for first, second, values in zip(firsts, seconds, corners, strict=True)
        if interact(values)
    )
    return [retest for retest in suspects if interact(retest.values)]


def _narrowed(
    evaluate: Objective, first: Mask, second: Mask, base: Vector, moved: Vector, values: Vector
) -> Retest:
    """Halve each set down to one variable.

    A set's difference is that of one half, plus that of the other half once the former has moved. So
    following the larger of the two never loses the link.
    """
    for _ in range(2):
        while np.count_nonzero(first) > 1:
            half = first & (first.cumsum() <= np.count_nonzero(first) // 2)
            alone, with_second = evaluate(np.where([half, half | second], moved, base)).objective
            near = np.array([values[0], alone, values[2], with_second])
            far = np.array([alone, values[1], with_second, values[3]])
            if _size(near) >= _size(far):
                first, values = half, near
            else:
                first, values, base = first & ~half, far, np.where(half, moved, base)
        first, second, values = second, first, values[[0, 2, 1, 3]]
    return Retest(int(first.argmax()), int(second.argmax()), base.copy(), moved.copy(), values)


def _size(values: Vector) -> float:
    return float(double_difference(*values))

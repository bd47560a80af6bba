"""Finds links that one base point hides, such as a penalty that is active in part of the box only."""

from dataclasses import replace

import numpy as np

from bilevel_core.arrays import Indices, Mask, Matrix, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events.grouping import LevelProbes, Probes, Retest
from bilevel_core.grouping.links import (
    SAFE_THRESHOLD,
    double_difference,
    groups_of,
    links_of,
    magnitude,
    relative_difference,
)
from bilevel_core.values import Objective, Values


def joint_bounds(box: BlackBox) -> Matrix:
    return np.vstack([box.upper_bounds, box.lower_bounds])


def joint_levels(box: BlackBox) -> tuple[Objective, Objective]:
    """The leader's and the follower's functions, of points that hold x and then y."""
    split = len(box.upper_bounds)
    return (
        lambda points: box.upper(points[:, :split], points[:, split:]),
        lambda points: box.lower(points[:, :split], points[:, split:]),
    )


def each_moved(base: Vector, moved: Vector, variables: Indices) -> Matrix:
    points = np.tile(base, (len(variables), 1))
    points[np.arange(len(variables)), variables] = moved[variables]
    return points


def constraint_changes(at_base: Values, one_moved: Values, known: Matrix | None = None) -> Matrix:
    """How much each variable moved each constraint, beyond rounding and at least as much as is `known`."""
    before, after = (np.hstack([values.inequalities, values.equalities]) for values in (at_base, one_moved))
    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(np.abs(after - before), posinf=0.0)
    changes = changes if known is None else np.maximum(changes, known)
    sizes = np.nan_to_num(np.abs(before), posinf=0.0) + changes.sum(axis=0)
    return np.where(changes > SAFE_THRESHOLD * sizes, changes, 0.0 if known is None else known)


def retested(box: BlackBox, probes: Probes, base: Vector, moved: Vector) -> Probes:
    """`probes`, and what shows when each group is tested against all the rest between two other points."""
    variables = np.arange(len(base))
    groups = groups_of(links_of(probes), probes.n_upper)
    members = np.array([np.isin(variables, group.variables(probes.n_upper)) for group in groups])

    def updated(level: LevelProbes, evaluate: Objective, firsts: Mask) -> LevelProbes:
        changes = level.constraint_changes
        if changes.size:
            one_moved = evaluate(each_moved(base, moved, variables))
            changes = constraint_changes(evaluate(base[None]), one_moved, changes)
        found = _hidden_links(evaluate, firsts, ~members, base, moved, magnitude(level), probes.threshold)
        return replace(level, constraint_changes=changes, retests=(*level.retests, *found))

    upper, lower = joint_levels(box)
    return replace(
        probes,
        upper=updated(probes.upper, upper, members),
        lower=updated(probes.lower, lower, members & (variables >= probes.n_upper)),
    )


def _hidden_links(
    evaluate: Objective,
    firsts: Mask,
    seconds: Mask,
    base: Vector,
    moved: Vector,
    scale: float,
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
        return bool(np.isfinite(values).all()) and relative_difference(values, scale) > threshold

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

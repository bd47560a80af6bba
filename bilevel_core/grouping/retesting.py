"""Finds links that one base point hides, such as a penalty that is active in part of the box only."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from bilevel_core.arrays import Indices, Matrix, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events.grouping import LevelProbes, Probes, Retest
from bilevel_core.grouping.halving import SetTest, Variables, singletons, with_moved
from bilevel_core.grouping.links import SAFE_THRESHOLD, groups_of, links_of, magnitude, relative_difference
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
    everything = frozenset(range(len(base)))
    groups = [frozenset(g.variables(probes.n_upper)) for g in groups_of(links_of(probes), probes.n_upper)]

    def updated(level: LevelProbes, evaluate: Objective, tested: Variables) -> LevelProbes:
        changes = level.constraint_changes
        if changes.size:
            one_moved = evaluate(each_moved(base, moved, np.arange(len(base))))
            changes = constraint_changes(evaluate(base[None]), one_moved, changes)
        tests = [SetTest(own, singletons(everything - group)) for group in groups if (own := group & tested)]
        found = _hidden_links(evaluate, tests, base, moved, magnitude(level), probes.threshold)
        return replace(level, constraint_changes=changes, retests=(*level.retests, *found))

    upper, lower = joint_levels(box)
    return replace(
        probes,
        upper=updated(probes.upper, upper, everything),
        lower=updated(probes.lower, lower, everything.difference(range(probes.n_upper))),
    )


def _hidden_links(
    evaluate: Objective, tests: list[SetTest], base: Vector, moved: Vector, scale: float, threshold: float
) -> Iterator[Retest]:
    """For each test whose sets interact, one pair that is to blame. Undefined values prove nothing here."""
    known: dict[Variables, float] = {}

    def values(tests: list[SetTest]) -> Matrix:
        corners = [corner for test in tests for corner in test.corners()]
        if new := [corner for corner in dict.fromkeys(corners) if corner not in known]:
            known.update(zip(new, evaluate(with_moved(new, base, moved)).objective, strict=True))
        return np.reshape([known[corner] for corner in corners], (-1, 4))

    def interact(tests: list[SetTest]) -> list[bool]:
        return [
            all(np.isfinite(row)) and relative_difference(row, scale) > threshold for row in values(tests)
        ]

    for test in compress(tests, interact(tests)):
        for _ in range(2):  # down to one variable of one set, and then of the other
            while len(test.units) > 1:
                test = test.narrowed(interact(test.halves()))[0]
            test = SetTest(test.second, singletons(test.first), test.given)
        if interact([test])[0]:
            start = with_moved([test.given], base, moved)[0]
            yield Retest(min(test.first), min(test.second), start, moved.copy(), values([test])[0])

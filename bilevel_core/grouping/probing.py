"""The interaction test's evaluations (GO, Algorithm 2), for every pair of variables.

All pairs share one base point and one second value per variable, so a pair costs one evaluation per level.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from bilevel_core.arrays import Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.events.grouping import LevelProbes, Probes
from bilevel_core.grouping.links import PRINTED_THRESHOLD, SAFE_THRESHOLD, groups_of, links_of
from bilevel_core.grouping.retesting import (
    constraint_changes,
    each_moved,
    joint_bounds,
    joint_levels,
    retested,
)
from bilevel_core.search.base import from_unit, uniform_points
from bilevel_core.values import Values

InteractionTest: TypeAlias = Literal["safe", "printed"]

_MARGIN = 0.1  # of each range: functions such as tan and ln are huge or undefined at their bounds
_SNAPSHOTS = 20
_RETEST_ROUNDS = 3
RETEST_COST = 3 * _RETEST_ROUNDS
"""Roughly, in evaluations of each level per variable."""
_BASE_ATTEMPTS = 400
_MOVE_ATTEMPTS = 6


def interior_point(box: BlackBox, rng: Rng) -> tuple[Vector, Values, Values]:
    """A random (x, y) away from the bounds, with both levels' values: defined ones, if any are found."""
    bounds, (upper, lower) = joint_bounds(box), joint_levels(box)
    for attempt in range(_BASE_ATTEMPTS):
        margin = _MARGIN if attempt < _BASE_ATTEMPTS // 2 else 0.0
        point = from_unit(rng.uniform(margin, 1 - margin, (1, len(bounds))), bounds)
        leader, follower = upper(point), lower(point)
        if np.isfinite(leader.objective[0]) and np.isfinite(follower.objective[0]):
            break
    return point[0], leader, follower


def probe_cost(n_upper: int, n_lower: int, test: InteractionTest = "safe") -> tuple[int, int]:
    """The upper and lower evaluations of the pairwise probes. The safe test's retests add a few per group."""
    size = n_upper + n_lower
    pairs, leader_pairs = math.comb(size, 2), math.comb(n_upper, 2)
    return 1 + size + (pairs if test == "safe" else leader_pairs), 1 + size + pairs - leader_pairs


def probe(
    box: BlackBox,
    rng: Rng,
    test: InteractionTest = "safe",
    threshold: float | None = None,
    *,
    thrifty: bool = False,
) -> Iterator[Probes]:
    """Probe all pairs, yielding what is known now and then. The last snapshot is complete.

    A `thrifty` safe test probes only the printed test's pairs, and leaves F's other links to the retests.
    """
    bounds, n_upper, safe = joint_bounds(box), len(box.upper_bounds), test == "safe"
    if threshold is None:
        threshold = SAFE_THRESHOLD if safe else PRINTED_THRESHOLD
    base, moved, upper, lower = _safe_start(box, rng) if safe else _printed_start(box, rng)

    def snapshot(variables_done: int) -> Probes:
        upper_now, lower_now = (replace(level, two_moved=level.two_moved.copy()) for level in (upper, lower))
        return Probes(test, threshold, n_upper, base, moved, upper_now, lower_now, variables_done)

    leader, follower = joint_levels(box)
    for variable in range(1, len(bounds)):
        points = each_moved(base, moved, np.arange(variable))  # each earlier variable, paired with this one
        points[:, variable] = moved[variable]
        pairs = slice(math.comb(variable, 2), math.comb(variable + 1, 2))
        if variable < n_upper or (safe and not thrifty):
            upper.two_moved[pairs] = leader(points).objective
        if variable >= n_upper:  # how f ties two leader variables cannot change the follower's reply
            lower.two_moved[pairs] = follower(points).objective
        if variable % math.ceil(len(bounds) / _SNAPSHOTS) == 0 and variable < len(bounds) - 1:
            yield snapshot(variable + 1)
    probes = snapshot(len(bounds))
    yield _retested(box, probes, rng) if safe else probes


def _unpaired(at_base: Values, one_moved: Values) -> LevelProbes:
    """A level's probes before any two variables have been moved together."""
    return LevelProbes(
        at_base=float(at_base.objective[0]),
        one_moved=one_moved.objective,
        two_moved=np.full(math.comb(len(one_moved), 2), np.nan),
        constraint_changes=constraint_changes(at_base, one_moved),
        inequality_count=at_base.inequalities.shape[1],
    )


def _printed_start(box: BlackBox, rng: Rng) -> tuple[Vector, Vector, LevelProbes, LevelProbes]:
    """Algorithm 2: from the lower bounds to a random value."""
    bounds = joint_bounds(box)
    base, moved = bounds[:, 0].copy(), uniform_points(bounds, 1, rng)[0]
    points = each_moved(base, moved, np.arange(len(base)))
    upper, lower = (_unpaired(level(base[None]), level(points)) for level in joint_levels(box))
    return base, moved, upper, lower


def _safe_start(box: BlackBox, rng: Rng) -> tuple[Vector, Vector, LevelProbes, LevelProbes]:
    """An interior base point, and a move of each variable that is long and leaves both levels defined."""
    bounds, (upper, lower) = joint_bounds(box), joint_levels(box)
    base, *at_base = interior_point(box, rng)
    inner = from_unit(np.array([[_MARGIN], [1 - _MARGIN]]), bounds)
    span = inner[1] - inner[0]
    moved = inner[0] + (base - inner[0] + rng.uniform(0.2, 0.8, len(base)) * span) % span
    points = each_moved(base, moved, np.arange(len(base)))
    leader, follower = upper(points), lower(points)
    for _ in range(_MOVE_ATTEMPTS):
        undefined = np.flatnonzero(np.isinf(leader.objective) | np.isinf(follower.objective))
        if not len(undefined):
            break
        moved[undefined] = (moved[undefined] + base[undefined]) / 2
        points = each_moved(base, moved, undefined)
        leader[undefined], follower[undefined] = upper(points), lower(points)
    return base, moved, _unpaired(at_base[0], leader), _unpaired(at_base[1], follower)


def _retested(box: BlackBox, probes: Probes, rng: Rng) -> Probes:
    """Retest the groups between random points, until several rounds in a row join none."""
    quiet_rounds, count = 0, len(groups_of(links_of(probes), probes.n_upper))
    while quiet_rounds < _RETEST_ROUNDS and count > 1:
        probes = retested(box, probes, *uniform_points(joint_bounds(box), 2, rng))
        before, count = count, len(groups_of(links_of(probes), probes.n_upper))
        quiet_rounds = quiet_rounds + 1 if count == before else 0
    return probes

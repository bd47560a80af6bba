"""Searches that move x and y together, as one single-level problem."""

import math

import numpy as np

from bilevel_core.algorithms.auto.leader import Group
from bilevel_core.algorithms.auto.outcomes import Outcome
from bilevel_core.algorithms.auto.searches.descent import Descent
from bilevel_core.algorithms.auto.searches.landscape import BothLevels, Landscape
from bilevel_core.algorithms.auto.searches.local import minimize_closely
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE
from bilevel_core.algorithms.auto.slices import Slice
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.algorithms.auto.ties import lower_constraints
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.follower.ties import WeightedSum

_HIGH_POINT_STEPS = 20  # the high-point relaxation only gives starts, so it need not converge
_WEIGHTS_OF_F = (1e-2, 1e-4, 1e-6)  # a large weight moves fast along the ties, a small one stays on them


def high_points(group: Group, rng: Rng) -> Task[list[Vector]]:
    """Where the leader would go if it dictated y. The follower has a reply there, however rare that is."""
    joint = BothLevels(*_levels(group), WeightedSum(0.0, 1.0))
    starts = rng.random((2 if joint.size <= 12 else 1, joint.size))
    found = yield from together(
        Descent(joint, joint.profile.stencil).run(start, max_steps=_HIGH_POINT_STEPS) for start in starts
    )
    points = [minimum.point[: group.size] for minimum in found if minimum.rank[0] == 0]
    return points[:1] if len(points) == 2 and np.abs(points[0] - points[1]).max() < 1e-3 else points


class FollowerGap(Landscape):
    """f(x, y) − φ(x) under the follower's constraints, where φ is the follower's optimal value."""

    def __init__(self, group: Group, lower: Landscape) -> None:
        self._group, self._lower = group, lower
        self.size, self.counter = lower.size, group.counter
        self.inequalities, self.equalities = lower.inequalities, lower.equalities
        self._order = np.argsort([index for block in group.blocks for index in block.constraints.indices])
        self.magnitude = 0.0

    def rows(self, points: Matrix) -> Task[Matrix]:
        return np.concatenate((yield from together(self.nearby(point, point[None]) for point in points)))

    def nearby(self, centre: Vector, points: Matrix) -> Task[Matrix]:
        """Around a solved x, φ changes as the Lagrangian does with y held still (the envelope theorem)."""
        group, size = self._group, self._group.size
        pair = group.context.copy()
        pair[group.variables] = centre
        multipliers = []
        for block, reply in zip(group.blocks, (yield from group.replies(pair)), strict=True):
            best, count = reply.minima[0], len(block.constraints.indices)
            pair[block.variables] = best.point
            multipliers.append(np.zeros(count) if best.multipliers is None else best.multipliers[:count])
        moved = np.flatnonzero((points[:, :size] != centre[:size]).any(axis=1))
        solved = np.tile(pair[group.variables], (1 + len(moved), 1))
        solved[1:, :size] = points[moved, :size]
        rows, optima = yield from together([self._lower.rows(points), self._lower.rows(solved)])
        changes = (optima[1:] - optima[0])[:, FIRST_CONSTRAINT:] @ np.concatenate(multipliers)[self._order]
        optimal = np.full(len(points), optima[0, OBJECTIVE])
        optimal[moved] = optima[1:, OBJECTIVE] + changes
        gaps = rows.copy()
        gaps[:, OBJECTIVE] -= optimal
        gaps[~np.isfinite(gaps[:, OBJECTIVE])] = math.inf
        if np.isfinite(optima[0, OBJECTIVE]):
            self.magnitude = abs(optima[0, OBJECTIVE])
        return gaps


class PenalisedGap(BothLevels):
    """The follower's gap plus a small multiple of F: the φ reformulation, as a penalty."""

    def __init__(self, gap: FollowerGap, upper: Landscape, weight: float) -> None:
        super().__init__(gap, upper, WeightedSum(1.0, weight))
        self._gap = gap

    def noise(self, value: float) -> float:
        return super().noise(abs(value) + 4 * self._gap.magnitude)


def descend_jointly(group: Group, start: Vector, spread_ratio: float) -> Task[Outcome]:
    """A local search for a leader whose follower has ties: breaking them at every x would cost far more.

    `spread_ratio` turns units of F into units of f.
    """
    lower, upper = _levels(group)
    gap, pair = FollowerGap(group, lower), group.context.copy()
    pair[group.x_indices] = start
    for block, reply in zip(group.blocks, (yield from group.replies(pair)), strict=True):
        pair[block.variables] = reply.point
    point = pair[group.variables]
    for weight in _WEIGHTS_OF_F:
        joint = PenalisedGap(gap, upper, weight * spread_ratio)
        point = (yield from minimize_closely(joint, point)).point
        tolerance = min(block.traits.tie_tolerance(gap.magnitude) for block in group.blocks)
        if (yield from gap.row(point))[OBJECTIVE] <= tolerance:
            break
    pair[group.variables] = point
    return (yield from group.proposed(pair))


def _levels(group: Group) -> tuple[Landscape, Landscape]:
    context, variables, counter = group.blocks[0].context, group.variables, group.counter
    return (
        Slice(context, variables, lower_constraints(group.blocks), counter),
        Slice(group.context, variables, group.own_constraints, counter),
    )

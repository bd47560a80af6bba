"""Follows a block's local minima from a solved x to a new one, without any global search."""

import math
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.replies import Reply
from bilevel_core.algorithms.auto.searches.descent import Descent
from bilevel_core.algorithms.auto.searches.differences import lagrangian_hessian
from bilevel_core.algorithms.auto.searches.evolution import evolve
from bilevel_core.algorithms.auto.searches.landscape import Landscape, Relaxed
from bilevel_core.algorithms.auto.searches.local import (
    local_minimize,
    minimize_on_edge,
    refine_nonsmooth,
)
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, Minimum, improves, is_same, rank_of
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.follower.gains import rounding

_TRACKED_MINIMA = 3  # each costs a local search at every x; fewer miss a change of the best basin
_FIRST_RELAXED_TRIES, _EARNED_RELAXED_TRIES = 10, 40
"""Failures before solving without the constraints is given up: at first, and once it has worked."""
_CMA_ALLOWANCE = 300  # per squared variable: more locates a kink more exactly, at every x
_HESSIAN_STEP = 1e-4  # about the fourth root of the rounding error, which balances it against truncation
_MAX_MEASURED_HESSIAN = 150  # variables; the cost of measuring grows with their square


@dataclass
class Traits:
    """What the searches have found out about a block."""

    scale: float = 0.0
    """How far a fairly good random reply lies from the best."""
    tie_gap: float = 0.0
    """The largest gain, beyond rounding, that is still a tie. Zero until it has been measured."""
    disagree: bool = False
    """Local searches at one x have ended at different values."""
    multimodal: bool = False
    """And some of those may be true local minima, not searches that stalled."""
    showed_several: bool = False
    """And one was seen to be."""
    searched: bool = False
    """A global search has found a feasible reply."""
    tied: bool = False
    continuum: bool = False
    """Its ties form a continuum, along which the leader moves the reply."""
    tracking_misses: int = 0
    """How often a global search has beaten the local one."""
    escalations: int = 0
    """How often a thorough search has overturned the leader's answer."""

    def tie_tolerance(self, value: float) -> float:
        return self.tie_gap + rounding(value)


class Tracker:
    """`defined` is a reply at which f has given a number, to fall back on."""

    def __init__(self, traits: Traits, defined: Vector, start: Vector, rng: Rng) -> None:
        self._traits, self._defined, self._start, self._rng = traits, defined, start, rng
        self._relaxed_tries = _FIRST_RELAXED_TRIES

    def follow(self, landscape: Landscape, near: Reply | None, x: Vector) -> Task[Reply]:
        if near is None:
            first = yield from self.minimize(landscape, self._start)
            if first.rank[0] == math.inf:
                first = yield from self.minimize(landscape, self._defined)
            return Reply(x, [first], np.zeros((landscape.size, len(x))))
        origin = near.point
        start, row = near.predict(origin, x), None
        uncertain = landscape.size > 1 or self._traits.disagree or self._traits.tied
        if uncertain and np.abs(start - origin).max() > 1e-12:
            start, row = yield from landscape.best_of(np.array([start, origin]))
        minima, secondary = yield from self._follow_best(landscape, near, start, row)
        if minima[0].rank[0] == math.inf:  # the guess fell where f is undefined
            others = np.vstack([origin, self._defined, self._rng.random((6, landscape.size))])
            minima.append((yield from local_minimize(landscape, *(yield from landscape.best_of(others)))))
        if secondary:
            known = _distinct(minima)
            minima += yield from together(
                local_minimize(landscape, r.point, None, r.hessian, known) for r in secondary
            )
        minima = _distinct(minima)
        if self._traits.multimodal and landscape.size > 1:
            minima = yield from self._flip_bounds(landscape, minima)
        if not minima[0].smooth:
            minima[0] = yield from self._refine_nonsmooth(landscape, minima[0])
        return Reply(x, minima, near.updated_slope(x, minima[0].point - origin))

    def sensitivity_step(
        self, landscape: Landscape, base: Reply, chosen: Minimum, x: Vector
    ) -> Task[Minimum]:
        """The same local minimum, a finite-difference step away."""
        if (hessian := base.hessians.get(chosen)) is not None:
            moved = yield from Descent(landscape, landscape.profile.stencil, hessian).run(
                chosen.point, max_steps=1
            )
        elif chosen.outward is not None:
            moved = yield from minimize_on_edge(landscape, chosen.point, chosen.outward)
        else:
            start = base.predict(chosen.point, x) if chosen.smooth else chosen.point
            moved = yield from self.minimize(landscape, start, chosen.hessian)
        base.slope = base.updated_slope(x, moved.point - chosen.point)
        return moved

    def measure_hessian(self, landscape: Landscape, base: Reply, chosen: Minimum) -> Task[None]:
        """With many inputs, a measured Hessian pays: each sensitivity step is then one Newton step."""
        worthwhile = 1 < landscape.size <= _MAX_MEASURED_HESSIAN and 4 * len(base.x) > landscape.size + 4
        if worthwhile and chosen.smooth and chosen.multipliers is not None and chosen not in base.hessians:
            hessian = yield from _convex_hessian(landscape, chosen.point, chosen.row, chosen.multipliers)
            base.hessians[chosen] = None if self._traits.tied or chosen.rank[0] else hessian
            chosen.hessian = chosen.hessian if hessian is None else hessian

    def minimize(self, landscape: Landscape, start: Vector, hessian: Matrix | None = None) -> Task[Minimum]:
        minimum = yield from local_minimize(landscape, start, None, hessian)
        return minimum if minimum.smooth else (yield from self._refine_nonsmooth(landscape, minimum))

    def record_miss(self) -> None:
        """A global search has found what tracking missed."""
        self._traits.tracking_misses += 1
        self._relaxed_tries = max(self._relaxed_tries, _FIRST_RELAXED_TRIES)

    def _follow_best(
        self, landscape: Landscape, near: Reply, start: Vector, row: Vector | None
    ) -> Task[tuple[list[Minimum], list[Minimum]]]:
        """What has become of the neighbour's best minimum, and which of its others are to be followed."""
        traits, best, minima = self._traits, near.minima[0], []
        if traits.disagree and landscape.constraints and landscape.size > 1 and self._relaxed_tries:
            self._relaxed_tries -= 1
            relaxed = yield from local_minimize(Relaxed(landscape), start)
            minima.append((yield from local_minimize(landscape, relaxed.point, hessian=relaxed.hessian)))
            if not improves(relaxed, minima[0], traits.tie_tolerance(relaxed.rank[1])):
                # The relaxed minimum is feasible, so no minimum that the constraints create can beat it.
                self._relaxed_tries = _EARNED_RELAXED_TRIES
                tracked = near.minima[:_TRACKED_MINIMA]
                return minima, [other for other in tracked if _is_unconstrained(other, landscape.constraints)]
        secondary = [] if traits.continuum and not traits.escalations else near.minima[1:_TRACKED_MINIMA]
        if best.outward is not None:
            minima.append((yield from minimize_on_edge(landscape, start, best.outward)))
            return minima, [other for other in secondary if other.smooth]
        minima.append((yield from local_minimize(landscape, start, row, best.hessian, minima)))
        return minima, secondary

    def _flip_bounds(self, landscape: Landscape, minima: list[Minimum]) -> Task[list[Minimum]]:
        """Move variables from one bound to the other: a concave f has more corners than are tracked."""
        for _ in range(landscape.size):
            best = minima[0]
            bounded = (best.point == 0) | (best.point == 1)
            if best.rank[0] or not bounded.any():
                break
            flips = np.where(np.eye(landscape.size, dtype=bool)[bounded], 1 - best.point, best.point)
            point, row = yield from landscape.best_of(flips)
            if rank_of(row) >= (0.0, best.rank[1] - self._traits.tie_tolerance(best.rank[1])):
                break
            minima = _distinct([*minima, (yield from local_minimize(landscape, point, row))])
        return minima

    def _refine_nonsmooth(self, landscape: Landscape, minimum: Minimum) -> Task[Minimum]:
        minimum = yield from refine_nonsmooth(landscape, minimum)
        final = landscape.size == 1 or minimum.outward is not None or minimum.rank[0] == math.inf
        if final or landscape.equalities or not self._traits.escalations:
            return minimum
        allowance = _CMA_ALLOWANCE * landscape.size**2
        evolved = yield from evolve(
            landscape, minimum.point, self._rng, sigma=1e-2, final_sigma=1e-8, allowance=allowance
        )
        return min(minimum, evolved, key=lambda found: found.rank)


def _convex_hessian(
    landscape: Landscape, point: Vector, row: Vector, multipliers: Vector
) -> Task[Matrix | None]:
    """The Hessian of the Lagrangian, or None unless it is clearly positive definite."""
    hessian = yield from lagrangian_hessian(landscape, point, row, multipliers, _HESSIAN_STEP)
    if hessian is None:
        return None
    curvatures, noise = np.linalg.eigvalsh(hessian), landscape.noise(row[OBJECTIVE]) / _HESSIAN_STEP**2
    return hessian if curvatures[0] > max(100 * noise, 1e-5 * curvatures[-1]) else None


def _is_unconstrained(minimum: Minimum, constraints: int) -> bool:
    return minimum.smooth and minimum.multipliers is not None and not minimum.multipliers[:constraints].any()


def _distinct(minima: list[Minimum]) -> list[Minimum]:
    kept: list[Minimum] = []
    for minimum in sorted(minima, key=lambda found: found.rank):
        if not any(is_same(minimum, other) for other in kept):
            kept.append(minimum)
    return kept

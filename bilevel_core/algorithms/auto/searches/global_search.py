"""Global search of one landscape. It spends little while local searches agree, and more once they differ."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.searches.evolution import evolve
from bilevel_core.algorithms.auto.searches.jumps import behind_jumps
from bilevel_core.algorithms.auto.searches.landscape import Landscape, Relaxed, Section
from bilevel_core.algorithms.auto.searches.lattice import Lattice
from bilevel_core.algorithms.auto.searches.local import (
    along_axes,
    local_minimize,
    minimize_closely,
    refine_centrally,
    refine_nonsmooth,
)
from bilevel_core.algorithms.auto.searches.minima import Minima
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, Minimum, improves
from bilevel_core.algorithms.auto.searches.scan import best_along, search_line
from bilevel_core.algorithms.auto.searches.starts import basin_order, hop, sacrifices, trend_minimum
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.search.design import latin_hypercube

_BATCH = 3  # descents at once: more need fewer calls, and overshoot the point of stopping
_FEW_VARIABLES = 4  # up to which extra starts and one sweep are cheap enough to make always
_DEPTHS = np.array([1e-5, 1e-4, 1e-3, 1e-2])  # how far inside a corner it is tested
_MAX_SAMPLES = 2000  # ordering the samples takes time and memory in their square
_AXES_AT_ONCE = 50  # bounds the memory of a sweep's batches
_MAX_SWEEPS = 6  # more go on gaining one basin at a time
_SWEEP_COST = 30  # points per variable that a sweep is expected to take
_SAMPLING_SHARE = 0.15  # of the allowance: more samples give better starts, and leave fewer descents
_LATTICE = 300  # evaluations that even a survey spends to try every whole value
_LATTICE_MINIMA = 16  # kept, since they may be ties


@dataclass(frozen=True)
class Plan:
    """How hard to look."""

    breadth: float
    """Multiplies the numbers of samples, starts and hops."""
    allowance: float = 0.0
    """Evaluations after which no optional stage begins. With none, the search is a quick survey."""
    samples: int = 0
    """The least number of samples."""
    tries_corner: bool = False
    """Whether a winner on several bounds is tested from just inside them, and bounds for jumps."""
    all_dips: bool = False
    """Whether a line's lesser minima are located too. At another x, one of a follower's may be the best."""


class GlobalSearch:
    """Collects the local minima of a landscape in `minima`."""

    def __init__(self, landscape: Landscape, plan: Plan, rng: Rng) -> None:
        self._landscape, self._plan, self._rng = landscape, plan, rng
        self._limit = landscape.counter.count + plan.allowance
        self.minima = Minima(landscape)
        self._point_cost = 1.0
        """The evaluations that one point costs."""

    def run(self, known: Iterable[Minimum] = (), guesses: Iterable[Vector] = ()) -> Task[None]:
        """Search from scratch, besides the minima already `known` and from the `guesses` as well."""
        landscape, plan = self._landscape, self._plan
        for minimum in known:
            self.minima.keep(minimum)
        if landscape.steps is not None:
            return (yield from self._search_lattice())
        if landscape.size == 1:
            yield from search_line(
                landscape, self.minima, plan.breadth, plan.samples, plan.all_dips, self._rng
            )
            yield from self.minima.descend(guesses)
        else:
            points, rows = yield from self._sample()
            if not (landscape.constraints and (yield from self._search_relaxed(points, rows))):
                yield from self._search_from(points, rows, list(guesses))
            if plan.tries_corner:
                yield from self._leave_corner()
            if plan.tries_corner and landscape.constraints and landscape.deviations is None:
                self.minima.keep(
                    (yield from behind_jumps(landscape, self.minima.best, self.minima.tolerance))
                )
        if landscape.deviations is None:
            yield from self._finish()

    def _search_lattice(self) -> Task[None]:
        """Try every value of the whole variables if that can be afforded, and else descend from samples."""
        landscape, plan, minima = self._landscape, self._plan, self.minima
        lattice, affordable = (
            Lattice(landscape, minimize_closely),
            max(plan.allowance, _LATTICE * plan.breadth),
        )
        points, rows = yield from self._sample()
        starts = points[basin_order(points, rows)]
        if lattice.cost * self._point_cost <= affordable:
            ranked = yield from lattice.enumerate(starts[0])
        else:
            ranked = yield from together(map(lattice.descend, starts[: round(_BATCH * plan.breadth)]))
            failures = 0
            while failures < plan.breadth * (2 * _BATCH + landscape.size) and self._can_spend():
                best = min(*ranked, *minima.found, key=lambda minimum: minimum.rank)
                ranked.append((yield from lattice.descend(hop(best.point, self._rng))))
                failures = 0 if ranked[-1].rank < best.rank else failures + 1
        for minimum in sorted(ranked, key=lambda minimum: minimum.rank)[:_LATTICE_MINIMA]:
            minima.keep(minimum)
        for minimum in minima.found[: _BATCH if plan.allowance else 1] if len(lattice.free) else ():
            section = Section(landscape, minimum.point, lattice.free)
            search = GlobalSearch(section, plan, self._rng)
            yield from search.run([Minimum(minimum.point[lattice.free], minimum.row)])
            minima.keep(section.lifted(search.minima.best))

    def _leave_corner(self) -> Task[None]:
        """Leave several bounds at once. A product of variables is constant along each of them from zero."""
        best = self.minima.best
        inward = (best.point == 0).astype(float) - (best.point == 1)
        if np.count_nonzero(inward) > 1:
            point, row = yield from self._landscape.best_of(best.point + _DEPTHS[:, None] * inward)
            if improves(Minimum(point, row), best, 0.0):
                yield from self.minima.descend([point])

    def _search_relaxed(self, points: Matrix, rows: Matrix) -> Task[bool]:
        """Search without the constraints, which can trap a descent. Tell whether the result meets them."""
        landscape, minima, relaxed = self._landscape, self.minima, Relaxed(self._landscape)
        free = yield from local_minimize(relaxed, points[rows[:, OBJECTIVE].argmin()])
        found = yield from local_minimize(landscape, free.point, hessian=free.hessian, known=minima.found)
        minima.keep(found)
        if found.rank[0] > 0 or improves(free, found, minima.tolerance) or not free.smooth:
            return False
        inner = GlobalSearch(relaxed, self._plan, self._rng)
        inner.minima.keep(free)
        inner.minima.samples, inner._point_cost = minima.samples, self._point_cost
        yield from inner._search_from(points, relaxed.stripped(rows), [])
        best, tolerance, ranked = inner.minima.best, inner.minima.tolerance, inner.minima.found
        equals = sum(not improves(best, minimum, tolerance) for minimum in ranked)
        yield from minima.descend(minimum.point for minimum in ranked[: equals + 2] if minimum is not free)
        return not improves(best, minima.best, tolerance)

    def _search_from(self, points: Matrix, rows: Matrix, guesses: list[Vector]) -> Task[None]:
        """Descend from the most promising samples, and go on to dearer stages while the minima differ."""
        landscape, breadth = self._landscape, self._plan.breadth
        starts = list(points[basin_order(points, rows)])
        if (trend := trend_minimum(points, rows[:, OBJECTIVE])) is not None:
            guesses = [*guesses, trend]
        least = round(2 * breadth) + landscape.profile.extra_starts * (landscape.size <= _FEW_VARIABLES)
        yield from self.minima.descend(guesses)
        yield from self.minima.descend(starts[:least])
        del starts[:least]
        most = breadth * min(6 + 2 * landscape.size, 16)
        while (
            starts
            and self.minima.descents < min(most, 3 * breadth * (self.minima.distinct_values - 1) + 1)
            and self._can_spend()
        ):
            yield from self.minima.descend(starts[:_BATCH])
            del starts[:_BATCH]
        if not self._plan.allowance:
            return
        if (
            self.minima.best.multipliers is not None
            and self.minima.best.multipliers[: landscape.constraints].any()
        ):
            yield from self.minima.descend(
                (yield from sacrifices(landscape, self.minima.best.point, self._rng))
            )
        yield from self._sweep()
        if self.minima.distinct_values > 1:
            yield from self._hop()

    def _sample(self) -> Task[tuple[Matrix, Matrix]]:
        landscape, profile = self._landscape, self._landscape.profile
        usual = profile.samples[0] + profile.samples[1] * landscape.size
        wanted = min(max(round(self._plan.breadth * usual), self._plan.samples), _MAX_SAMPLES)
        points = self._drawn(int(min(wanted, profile.trial_samples)))
        before = landscape.counter.count
        rows = yield from landscape.rows(points)
        self._point_cost = max((landscape.counter.count - before) / len(points), 1.0)
        affordable = int(_SAMPLING_SHARE * self._plan.allowance / self._point_cost)
        if (extra := min(wanted, affordable) - len(points)) > 0:
            more = self._drawn(extra)
            points, rows = np.vstack([points, more]), np.vstack([rows, (yield from landscape.rows(more))])
        for _ in range(3):  # a small defined region takes more samples to find
            if np.isfinite(rows[:, OBJECTIVE]).sum() > 2:
                break
            more = self._drawn(len(points))
            points, rows = np.vstack([points, more]), np.vstack([rows, (yield from landscape.rows(more))])
        self.minima.samples = rows[:, OBJECTIVE]
        return points, rows

    def _drawn(self, count: int) -> Matrix:
        points, steps = latin_hypercube(count, self._landscape.size, self._rng), self._landscape.steps
        return points if steps is None else np.where(steps, (points * steps).round() / steps, points)

    def _sweep(self) -> Task[None]:
        """Scan each variable's whole range through the best point, while that finds better basins."""
        landscape = self._landscape
        for sweeps in range(_MAX_SWEEPS):
            due = not sweeps and landscape.size <= _FEW_VARIABLES
            if landscape.equalities or not (due or self._can_spend(_SWEEP_COST * landscape.size)):
                return
            best, breadth = self.minima.best, self._plan.breadth
            scans = (best_along(landscape, best, axis, breadth, self._rng) for axis in range(landscape.size))
            moves = yield from together(scans, _AXES_AT_ONCE)
            better = [axis for axis, move in enumerate(moves) if improves(move, best, self.minima.tolerance)]
            if not better:
                return
            single, joint = best.point.copy(), best.point.copy()
            first = min(better, key=lambda axis: moves[axis].rank)
            single[first] = moves[first].point.item()
            joint[better] = [moves[axis].point.item() for axis in better]
            yield from self.minima.descend([single, joint] if len(better) > 1 else [single])

    def _hop(self) -> Task[None]:
        """Restart near the best minimum until that keeps failing."""
        failures, patience = 0, self._plan.breadth * min(1 + self._landscape.size, 9)
        while failures < patience and self._can_spend():
            best = self.minima.best
            yield from self.minima.descend(hop(best.point, self._rng) for _ in range(_BATCH))
            failures = 0 if improves(self.minima.best, best, self.minima.tolerance) else failures + _BATCH

    def _finish(self) -> Task[None]:
        """Locate the best minimum as exactly as can be, by CMA-ES if it lies on a kink."""
        landscape = self._landscape
        self.minima.keep((yield from refine_centrally(landscape, self.minima.best)))
        self.minima.keep((yield from refine_nonsmooth(landscape, self.minima.best)))
        if landscape.size > 1 and not landscape.equalities and self._plan.allowance:
            yield from self._evolve_closely()
            if not self.minima.best.smooth and not self._can_spend():
                self.minima.keep((yield from along_axes(landscape, self.minima.best)))

    def _evolve_closely(self) -> Task[None]:
        landscape = self._landscape
        for sigma in (1e-2, 1e-3, 1e-2):
            best = self.minima.best
            if best.smooth or best.rank[0] == math.inf:
                return
            found = yield from evolve(
                landscape,
                best.point,
                self._rng,
                sigma=sigma,
                final_sigma=10 * landscape.profile.resolution,
                allowance=self._plan.allowance / 2,
            )
            self.minima.keep(found)
            if not improves(found, best, self.minima.clear_gap):
                return
            yield from self.minima.descend([found.point])

    def _can_spend(self, points: float = 0.0) -> bool:
        return self._landscape.counter.count + points * self._point_cost < self._limit

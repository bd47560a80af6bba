"""Global search of one landscape. It spends little while local searches agree, and more once they differ."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.landscape import (
    OBJECTIVE,
    VIOLATION,
    Axis,
    Landscape,
    Minimum,
    Relaxed,
    is_same,
    order_of,
    rank_of,
)
from bilevel_core.algorithms.auto.line import Scan
from bilevel_core.algorithms.auto.local import centre, evolve, improves, settle, sharpen, suits_bracketing
from bilevel_core.algorithms.auto.starts import basin_order, hop, latin_hypercube, trend_minimum
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Matrix, Rng, Vector

_SAME_VALUE = 1e-8
_WAVE = 3
_MAX_SAMPLES = 2000
_AXES_AT_ONCE = 50
_MAX_SWEEPS = 6
_SWEEP_COST = 30


@dataclass(frozen=True)
class Plan:
    """How hard to look."""

    breadth: float
    """Multiplies the numbers of samples, starts and hops."""
    allowance: float = 0.0
    """Evaluations after which no optional stage begins. With none, the search is a quick survey."""
    samples: int = 0
    """The least number of samples."""


class Explorer:
    """Collects the local minima of a landscape in `minima`, best first."""

    def __init__(self, landscape: Landscape, plan: Plan, rng: Rng) -> None:
        self._landscape, self._plan, self._rng = landscape, plan, rng
        self._limit = landscape.meter.count + plan.allowance
        self.minima: list[Minimum] = []
        self._dips = 0
        self._samples = np.empty(0)
        self._descents = 0
        self._price = 1.0

    @property
    def scale(self) -> float:
        """How far a fairly good random point lies from the best value."""
        gaps = np.sort(np.abs(self._samples - self.minima[0].rank[1])) if self.minima else self._samples[:0]
        gaps = gaps[(gaps > 0) & (gaps < math.inf)]
        return float(gaps[len(gaps) // 4]) if len(gaps) else 0.0

    @property
    def several(self) -> bool:
        """Whether local searches have ended at different values, other than by stopping just short."""
        best, tolerance = self.minima[0], 100 * self._tolerance()
        return any(
            improves(best, other, tolerance)
            and (other.smooth or np.abs(other.point - best.point).max() > 0.02)
            for other in self.minima
        )

    @property
    def has_rivals(self) -> bool:
        """Whether some of those were true local minima, not searches that stalled or stayed infeasible."""
        tolerance, on_line = 100 * self._tolerance(), self._landscape.size == 1
        return self._dips > 1 or any(
            other.rank[0] == 0
            and (on_line or other.smooth or other.dropped)
            and improves(self.minima[0], other, tolerance)
            for other in self.minima
        )

    def run(self, known: Iterable[Minimum] = (), hints: Iterable[Vector] = ()) -> Task[None]:
        """Search from scratch, besides the minima already `known` and from the `hints` as well."""
        for minimum in known:
            self._keep(minimum)
        if self._landscape.size == 1:
            yield from self._scan_line()
            yield from self._descend(hints)
        else:
            yield from self._search_box(list(hints))
        yield from self._finish()

    def _scan_line(self) -> Task[None]:
        line, breadth = self._landscape, self._plan.breadth
        scan = Scan(
            line,
            max(round(12 * breadth), self._plan.samples // 2),
            finest=1 / ((120 if line.nested else 200) * breadth),
        )
        yield from scan.run(self._rng, self.minima)
        self._samples = scan.first_rows[:, OBJECTIVE]
        dips = scan.dips()
        if line.nested:  # its lesser dips are not refined, so they will be missing from the minima
            self._dips = sum(scan.rows[index, VIOLATION] == 0 and not hopeful for index, hopeful in dips) + 1
        # A follower's lesser minima are worth knowing too: at the next x one of them may be the best.
        chosen = [index for index, hopeful in dips if hopeful or not line.nested][: round(2 + 2 * breadth)]
        settled = {minimum.point.item() for minimum in self.minima}
        chosen = [index for index in chosen if scan.places[index] not in settled]
        if suits_bracketing(line):
            for minimum in (yield from together(scan.bracket(index) for index in chosen)):
                self._keep(minimum)
        else:
            yield from self._descend(scan.places[index : index + 1] for index in chosen)
        if not self.minima:
            self._keep(Minimum(scan.places[:1], scan.rows[0], smooth=False))

    def _search_box(self, hints: list[Vector]) -> Task[None]:
        points, rows = yield from self._sample()
        if not (self._landscape.constraints and (yield from self._search_freely(points, rows))):
            yield from self._search_from(points, rows, hints)

    def _search_freely(self, points: Matrix, rows: Matrix) -> Task[bool]:
        """Search without the constraints, which can wall a search in. Tell whether the winner meets them."""
        landscape, relaxed = self._landscape, Relaxed(self._landscape)
        free = yield from settle(relaxed, points[rows[:, OBJECTIVE].argmin()])
        found = yield from settle(landscape, free.point, hessian=free.hessian, known=self.minima)
        self._keep(found)
        if found.rank[0] > 0 or improves(free, found, self._tolerance()) or not free.smooth:
            return False
        inner = Explorer(relaxed, self._plan, self._rng)
        inner.minima, inner._samples, inner._price = [free], self._samples, self._price
        yield from inner._search_from(points, relaxed.stripped(rows), [])
        tolerance = inner._tolerance()
        equals = [minimum for minimum in inner.minima if not improves(inner.minima[0], minimum, tolerance)]
        yield from self._descend(
            m.point for m in [*equals, *inner.minima[len(equals) :][:2]] if m is not free
        )
        return not improves(inner.minima[0], self.minima[0], tolerance)

    def _search_from(self, points: Matrix, rows: Matrix, hints: list[Vector]) -> Task[None]:
        landscape, breadth = self._landscape, self._plan.breadth
        starts = list(points[basin_order(points, rows)])
        if (trend := trend_minimum(points, rows[:, OBJECTIVE], surplus=1.5)) is not None:
            hints = [*hints, trend]
        least = round(2 * breadth) + (2 if landscape.nested and landscape.size <= 4 else 0)
        yield from self._descend(hints)
        yield from self._descend(starts[:least])
        del starts[:least]
        most = breadth * min(6 + 2 * landscape.size, 16)
        while (
            starts
            and self._descents < min(most, 3 * breadth * (self._levels() - 1) + 1)
            and self._can_spend()
        ):
            yield from self._descend(starts[:_WAVE])
            del starts[:_WAVE]
        if not self._plan.allowance:
            return
        rugged = self._levels() > max(3, self._descents / 2)
        if rugged and not landscape.equalities and self._can_spend(300 * landscape.size):
            yield from self._evolve_widely()
        yield from self._sweep()
        if self._levels() > 1:
            yield from self._hop()
            yield from self._follow_funnel()

    def _sample(self) -> Task[tuple[Matrix, Matrix]]:
        landscape = self._landscape
        wanted = round(
            self._plan.breadth * (8 * landscape.size if landscape.nested else 10 + 6 * landscape.size)
        )
        wanted = min(max(wanted, self._plan.samples), _MAX_SAMPLES)
        points = latin_hypercube(min(wanted, 12) if landscape.nested else wanted, landscape.size, self._rng)
        before = landscape.meter.count
        rows = yield from landscape.rows(points)
        self._price = max((landscape.meter.count - before) / len(points), 1.0)
        if (extra := min(wanted, int(0.15 * self._plan.allowance / self._price)) - len(points)) > 0:
            more = latin_hypercube(extra, landscape.size, self._rng)
            points, rows = np.vstack([points, more]), np.vstack([rows, (yield from landscape.rows(more))])
        for _ in range(3):  # a small defined region takes more samples to find
            if np.isfinite(rows[:, OBJECTIVE]).sum() > 2:
                break
            more = latin_hypercube(len(points), landscape.size, self._rng)
            points, rows = np.vstack([points, more]), np.vstack([rows, (yield from landscape.rows(more))])
        self._samples = rows[:, OBJECTIVE]
        return points, rows

    def _evolve_widely(self) -> Task[None]:
        found = yield from evolve(
            self._landscape,
            self.minima[0].point,
            self._rng,
            sigma=0.25,
            final_sigma=3e-3,
            allowance=(self._limit - self._landscape.meter.count) / 2,
            crowd=round(3 * self._plan.breadth),
        )
        yield from self._descend([found.point])

    def _sweep(self) -> Task[None]:
        """Scan each variable's whole range through the best point, while that finds better basins."""
        landscape = self._landscape
        for _ in range(_MAX_SWEEPS):
            if landscape.equalities or not self._can_spend(_SWEEP_COST * landscape.size):
                return
            best = self.minima[0]
            moves = yield from together(
                (self._best_along(best, variable) for variable in range(landscape.size)), _AXES_AT_ONCE
            )
            better = [
                variable for variable, move in enumerate(moves) if improves(move, best, self._tolerance())
            ]
            if not better:
                return
            single, joint = best.point.copy(), best.point.copy()
            first = min(better, key=lambda variable: moves[variable].rank)
            single[first] = moves[first].point.item()
            joint[better] = [moves[variable].point.item() for variable in better]
            yield from self._descend([single, joint] if len(better) > 1 else [single])

    def _best_along(self, best: Minimum, variable: int) -> Task[Minimum]:
        axis = Axis(self._landscape, best.point, variable)
        here = Minimum(best.point[variable : variable + 1], best.row)
        scan = Scan(axis, round(6 * self._plan.breadth), finest=1 / (30 if axis.nested else 200))
        yield from scan.run(self._rng, [here])
        rivals = [index for index, hopeful in scan.dips() if hopeful and scan.places[index] != here.point[0]]
        if rivals and not axis.constraints:
            found = yield from together(scan.bracket(index) for index in rivals[:2])
            return min(found, key=lambda minimum: minimum.rank)
        index = order_of(scan.rows)[0]
        return Minimum(scan.places[index : index + 1], scan.rows[index])

    def _hop(self) -> Task[None]:
        """Restart near the best minimum until that keeps failing."""
        failures, patience = 0, self._plan.breadth * min(1 + self._landscape.size, 9)
        while failures < patience and self._can_spend():
            best = self.minima[0]
            yield from self._descend(hop(best.point, self._rng) for _ in range(_WAVE))
            failures = 0 if improves(self.minima[0], best, self._tolerance()) else failures + _WAVE

    def _follow_funnel(self) -> Task[None]:
        """Local minima lie below the ripples, so their own trend points further down than that of samples."""
        for _ in range(_MAX_SWEEPS):
            best, feasible = self.minima[0], [minimum for minimum in self.minima if minimum.rank[0] == 0]
            if self._levels() < 4 or not feasible or not self._can_spend():
                return
            points, values = np.array([m.point for m in feasible]), np.array([m.rank[1] for m in feasible])
            near = 3 * self._landscape.size + 4
            trends = [
                trend_minimum(points, values, surplus=1.1),
                trend_minimum(points[:near], values[:near], surplus=1.0, round_bowl=True),
            ]
            yield from self._descend([points[:4].mean(axis=0), *(t for t in trends if t is not None)])
            if not improves(self.minima[0], best, self._tolerance()):
                return

    def _finish(self) -> Task[None]:
        landscape = self._landscape
        self._keep((yield from centre(landscape, self.minima[0])))
        self._keep((yield from sharpen(landscape, self.minima[0])))
        if landscape.size == 1 or landscape.equalities or not self._plan.allowance:
            return
        for sigma in (1e-2, 1e-3, 1e-2):
            best = self.minima[0]
            if best.smooth or best.rank[0] == math.inf:
                return
            found = yield from evolve(
                landscape,
                best.point,
                self._rng,
                sigma=sigma,
                final_sigma=1e-8 if landscape.nested else 1e-10,
                allowance=self._plan.allowance / 2,
            )
            self._keep(found)
            if not improves(found, best, 100 * self._tolerance()):
                return
            yield from self._descend([found.point])

    def _descend(self, starts: Iterable[Vector]) -> Task[None]:
        yield from together(self._descend_one(start) for start in list(starts))

    def _descend_one(self, start: Vector) -> Task[None]:
        self._descents += 1
        self._keep((yield from settle(self._landscape, start, known=self.minima)))

    def _keep(self, minimum: Minimum) -> None:
        for index, other in enumerate(self.minima):
            if is_same(other, minimum):
                noise = 8 * self._landscape.noise(other.rank[1])
                if rank_of(minimum.row) >= (other.rank[0], other.rank[1] - noise):
                    return
                del self.minima[index]
                break
        self.minima.append(minimum)
        self.minima.sort(key=lambda kept: kept.rank)

    def _levels(self) -> int:
        """How many different values the minima have."""
        tolerance = 100 * self._tolerance()
        return 1 + sum(improves(a, b, tolerance) for a, b in zip(self.minima, self.minima[1:], strict=False))

    def _tolerance(self) -> float:
        return _SAME_VALUE * self.scale + 8 * self._landscape.noise(self.minima[0].rank[1])

    def _can_spend(self, points: float = 0.0) -> bool:
        return self._landscape.meter.count + points * self._price < self._limit

"""Global search in one variable, by a grid that is refined wherever it could hide a better point."""

import math

import numpy as np

from bilevel_core.algorithms.auto.searches.bracket import Bracket
from bilevel_core.algorithms.auto.searches.landscape import Landscape, Section
from bilevel_core.algorithms.auto.searches.local import suits_bracketing
from bilevel_core.algorithms.auto.searches.minima import Minima
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, Minimum, order_of
from bilevel_core.algorithms.auto.tasks import Task, together
from bilevel_core.arrays import Mask, Matrix, Rng, Vector

_MAX_SCAN_GROWTH = 16  # times the first grid's points; more resolve narrower dips
_PLATEAU_TOLERANCE = 1e-7  # of F; less takes a reply's error for a slope
_WIDE_PLATEAU = 0.5  # share of the range from which a plateau's ends are traced


def search_line(
    line: Landscape, minima: Minima, breadth: float, samples: int, all_dips: bool, rng: Rng
) -> Task[None]:
    """Scan the whole range, and add the minima of its best dips."""
    finest = 1 / (line.profile.scan_intervals * breadth)
    scan = Scan(line, max(round(12 * breadth), samples // 2), finest)
    yield from scan.run(rng, minima.found)
    minima.samples = scan.first_rows[:, OBJECTIVE]
    dips = scan.dips()
    minima.scanned = scan.rows
    chosen = [index for index, promising in dips if promising or all_dips][: round(2 + 2 * breadth)]
    known = {minimum.point.item() for minimum in minima.found}
    chosen = [index for index in chosen if scan.places[index] not in known]
    if suits_bracketing(line):
        for minimum in (yield from together(scan.bracket(index) for index in chosen)):
            minima.keep(minimum)
    else:
        yield from minima.descend(scan.places[index : index + 1] for index in chosen)
    if not minima.found:
        minima.keep(Minimum(scan.places[:1], scan.rows[0], smooth=False))


def best_along(landscape: Landscape, best: Minimum, variable: int, breadth: float, rng: Rng) -> Task[Minimum]:
    """The best value of one variable, with the others as in `best`."""
    axis = Section(landscape, best.point, [variable])
    here = Minimum(best.point[variable : variable + 1], best.row)
    scan = Scan(axis, round(6 * breadth), finest=1 / axis.profile.sweep_intervals)
    yield from scan.run(rng, [here])
    others = [index for index, promising in scan.dips() if promising and scan.places[index] != here.point[0]]
    if others and not axis.constraints and axis.deviations is None:
        found = yield from together(scan.bracket(index) for index in others[:2])
        return min(found, key=lambda minimum: minimum.rank)
    index = order_of(scan.rows)[0]
    return Minimum(scan.places[index : index + 1], scan.rows[index])


class Scan:
    """Samples the whole range, then halves every interval whose curvature could hide a better point."""

    places: Vector
    rows: Matrix
    first_rows: Matrix
    """The values on the first, even grid."""

    def __init__(self, line: Landscape, count: int, finest: float) -> None:
        self._line, self._count, self._finest = line, count, finest

    def run(self, rng: Rng, known: list[Minimum]) -> Task[None]:
        grid = (np.arange(self._count) + rng.uniform(0.2, 0.8, self._count)) / self._count
        self.places = np.concatenate([[0.0], grid, [1.0]])
        self.rows = self.first_rows = yield from self._in_waves()
        if known:
            self._insert(np.array([m.point[0] for m in known]), np.array([m.row for m in known]))
        self._promising = self._promising_intervals()
        while len(self.places) < _MAX_SCAN_GROWTH * self._count:
            widths = self.places[1:] - self.places[:-1]
            split = self._promising & (widths > self._finest)
            if (coarse := widths > self._line.profile.finest_beside_plateau).any():
                split |= self._beside_plateau() & coarse
            if not split.any():
                break
            middles = (self.places[:-1][split] + self.places[1:][split]) / 2
            self._insert(middles, (yield from self._line.rows(middles[:, None])))
            self._promising = self._promising_intervals()

    def dips(self) -> list[tuple[int, bool]]:
        """Points no worse than their neighbours, best first, and whether each could hide the optimum."""
        ranks = list(zip(self.rows[:, VIOLATION].tolist(), self.rows[:, OBJECTIVE].tolist(), strict=True))
        padded = [(math.inf, math.inf), *ranks, (math.inf, math.inf)]
        promising = [False, *self._promising.tolist(), False]
        found: list[tuple[int, bool]] = []
        for index in order_of(self.rows).tolist():
            sides = padded[index], padded[index + 2]
            if ranks[index] <= min(sides) and ranks[index] < max(sides):
                found.append((index, promising[index] or promising[index + 1] or not found))
        return found

    def bracket(self, index: int) -> Task[Minimum]:
        bracket = Bracket(self._line)
        around = [at for at in (index, index - 1, index + 1) if 0 <= at < len(self.places)]
        bracket.add(self.places[around].tolist(), self.rows[around])
        return bracket.close()

    def _in_waves(self) -> Task[Matrix]:
        indices = np.arange(len(self.places))
        waves, rows = [indices[wave] for wave in self._line.profile.scan_waves], []
        for wave in waves:
            rows.append((yield from self._line.rows(self.places[wave, None])))
        return np.concatenate(rows)[np.argsort(np.concatenate(waves))]

    def _insert(self, places: Vector, rows: Matrix) -> None:
        self.places, first = np.unique(np.concatenate([self.places, places]), return_index=True)
        self.rows = np.concatenate([self.rows, rows])[first]

    def _promising_intervals(self) -> Mask:
        """Per interval: could it hold a feasible point that beats the best so far?"""
        objective, violation = self.rows[:, OBJECTIVE], self.rows[:, VIOLATION]
        least = float(violation.min())
        if least == math.inf:
            return np.ones(len(self.places) - 1, dtype=bool)
        if least > 0:
            return self._lower_bound(violation) < least
        feasible = violation == 0
        best = objective[feasible].min()
        promising: Mask = self._lower_bound(objective) < best - 8 * self._line.noise(best)
        if not feasible.all():
            defined = violation < math.inf
            promising &= feasible[:-1] | feasible[1:] | (self._lower_bound(violation) <= 0)
            # Nothing predicts the values beside an undefined stretch, so its edges are always traced.
            promising |= (defined[:-1] != defined[1:]) & (feasible[:-1] | feasible[1:])
        return promising

    def _beside_plateau(self) -> Mask:
        """Per interval: does it end a flat stretch that is the best so far?

        In a wide box the reply is often constant for most x, and F is least just before that stretch.
        """
        best = self.rows.item(order_of(self.rows)[0], OBJECTIVE)
        ceiling = best + _PLATEAU_TOLERANCE * abs(best)
        flat = (self.rows[:, VIOLATION] == 0) & (self.rows[:, OBJECTIVE] <= ceiling)
        if np.count_nonzero(flat) < 2:
            return np.zeros(len(flat) - 1, dtype=bool)
        stretch = (self.places[1:] - self.places[:-1])[flat[1:] & flat[:-1]].sum()
        ends: Mask = (flat[1:] != flat[:-1]) & (stretch > _WIDE_PLATEAU)
        return ends

    def _lower_bound(self, values: Vector) -> Vector:
        """How low each interval could reach, at several times the curvature seen at its ends."""
        widths = self.places[1:] - self.places[:-1]
        slopes = (values[1:] - values[:-1]) / widths
        curvatures = np.zeros(len(values))
        curvatures[1:-1] = np.abs(slopes[1:] - slopes[:-1]) / (widths[1:] + widths[:-1])
        curvatures[~np.isfinite(curvatures)] = 0.0
        sag = 2 * np.maximum(curvatures[:-1], curvatures[1:]) * widths**2
        bound: Vector = np.minimum(values[:-1], values[1:]) - sag
        return bound

"""Local search in one variable. It only compares points, so kinks, jumps and gaps do it no harm."""

import math
from bisect import bisect_left, insort

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, Minimum, Rank
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Matrix, Vector

_GOLDEN = (3 - math.sqrt(5)) / 2
_PARABOLA_SPACING = 4e-6  # closer points give a parabola of rounding errors, wider ones a biased one
_SHARE_OF_GAP = 1e-3  # of the distance to a bound: the spacing beside one
_FINEST_SPACING = 1e-9  # of a parabola beside a bound; a closer minimum is on the bound
_FIRST_STRIDE = 0.05  # longer brackets a far minimum sooner, and may skip a near one
_MAX_STEPS = 120  # enough for golden sections alone
_UNCHECKED_KINK_STEPS = 6  # after these, steps to a kink must shrink as parabolic ones do


class Bracket:
    """Closes in on one minimum by parabolas and golden sections, as Brent's method does."""

    def __init__(self, line: Landscape) -> None:
        self._line = line
        self._places: list[float] = []
        self._ranks: dict[float, Rank] = {}
        self._rows: dict[float, tuple[Matrix, int]] = {}
        self._best_first: list[tuple[Rank, int, float]] = []
        self._moves = [math.inf, math.inf]
        """The last two. A model is trusted while its move is under half of the one before last."""
        self._kink_steps = 0

    def add(self, places: list[float], rows: Matrix) -> None:
        """Take in evaluated points. Among equals, the earliest stays the best."""
        for index, place in enumerate(places):  # this is the innermost loop, so no row is sliced out yet
            if place not in self._ranks:
                rank = rows.item(index, VIOLATION), rows.item(index, OBJECTIVE)
                self._ranks[place], self._rows[place] = rank, (rows, index)
                insort(self._places, place)
                insort(self._best_first, (rank, len(self._places), place))

    def visit(self, places: list[float]) -> Task[None]:
        places = [0.0 if place < 0 else 1.0 if place > 1 else place for place in places]
        self.add(places, (yield from self._line.rows(np.array(places)[:, None])))

    def close(self) -> Task[Minimum]:
        yield from self._narrow(_PARABOLA_SPACING)
        # In a wide box, a minimum close to a bound is as a rule narrow, and a wide parabola misses it.
        best = self._best_first[0][2]
        if _FINEST_SPACING < (spacing := _SHARE_OF_GAP * min(best, 1 - best)) < _PARABOLA_SPACING:
            yield from self._narrow(spacing)
        low, best, high = self._around_best()
        if low is None or high is None:
            return self._at_bound(best, high if low is None else low)
        ranks = self._ranks
        if ranks[low][0] == ranks[best][0] == ranks[high][0] == 0:
            value = ranks[best][1]
            depth, noise = (ranks[low][1] + ranks[high][1]) / 2 - value, self._line.noise(value)
            vertex, gain = self._parabola(best, low, high)
            if depth <= 4 * noise or vertex is None:
                return self._minimum(best, smooth=True)
            yield from self.visit([vertex])
            violation, found = ranks[vertex]
            trust = self._line.profile.parabola_error
            foreseen = violation == 0 and abs(value - gain - found) <= trust * depth + 4 * noise
            if foreseen and not self._rises_linearly(low, best, high):
                return self._minimum(vertex, smooth=True)
        yield from self._narrow(self._line.profile.resolution)
        return self._minimum(self._best_first[0][2], smooth=False)

    def _rises_linearly(self, low: float, best: float, high: float) -> bool:
        """A kink can fit a parabola by luck, but its sides are no steeper further out."""
        value = self._ranks[best][1]

        def slope(place: float) -> float:
            return (self._ranks[place][1] - value) / abs(place - best)

        further = [place for place in self._places if 4 * (high - low) < abs(place - best) < 1e-2]
        return bool(further) and max(map(slope, further)) < 2 * (slope(low) + slope(high))

    def _around_best(self) -> tuple[float | None, float, float | None]:
        places, best = self._places, self._best_first[0][2]
        index = bisect_left(places, best)
        return places[index - 1] if index else None, best, places[index + 1] if best < places[-1] else None

    def _narrow(self, spacing: float) -> Task[None]:
        """Until the best point has a neighbour or a bound close by on either side."""
        for _ in range(_MAX_STEPS):
            low, best, high = self._around_best()
            sides = []
            if best > 0 and (low is None or best - low > 2.5 * spacing):
                sides.append(best - spacing)
            if best < 1 and (high is None or high - best > 2.5 * spacing):
                sides.append(best + spacing)
            if not sides or self._best_first[0][0][0] == math.inf:
                return
            if low is not None and high is not None:
                if self._is_flat(low, best, high):
                    return
                place = self._place_within(low, best, high)
            else:
                place = self._place_beyond(best, high if low is None else low)
            yield from self.visit([place] if abs(place - best) > spacing else sides)

    def _is_flat(self, low: float, best: float, high: float) -> bool:
        violation, value = self._ranks[best]
        ceiling = violation, value + self._line.noise(value)
        if high - low < _PARABOLA_SPACING:  # closer in, a solve's error takes over
            ceiling = max(
                ceiling, (violation, value + self._line.profile.solve_error * min(abs(value), 30.0))
            )
        return self._ranks[low] <= ceiling and self._ranks[high] <= ceiling and high - low < 1e-4

    def _place_within(self, low: float, best: float, high: float) -> float:
        vertex = self._kink(best)
        if vertex is None:
            vertex, _ = self._parabola(best, self._best_first[1][2], self._best_first[2][2])
        elif abs(vertex - best) < self._moves[0] / 2 or self._kink_steps < _UNCHECKED_KINK_STEPS:
            self._kink_steps += 1
            self._moves = [self._moves[1], abs(vertex - best)]
            return vertex
        if vertex is not None and low < vertex < high and abs(vertex - best) < self._moves[0] / 2:
            self._moves = [self._moves[1], abs(vertex - best)]
            return vertex
        rank = self._ranks[best]
        if rank == self._best_first[2][0] and rank in (self._ranks[low], self._ranks[high]):
            return best  # three equal values: a plateau
        wider = high - best if high - best > best - low else low - best
        self._moves = [self._moves[1], abs(wider)]
        return best + _GOLDEN * wider

    def _kink(self, best: float) -> float | None:
        """Where the two sides of a kink meet, if the best point continues one of them in a straight line."""
        index = bisect_left(self._places, best)
        places = self._places[index - 2 : index + 3]
        if index < 2 or len(places) < 5 or any(self._ranks[place][0] for place in places):
            return None
        values = [self._ranks[place][1] for place in places]
        slopes = [(values[at + 1] - values[at]) / (places[at + 1] - places[at]) for at in range(4)]
        for near, far, other, anchor in ((1, 0, 3, 3), (2, 3, 0, 1)):
            collinear = abs(slopes[near] - slopes[far]) < 0.02 * abs(slopes[near])
            if collinear and slopes[near] * slopes[other] < 0:
                gap = places[anchor] - best
                move = (values[anchor] - values[2] - slopes[other] * gap) / (slopes[near] - slopes[other])
                if -1e-3 < move / gap < 1:
                    return best + move
        return None

    def _place_beyond(self, best: float, neighbour: float | None) -> float:
        if neighbour is None or best in (0.0, 1.0):
            return best
        gap = best - neighbour
        stride = math.copysign(max(3 * abs(gap), _FIRST_STRIDE), gap)
        if len(self._best_first) > 2:
            vertex, _ = self._parabola(best, self._best_first[1][2], self._best_first[2][2])
            if vertex is not None:
                # Past the first few steps the parabolas are creeping, so overshoot to get a bracket.
                reach = (vertex - best) / stride * (1 if len(self._best_first) < 7 else 3)
                return best + stride * min(reach, 1.0) if reach > 0 else best
        return best + stride

    def _parabola(self, best: float, second: float, third: float) -> tuple[float | None, float]:
        """The lowest point of the parabola through three points, and how far it lies below the first."""
        a, b, c = self._ranks[best], self._ranks[second], self._ranks[third]
        if not a[0] == b[0] == c[0] == 0:
            return None, 0.0
        near, far = (b[1] - a[1]) / (second - best), (c[1] - a[1]) / (third - best)
        curvature = (far - near) / (third - second)
        if not 0 < curvature < math.inf:
            return None, 0.0
        move = (second - best - near / curvature) / 2
        return min(max(best + move, 0.0), 1.0), curvature * move * move

    def _at_bound(self, best: float, neighbour: float | None) -> Minimum:
        minimum = self._minimum(best, smooth=True)
        if neighbour is not None and self._ranks[neighbour][0] == 0 and not self._line.constraints:
            slope = (self._ranks[neighbour][1] - self._ranks[best][1]) / abs(neighbour - best)
            minimum.multipliers = np.array([slope * (1 - best), slope * best])
        return minimum

    def _minimum(self, place: float, smooth: bool) -> Minimum:
        rows, index = self._rows[place]
        return Minimum(np.array([place]), rows[index], smooth)


def bracket_from(line: Landscape, start: float, row: Vector | None = None) -> Task[Minimum]:
    bracket = Bracket(line)
    places = [start, start - _PARABOLA_SPACING, start + _PARABOLA_SPACING]
    if row is not None:
        bracket.add([places.pop(0)], row[None])
    yield from bracket.visit(places)
    return (yield from bracket.close())

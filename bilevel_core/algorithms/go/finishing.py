"""Our last step for a bilevel group: exact replies, and a line search if the leader has one variable."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bilevel_core.algorithms.go.many_optima import leaders_favourite, slide_towards_leader, ties
from bilevel_core.algorithms.go.one_level import spread_starts
from bilevel_core.algorithms.go.subproblem import SubProblem
from bilevel_core.arrays import Rng, Vector
from bilevel_core.follower.pairs import paired
from bilevel_core.search.base import clip, from_unit, widths
from bilevel_core.search.convergence import unchanged
from bilevel_core.search.sqp import polish, sqp
from bilevel_core.values import Pair

_FRESH_STARTS = 3
_SCAN_POINTS = 7
_SHORTEST_STEP = 1e-5


class Finisher:
    def __init__(self, box: SubProblem, optimistic: bool, rng: Rng) -> None:
        self._box, self._optimistic, self._rng = box, optimistic, rng
        self.ties_matter = False
        """The follower was seen to have optima that are not equally good for the leader."""

    def confirmed(self, x: Vector, y: Vector) -> Pair:
        """The pair of x and the best reply that SQP finds, from y and from fresh starts."""
        box, bounds, follower = self._box, self._box.lower_bounds, partial(self._box.lower, x)
        starts = spread_starts(follower, bounds, _FRESH_STARTS, self._rng)
        elsewhere = min((sqp(follower, start, bounds) for start in starts), key=lambda end: end.rank)
        replies = sorted(
            (polish(follower, start, bounds) for start in (y, elsewhere.point)), key=lambda r: r.rank
        )
        pair = paired(box, x, replies[0])
        if ties(box, x, replies[1], replies[0]):
            other = paired(box, x, replies[1])
            apart = np.abs(other.y - pair.y) > 1e-3 * widths(bounds)
            self.ties_matter |= self._optimistic and bool(apart.any()) and not unchanged(pair.F, other.F)
            pair = min(pair, other, key=lambda pair: pair.rank)
        if self.ties_matter or pair.violation:  # G may hold at another of the follower's optima
            pair = paired(box, x, leaders_favourite(box, x, [*replies, slide_towards_leader(box, x, y)]))
        return pair

    def along_one_variable(self, best: Pair) -> Iterator[Pair]:
        """Scan the leader's range, then halve a step around the best x. Yields ever better pairs."""
        bounds = self._box.upper_bounds
        places = (np.arange(_SCAN_POINTS) + self._rng.random()) / _SCAN_POINTS
        choices = from_unit(np.r_[0.0, places, 1.0][:, None], bounds)
        for rival in sorted((self._local(x, best.y) for x in choices), key=lambda pair: pair.rank):
            if rival.rank < best.rank and (rival := self.confirmed(rival.x, rival.y)).rank < best.rank:
                best = rival
                yield best
        end = self._narrowed(best, careful=False)
        found = best if end is best else self.confirmed(end.x, end.y)
        if not all(map(unchanged, end.rank, found.rank)):  # a local reply misled the search
            found = self._narrowed(min(best, found, key=lambda pair: pair.rank), careful=True)
        if found.rank < best.rank:
            yield found

    def _narrowed(self, best: Pair, careful: bool) -> Pair:
        """Try a step either way, and halve it. If `careful`, each move's reply is confirmed first."""
        bounds = self._box.upper_bounds
        step = 1 / _SCAN_POINTS
        while abs(step) > _SHORTEST_STEP:
            for move in (step, -step):
                x = clip(best.x + move * widths(bounds), bounds)
                trial = best if x[0] == best.x[0] else self._local(x, best.y)
                if careful and trial.rank < best.rank:
                    trial = self.confirmed(x, trial.y)
                if trial.rank < best.rank:
                    best, step = trial, move
                    break
            step /= 2
        return best

    def _local(self, x: Vector, start: Vector) -> Pair:
        box = self._box
        reply = polish(partial(box.lower, x), start, box.lower_bounds)
        if self.ties_matter:
            reply = leaders_favourite(box, x, [reply, slide_towards_leader(box, x, reply.point)])
        return paired(box, x, reply)

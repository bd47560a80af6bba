"""Looks among the follower's best replies for the one that a pessimistic leader must expect.

A search that raises F while f stays within a tolerance slides away from a unique reply. So every point
proposed is solved for f again, and what it may lose shrinks with the square of its distance.
"""

from collections.abc import Iterator

import numpy as np

from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.follower.gains import real_changes, rounding
from bilevel_core.follower_check.answer import View
from bilevel_core.follower_check.integers import is_enumerable, search_replies, settled
from bilevel_core.follower_check.lengths import REACH
from bilevel_core.follower_check.replies import MAX_SQP_VARIABLES
from bilevel_core.follower_check.separable import SeparableFit
from bilevel_core.follower_check.slack import as_strict_as, only_moving
from bilevel_core.search.base import clip
from bilevel_core.search.outward import window_around
from bilevel_core.search.sqp import polish
from bilevel_core.values import INEQUALITY_TOLERANCE, Objective, Values

BROKEN_BY_TIE = 1e-4
"""A tie may break the leader's constraints by this much, since a search places it only so exactly."""
_TIE = 1e-10  # of f's change nearby: more takes a toll just below indifference for a tie
_SAME = 4e-3  # of the way to a neighbour: a nearer reply is the given one
_NEARLY_TIED = 1e-4  # of f's change nearby: such a reply may tie once it is solved exactly
_FLOOR = 1e6  # times the gap that x's last digits explain: an f that changes by less is flat but for rounding
_WEIGHTS = 1e-2, 1e-4  # of the leader's harm beside f: more leaves the ties, and less stalls SLSQP
_FINEST_WEIGHT = 1e-7  # in a fit, whose solver resolves it
_ZOOMS = 1e-4, 1e-8  # of a window, to place a reply at a kink of f
_CONSTRAINTS = 12  # of the leader's, nearest to breaking first; each costs a search
_STARTS = 4  # tied replies from which a local search begins


class Ties:
    """The replies of one follower that are as good as `best`."""

    def __init__(self, view: View, best: Vector) -> None:
        self.view, self._lengths, self._free = view, view.lengths, ~view.lengths.whole
        self._follower = as_strict_as(view.replies, view.y)
        self._f, self._best = settled(self._follower, best, view.lengths)
        self._steps, self._nearby = view.lengths.steps(self._best), view.lengths.neighbours(self._best)
        self._nearby = np.vstack([self._best, self._nearby])
        changes = real_changes(self._follower(self._nearby).objective, self._f)
        ahead = view.y + self._steps
        aside = np.where(ahead <= view.lengths.bounds[:, 1], ahead, view.y - self._steps)
        self._change = max(
            float(np.quantile(changes, 0.25, method="lower")) if len(changes) else 0.0,
            _FLOOR * view.gap_within_precision(clip(aside, view.lengths.bounds)),
        )
        self._unit = max(self._change, rounding(self._f) / _TIE) if self._change else max(abs(self._f), 1.0)

    def hold(self, reply: Vector) -> bool:
        values = self._follower(reply[None])
        distance = min(float((np.abs(reply - self._best) / self._steps).max()), 1.0)
        allowed = _TIE * self._change * distance**2 + rounding(self._f)
        return bool(values.violation[0] == 0 and values.objective[0] - self._f <= allowed)

    def harmful(self, found: list[tuple[float, Vector]], rng: Rng) -> Iterator[Vector]:
        """Replies that may tie and harm the leader. `found` are the finalists of the search for the best."""
        yield self._best
        if is_enumerable(self._lengths):
            for harm in (self._breach, self._harm(0, 1.0)):
                yield from self._searched(self._among_ties(harm), rng)
            return
        starts = [y for f, y in found if f <= self._f + _NEARLY_TIED * self._unit]
        for column, unit in self._targets():
            harm = self._harm(column, unit)
            proposed = list(self._proposed(harm, starts, rng, is_global=column == 0))
            bar = harm(self._best[None]).objective[0] - 1e-6
            for point in self._distinct(proposed, harm, 2 * _STARTS):
                if harm(point[None]).objective[0] < bar:
                    yield self._solved_again(point)

    def _proposed(self, harm: Objective, starts: list[Vector], rng: Rng, is_global: bool) -> Iterator[Vector]:
        among_ties = self._among_ties(harm)
        if not self._free.any():
            yield from self._searched(among_ties, rng)
        elif is_global or not self._free.all():
            starts = starts + self._searched(self._weighted(harm, _WEIGHTS[-1]), rng)
        yield from starts
        for objective in (among_ties, self._weighted(harm, _FINEST_WEIGHT)):
            if (point := SeparableFit(objective, self._best, self._lengths, rng).minimum()) is not None:
                yield point
        for start in [self._best, *self._distinct(starts, harm, _STARTS - 1)] if self._free.any() else ():
            yield self._polished(among_ties, start)
            point = start
            for weight in _WEIGHTS:
                point = self._polished(self._weighted(harm, weight), point)
            yield self._polished(self._follower, point)

    def _searched(self, objective: Objective, rng: Rng) -> list[Vector]:
        lengths = self._lengths.within_reach_of(self._best)
        search = search_replies(objective, self._best, lengths, rng, thorough=False)
        return [y for _, y in sorted(search.finalists, key=lambda finalist: finalist[0])[:_STARTS]]

    def _distinct(self, points: list[Vector], harm: Objective, count: int) -> list[Vector]:
        """The most harmful of the points that nearly tie, without repeats."""
        if not points:
            return []
        stacked, kept = np.array(points), list[Vector]()
        nearly = self._follower(stacked).objective <= self._f + _WEIGHTS[0] * self._unit
        for row in np.argsort(harm(stacked).objective):
            if nearly[row] and all(
                (np.abs(points[row] - other) > 1e-9 * self._steps).any() for other in kept
            ):
                kept.append(points[row])
        return kept[:count]

    def _targets(self) -> list[tuple[int, float]]:
        """F and the constraints that y moves, as columns of `_outcomes`, each with its change nearby."""
        here, *others = self._outcomes(np.vstack([self._nearby, *self._lengths.window(self._best).T]))
        changes = np.nan_to_num(np.abs(np.array(others) - here), posinf=0.0)
        near, far = changes[:-2].max(axis=0, initial=0.0), changes.max(axis=0)
        units = np.where(near > 0, near, far)
        moved = 1 + np.flatnonzero(units[1:] > 0)
        nearest = moved[np.argsort(-here[moved] / units[moved])[:_CONSTRAINTS]]
        return [(int(column), float(units[column]) or 1.0) for column in (0, *nearest)]

    def _outcomes(self, points: Matrix) -> Matrix:
        values = self.view.leader(points)
        return np.hstack([values.columns(), -values.equalities])

    def _harm(self, column: int, unit: float) -> Objective:
        """One of the leader's outcomes, turned round so that a search makes it worse."""
        return lambda points: Values.of(-self._outcomes(points)[:, column] / unit)

    def _breach(self, points: Matrix) -> Values:
        return Values.of(-np.minimum(self.view.leader(points).violation, 1e30))

    def _among_ties(self, harm: Objective) -> Objective:
        def limited(points: Matrix) -> Values:
            values = self._follower(points)
            loss = (values.objective - self._f) / self._unit * (INEQUALITY_TOLERANCE / _TIE)
            return Values.of(harm(points).objective, np.column_stack([values.inequalities, loss]))

        return limited

    def _weighted(self, harm: Objective, weight: float) -> Objective:
        def summed(points: Matrix) -> Values:
            values = self._follower(points)
            loss = (values.objective - self._f) / self._unit
            return Values.of(loss + weight * harm(points).objective, values.inequalities)

        return summed

    def _polished(self, objective: Objective, start: Vector, zoom: float = 1.0) -> Vector:
        point, free = start.copy(), self._free
        if 0 < free.sum() <= MAX_SQP_VARIABLES:
            window = window_around(start, zoom * REACH * self._lengths.at(start), self._lengths.bounds)
            point[free] = polish(only_moving(objective, start, free), start[free], window[free]).point
        return point

    def _solved_again(self, point: Vector) -> Vector:
        _, point = settled(self._follower, point, self._lengths)
        for zoom in (1.0, *_ZOOMS) if self._free.any() else ():
            if self.hold(point):
                break
            _, point = settled(self._follower, self._polished(self._follower, point, zoom), self._lengths)
        return point


def worst_tie(ties: list[Ties], proposed: Matrix) -> Vector | None:
    """Of the replies that every follower ties at, the one that breaks the leader's constraints or has the
    worst F. Those that are all but the given reply do not count."""
    answer = ties[0].view.answer
    apart = (np.abs(proposed - answer.y) > _SAME * answer.y_lengths.steps(answer.y)).any(axis=1)
    if not apart.any():
        return None
    values = answer.joint.leader(replies := proposed[apart])
    breach = np.where(values.violation > BROKEN_BY_TIE, values.violation, 0.0)
    worst_first = replies[np.lexsort((-values.objective, -breach))]
    return next((y for y in worst_first if all(each.hold(y[each.view.columns]) for each in ties)), None)

"""The search for a better reply of a follower with integer variables.

Few assignments of the integers are all tried. Among many, a separable fit proposes one, and local searches
go on from there. Continuous variables are solved for each assignment.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from bilevel_core.arrays import Indices, Matrix, Rng, Vector
from bilevel_core.follower_check.lengths import REACH, Lengths, typical_change
from bilevel_core.follower_check.replies import MAX_SQP_VARIABLES, NEGLIGIBLE, ReplySearch
from bilevel_core.follower_check.separable import SeparableFit, integer_steps
from bilevel_core.follower_check.slack import as_strict_as, only_moving, without_slack
from bilevel_core.search.base import clip, uniform_points, widths
from bilevel_core.search.outward import FARTHEST, has_run_away, outward_sqp, window_around
from bilevel_core.values import Objective

# Each of these buys a surer verdict with time.
_ENUMERATED = 20_000  # assignments of a follower that has only integers
_TRIED = 60_000  # assignments in the local searches of such a follower
_CELLS = 6_000_000  # assignments times variables, which lowers that for a large one
_SOLVED = 1500  # assignments times (5 + continuous variables), each of which takes a local solve
_CALL = 80  # assignments that a smaller batch counts as, since a call has a cost of its own
_LIGHT = 8  # times fewer in a light search, and once an exact fit is solved
_BATCHES = 30  # into which the assignments are split at least, so that a descent takes several steps
_RESTARTS = 40
_FITS = 4
_FINALISTS = 24
_MULTIPLES = 2.0 ** np.arange(1, 41)
_SHORT_STEP = 6  # the longest that is combined with others at random


class _Tried(NamedTuple):
    rank: tuple[float, float]
    point: Vector


def is_enumerable(lengths: Lengths, most: float = _ENUMERATED) -> bool:
    """Whether a search evaluates every reply."""
    return bool(lengths.whole.all()) and _assignments(lengths) <= min(most, _ENUMERATED)


def _assignments(lengths: Lengths) -> float:
    low, high = lengths.bounds[lengths.whole].T
    return math.prod((np.floor(high) - np.ceil(low) + 1).tolist())


class IntegerSearch:
    """Looks for replies better than `given`. `finalists` holds the best feasible ones."""

    def __init__(
        self, follower: Objective, given: Vector, lengths: Lengths, rng: Rng, thorough: bool = True
    ) -> None:
        self._follower = as_strict_as(follower, given)
        self._given, self._lengths, self._rng, self._thorough = given, lengths, rng, thorough
        self._whole, self._free = lengths.whole, ~lengths.whole
        box = window_around(given, np.full(len(given), FARTHEST), lengths.bounds)
        rounded = np.column_stack([np.ceil(box[:, 0]), np.floor(box[:, 1])])
        self._box = np.where(self._whole[:, None], rounded, box)
        continuous = int(self._free.sum())
        allowance = _SOLVED // (5 + continuous) if continuous else min(_TRIED, _CELLS // len(given))
        self._left = max(allowance // (1 if thorough else _LIGHT), 2)
        self._batch = self._left // _BATCHES + 1
        self._seen: set[bytes] = set()
        self._best = _Tried((math.inf, math.inf), given)
        self.finalists: list[tuple[float, Vector]] = []

    def run(self) -> None:
        is_exact = False
        if is_enumerable(self._lengths) or _assignments(self._lengths) <= self._left:
            self._enumerate()
            if self._free.any():  # the fit solves a linear remainder where SLSQP may fail
                is_exact = self._fit()
        else:
            self._try(self._given[None])
            if is_exact := self._fit():
                self._left //= _LIGHT
            self._search_locally()
        if self._free.any():
            self._solve_continuous(self._given, self._thorough and not is_exact)
            if (self._best.point != self._given)[self._whole].any():
                self._solve_continuous(self._best.point, thorough=False)
            if self._lengths.above_noise is None:
                self._take_back_slack()

    def runs_away(self, reply: Vector, f: float, gain: float) -> bool:
        return bool(has_run_away(reply, self._given, self._lengths.bounds, FARTHEST / 2).any())

    def _enumerate(self) -> None:
        box = self._box[self._whole]
        offsets = np.zeros((1, 0))
        for count in widths(box) + 1:
            column = np.tile(np.arange(count), len(offsets))
            offsets = np.column_stack([offsets.repeat(int(count), axis=0), column])
        points = np.tile(self._given, (len(offsets), 1))
        points[:, self._whole] = box[:, 0] + offsets
        self._try(points)

    def _fit(self) -> bool:
        """Fit around the best point for as long as that leads to a better one. True if the fit is exact."""
        for _ in range(_FITS):
            if not np.isfinite((held := self._best).rank[0]):
                break
            fit = SeparableFit(self._follower, held.point, self._lengths, self._rng)
            if (point := fit.minimum()) is not None:
                self._try(point[None])
            if fit.is_exact or self._best is held:
                return fit.is_exact
        return False

    def _search_locally(self) -> None:
        """Descend from the best point, and then in turn from a sample of the box and from near the best."""
        self._descend(fitted := self._best)
        for restart in range(_RESTARTS):
            if self._left <= 0:
                break
            starts = self._jumps(self._best.point, 1, 5) if restart % 2 else self._sample()
            self._descend(self._try(starts))
        if self._best is not fitted:
            self._fit()

    def _descend(self, held: _Tried) -> None:
        earlier = held
        while self._left > 0:
            trials = map(self._try, self._unseen_neighbours(held.point))
            if (found := next((trial for trial in trials if trial.rank < held.rank), None)) is None:
                return
            # The last move and then the last two are repeated, which follows a constraint or a valley.
            earlier, held = held, self._extended(earlier.point, self._extended(held.point, found))

    def _extended(self, origin: Vector, found: _Tried) -> _Tried:
        """The best of `found` and of the points at whole multiples of its way from `origin`."""
        points = origin + _MULTIPLES[:, None] * (found.point - origin)
        points = points[(clip(points, self._box) == points).all(axis=1)]
        # Each point of a mixed follower costs a local solve, so it stops at the first that is no better.
        for batch in points[:, None] if self._free.any() else [points] * bool(len(points)):
            if (trial := self._try(batch)).rank >= found.rank:
                break
            found = trial
        return found

    def _unseen_neighbours(self, point: Vector) -> Iterator[Matrix]:
        for points in self._neighbours(point):
            for start in range(0, len(points), self._batch):
                if self._left <= 0:
                    return
                batch = points[start : start + self._batch]
                unseen = {key: row for row, key in enumerate(self._keys(batch)) if key not in self._seen}
                if unseen:
                    yield batch[list(unseen.values())]

    def _neighbours(self, point: Vector) -> Iterator[Matrix]:
        """Moves of one integer by 1, of two by 1, of one by more, and of two to four at random."""
        units = self._moves(point, 1, 1)
        yield self._moved(point, units, np.arange(len(units))[:, None])
        if len(units) ** 2 <= max(8 * self._batch, 2 * self._left if self._free.any() else 0):
            yield self._moved(point, units, np.column_stack(np.triu_indices(len(units), 1)))
        else:
            yield self._moved(point, units, self._rng.integers(len(units), size=(4 * self._batch, 2)))
        longer = self._moves(point, 2, math.inf)
        yield self._moved(point, longer, np.arange(len(longer))[:, None])
        for size in (2, 3, 4):
            yield self._jumps(point, self._batch // 8 + 1, size)

    def _moves(self, point: Vector, shortest: float, longest: float) -> Matrix:
        """Rows of a variable and a step."""
        variables = np.flatnonzero(self._whole)
        if longest == 1:
            moves = np.column_stack([variables.repeat(2), np.tile([1.0, -1.0], len(variables))])
        else:
            steps = [integer_steps(point[variable], *self._box[variable]) for variable in variables]
            moves = np.column_stack([variables.repeat(list(map(len, steps))), np.concatenate(steps)])
        columns, sizes = moves[:, 0].astype(int), np.abs(moves[:, 1])
        reached = point[columns] + moves[:, 1]
        inside = clip(reached, self._box[columns]) == reached
        allowed: Matrix = moves[inside & (shortest <= sizes) & (sizes <= longest)]
        return allowed

    def _moved(self, point: Vector, moves: Matrix, picks: Indices) -> Matrix:
        """A point for each row of `picks`, which number the `moves`. Shuffled, and no more than are left."""
        chosen = moves[self._rng.permutation(picks)[: max(self._left, 1)]]
        points = np.tile(point, (len(chosen), 1))
        np.add.at(points, (np.arange(len(chosen))[:, None], chosen[..., 0].astype(int)), chosen[..., 1])
        return clip(points, self._box)

    def _jumps(self, point: Vector, count: int, size: int) -> Matrix:
        moves = self._moves(point, 1, _SHORT_STEP)
        return self._moved(point, moves, self._rng.integers(len(moves), size=(count, size)))

    def _sample(self) -> Matrix:
        """Random assignments, in a window of random size if the box is wide."""
        radii = REACH * np.maximum(self._lengths.at(self._given), 1.0) * 10 ** self._rng.exponential()
        window = window_around(self._given, radii, self._box) + np.array([-0.5, 0.5])
        points = clip(uniform_points(window, self._batch // 8 + 1, self._rng).round(), self._box)
        return np.where(self._whole, points, self._best.point)

    def _keys(self, points: Matrix) -> list[bytes]:
        return [row.tobytes() for row in points[:, self._whole] + 0.0]

    def _try(self, points: Matrix) -> _Tried:
        """The best of some assignments."""
        self._left -= len(points) if self._free.any() else max(len(points), _CALL)
        self._seen.update(self._keys(points))
        if 0 < self._free.sum() <= MAX_SQP_VARIABLES:
            points = np.array([self._completed(point) for point in points])
        values = self._follower(points)
        order = values.ranking()[:_FINALISTS]
        self._enter(
            [(float(values.objective[row]), points[row].copy()) for row in order if not values.violation[row]]
        )
        found = _Tried(
            (float(values.violation[order[0]]), float(values.objective[order[0]])), points[order[0]]
        )
        if found.rank < self._best.rank:
            self._best = found
        return found

    def _enter(self, replies: list[tuple[float, Vector]]) -> None:
        self.finalists = sorted(self.finalists + replies, key=lambda finalist: finalist[0])[:_FINALISTS]

    def _completed(self, point: Vector) -> Vector:
        free, radii = self._free, REACH * self._lengths.at(point)
        reduced = only_moving(self._follower, point, free)
        return self._with(
            point, outward_sqp(reduced, point[free], self._lengths.bounds[free], radii[free]).point
        )

    def _with(self, point: Vector, continuous: Vector) -> Vector:
        joined = point.copy()
        joined[self._free] = continuous
        return joined

    def _solve_continuous(self, point: Vector, thorough: bool) -> None:
        reduced = only_moving(self._follower, point, self._free)
        lengths = self._lengths.within_reach_of(point)[self._free]
        search = ReplySearch(reduced, point[self._free], lengths, self._rng, thorough)
        search.run()
        best = sorted(search.finalists, key=lambda finalist: finalist[0])[: _FINALISTS // 4]
        self._enter([(f, self._with(point, continuous)) for f, continuous in best])

    def _take_back_slack(self) -> None:
        given = self._follower(self._given[None])
        self.finalists = [
            settled(self._follower, y, self._lengths) if f < given.objective[0] else (f, y)
            for f, y in self.finalists
        ]


def settled(follower: Objective, point: Vector, lengths: Lengths) -> tuple[float, Vector]:
    """f and the reply, once its continuous variables gain nothing from the tolerance on constraints."""
    values, free = follower(point[None]), ~lengths.whole
    if not free.any() or not (values.inequalities > 0).any():
        return float(values.objective[0]), point
    reduced, own, moved = only_moving(follower, point, free), lengths[free], point.copy()
    negligible = NEGLIGIBLE * typical_change(reduced, point[free], own.finest_at(point[free]), own.bounds)
    values.inequalities[:] = 0.0
    f, moved[free] = without_slack(reduced, point[free], values, own.window(point[free]), negligible)
    return f, moved


Search: TypeAlias = ReplySearch | IntegerSearch


def search_replies(follower: Objective, given: Vector, lengths: Lengths, rng: Rng, thorough: bool) -> Search:
    """The finished search that suits the variables."""
    search = (IntegerSearch if lengths.whole.any() else ReplySearch)(follower, given, lengths, rng, thorough)
    search.run()
    return search

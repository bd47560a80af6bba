"""What a capped check does first: a local search and a coarse survey, judged with no further search."""

import numpy as np

from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.follower.gains import real_changes, rounding
from bilevel_core.follower_check.allowance import AllowanceSpent
from bilevel_core.follower_check.answer import View
from bilevel_core.follower_check.gain import Gain, harms, objection_to
from bilevel_core.follower_check.lengths import WIDE, along_axes
from bilevel_core.follower_check.slack import only_moving, strictly
from bilevel_core.search.base import from_unit, widths
from bilevel_core.search.design import latin_hypercube
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Values

_NEIGHBOURS = 4  # along continuous variables, which show f's scale; more leave less for the search
_LINE_SEARCH = 5  # evaluations that SLSQP needs after its first slopes, to find a gain
_ROUNDS = 5, 15, 45  # points on each variable's range, in one survey after another
_ITERATIONS = 12  # of a local search: more place a reply better, and fewer leave room for other basins
# Of f's change nearby. Both are looser than the full check's limits, which rest on more evaluations.
_OUTRIGHT, _TIE = 1e-2, 1e-6
_NEARLY_ALL = 0.99  # of the best gain: a later reply must beat that, so that ties do not lead far away
_FAR = 1e4  # lengths from the given reply, beyond which a gain may be rounding


class QuickSearch:
    """It keeps the best reply that anybody evaluates through the view, and can be cut short at any point."""

    def __init__(self, view: View, rng: Rng) -> None:
        self.view, self._rng, self._lengths = view, rng, view.lengths
        self.tried = self.stages = 0
        """Other replies evaluated, and how many of the local search and the survey are finished."""
        self._gap, self._best, self._change = 0.0, view.y, 0.0
        self._reach = _FAR * self._lengths.at(view.y)
        view.watcher = self._watch

    def run(self, surveys: bool) -> None:
        view, lengths, whole = self.view, self._lengths, self._lengths.whole
        variables, positions = lengths.moves(view.y)
        order = self._rng.permutation(len(variables))
        is_whole = whole[variables[order]]
        chosen = np.r_[order[is_whole], order[~is_whole][:_NEIGHBOURS]][
            : max(int(view.answer.allowance.left), 1)
        ]
        changes = real_changes(along_axes(view.replies, view.y, variables[chosen], positions[chosen]), view.f)
        self._change = float(np.median(changes)) if len(changes) else max(abs(view.f), 1.0)
        wide = widths(lengths.bounds) > WIDE * lengths.at(view.y)
        window = np.where(wide[:, None], lengths.window(view.y), lengths.bounds)
        self._descend(view.y, window)
        self.stages = 1
        for count in _ROUNDS if surveys else ():
            if self.is_beaten:
                return
            sample = self._made_whole(from_unit(latin_hypercube(2 * count, len(window), self._rng), window))
            start = sample[self._evaluate(sample).best()]
            self._scan(window, count)
            for point in [start, *[self._best] * bool(self._gap)]:
                self._descend(point, window)
        self.stages += surveys

    @property
    def lead(self) -> float:
        """The gain that is more than noise, as a share of f's change nearby."""
        return (self._gap - self._excused) / self._change if self._change else 0.0

    @property
    def is_beaten(self) -> bool:
        """Whether the gain found so far fails the reply, whatever it does to F."""
        return self.lead > _OUTRIGHT

    def judged(self) -> Gain:
        """It takes one evaluation of F."""
        view = self.view
        if self.lead <= _TIE:
            return Gain(view, view.y)
        harm, broken = harms(view, self._best[None])
        objection = objection_to(self.is_beaten, bool(broken[0])) if self.is_beaten or harm[0] > 1 else ""
        return Gain(view, self._best, objection, bool(broken[0]), f=view.f - self._gap)

    @property
    def _excused(self) -> float:
        """The best of many noisy values flatters its reply."""
        return rounding(self.view.f) + 2 * self.view.noise.margin

    def _watch(self, points: Matrix, values: Values) -> None:
        view = self.view
        self.tried += int((points != view.y).any(axis=1).sum())
        counts = (strictly(values).violation == 0) & (np.abs(points - view.y) <= self._reach).all(axis=1)
        gaps = np.where(counts, view.f - values.objective, 0.0)
        if _NEARLY_ALL * gaps[row := gaps.argmax()] > self._gap:
            self._gap, self._best = float(gaps[row]), self._made_whole(points[row])

    def _evaluate(self, points: Matrix) -> Values:
        """As many as the allowance holds, before it ends the search."""
        if 0 < (left := self.view.answer.allowance.left) < len(points):
            self.view.replies(points[: int(left)])
        return strictly(self.view.replies(points))

    def _scan(self, window: Matrix, count: int) -> None:
        for variable in self._rng.permutation(len(window)):
            points = np.tile(self._best, (count, 1))
            shares = np.r_[0.0, (np.arange(count - 2) + self._rng.random()) / (count - 2), 1.0]
            points[:, variable] = from_unit(shares[:, None], window[[variable]])[:, 0]
            self._evaluate(np.unique(self._made_whole(points), axis=0))

    def _descend(self, start: Vector, window: Matrix) -> None:
        """In some of the variables, if the allowance does not hold one step in all."""
        step, free = self._lengths.difference_step(window), ~self._lengths.whole
        affordable = max(int(self.view.answer.allowance.left - _LINE_SEARCH) // (2 if step else 1), 1)
        held = self._rng.permutation(np.flatnonzero(free))[affordable:]
        free[held] = False
        if free.any():
            reduced = only_moving(lambda points: strictly(self.view.replies(points)), start, free)
            sqp(reduced, start[free], window[free], max_iterations=_ITERATIONS, step=step)
        if len(held):
            raise AllowanceSpent

    def _made_whole(self, points: Matrix) -> Matrix:
        low, high = self._lengths.bounds.T
        return np.where(
            self._lengths.whole, np.clip(points.round(), np.ceil(low), np.floor(high)) + 0.0, points
        )

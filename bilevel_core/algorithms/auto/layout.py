"""The problem's shape: where it is defined, how it splits, and whether that holds at an answer."""

import math

import numpy as np

from bilevel_core.algorithms.auto.noise import deviations_at, find_noise
from bilevel_core.algorithms.auto.scheduler import Scheduler
from bilevel_core.algorithms.auto.searches.landscape import Counter
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION
from bilevel_core.algorithms.auto.slices import Constraints, Slice
from bilevel_core.algorithms.auto.structure import Part, Prober, find_blocks, find_groups, is_mixed
from bilevel_core.algorithms.auto.tasks import LEVELS, LOWER, UPPER, Task, evaluate, together
from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.grouping.halving import singletons
from bilevel_core.search.design import latin_hypercube

_DEFINED_PAIRS = 4  # two origins and two targets for the interaction test
_SEARCH_BATCHES = (_DEFINED_PAIRS, 8, 32, 128, 512, 1024, 1024, 1024)  # more find a smaller defined region
_PROBES_PER_VARIABLE = 12  # with a smaller budget, the tests would cost more than splitting saves
_NEAR = 0.03  # how far from the answer the audit looks for links that act only there
_CUTS = 4  # random cuts per audit; more find rarer links
_SMALL = 8  # variables, up to which the audit can afford more moves
_MOVES_UPPER, _MOVES_LOWER, _MOVES_SMALL = 2, 4, 8  # per side of a cut, which costs their square


class Layout:
    """The follower's `blocks` and the problem's `groups`.

    While one part is searched, the other variables sit at that level's context.
    """

    def __init__(self, scheduler: Scheduler, may_split: bool, rng: Rng) -> None:
        self._scheduler, self._may_split, self._rng = scheduler, may_split, rng
        self._n_upper, self._size = scheduler.n_upper, scheduler.size
        self.blocks = [Part(unit) for unit in singletons(range(self._n_upper, self._size))]
        self.groups = [Part(unit) for unit in singletons(range(self._size))]
        self.contexts = dict.fromkeys(LEVELS, rng.uniform(0.05, 0.95, self._size))
        self.magnitudes = dict.fromkeys(LEVELS, 0.0)
        """The size of each objective at its context, which sets the rounding in every part's values."""
        self._defined = dict.fromkeys(LEVELS, np.empty((0, self._size)))
        self._levels = scheduler.levels

    @property
    def is_whole(self) -> bool:
        is_one = len(self.groups) == 1 and len(self.blocks) <= 1
        return is_one and all(len(block.inputs) == self._n_upper for block in self.blocks)

    def whole_group(self) -> Part:
        return Part(frozenset(range(self._size)), frozenset(range(self._levels[UPPER].constraints)))

    def whole_block(self) -> Part:
        y, x = range(self._n_upper, self._size), range(self._n_upper)
        return Part(frozenset(y), frozenset(range(self._levels[LOWER].constraints)), frozenset(x))

    def find_defined_pairs(self) -> Task[None]:
        """A few pairs at which each level gives numbers. The first becomes its context."""
        for upper in LEVELS:
            values = np.empty(0)
            for count in _SEARCH_BATCHES:
                pairs = self._candidates(upper, count)
                rows = yield from evaluate(upper, pairs)
                defined = rows[:, VIOLATION] < math.inf
                self._defined[upper] = np.vstack([self._defined[upper], pairs[defined]])
                values = np.concatenate([values, rows[defined, OBJECTIVE]])
                if len(values) >= _DEFINED_PAIRS:
                    break
            if len(values):
                self.contexts[upper] = self._defined[upper][0]
                self._scheduler.rescale(upper, float(np.ptp(values)))

    def measure_noise(self) -> Task[None]:
        """At first, whether there is any. Later, how much there is at the contexts."""
        scheduler = self._scheduler
        was_noisy, scheduler.noise = set(scheduler.noise), {}
        for upper in was_noisy or LEVELS:
            constraints = Constraints(self._levels[upper], range(self._levels[upper].constraints))
            level = Slice(self.contexts[upper], np.arange(self._size), constraints, Counter())
            if was_noisy:
                scheduler.noise[upper] = yield from deviations_at(level, self.contexts[upper], self._rng)
            elif len(pairs := self._defined[upper]) and (
                (deviations := (yield from find_noise(level, pairs, self._rng))) is not None
            ):
                scheduler.noise[upper] = deviations
        scheduler.average(1)

    def move_to(self, pair: Vector) -> Task[None]:
        """Make `pair` the context of each level that is defined there."""
        for upper in LEVELS:
            row = (yield from evaluate(upper, pair[None]))[0]
            if row[VIOLATION] < math.inf:
                self.contexts[upper], self.magnitudes[upper] = pair, abs(row[OBJECTIVE])

    def split(self, upper: bool) -> Task[None]:
        """Find the level's parts by tests between random pairs."""
        pairs, prober = self._defined[upper], None
        if len(pairs) >= _DEFINED_PAIRS and self._can_probe(upper):
            prober = self._prober(upper, np.array([self.contexts[upper], pairs[1]]), pairs[2:_DEFINED_PAIRS])
        yield from self._join(upper, prober)

    def audit(self, answer: Vector) -> Task[None]:
        """Links can hide from a few random pairs, so look again, from the answer outwards."""
        assumed = self.contexts.copy()
        yield from self.move_to(answer)
        for upper in LEVELS:
            prober = None
            if self.contexts[upper] is answer and self._can_probe(upper):
                targets = yield from self._targets(upper, answer, assumed[upper])
                if len(targets):
                    prober = self._prober(upper, np.tile(answer, (len(targets), 1)), targets)
            yield from self._join(upper, prober)

    def give_up_splitting(self) -> Task[None]:
        for upper in LEVELS:
            yield from self._join(upper, None)

    def _candidates(self, upper: bool, count: int) -> Matrix:
        margin = 0.05 if count < 32 else 0.0
        pairs = self._rng.uniform(margin, 1 - margin, (count, self._size))
        if len(known := self._defined[upper]):  # the defined region is small, so stay closer to a point in it
            pairs = known[0] + (pairs - known[0]) * 10 ** self._rng.uniform(-1.5, 0, (count, 1))
        return pairs

    def _prober(self, upper: bool, origins: Matrix, targets: Matrix) -> Prober:
        if (steps := self._levels[upper].steps) is not None:  # a whole variable that stays shows no link
            stays = (steps > 0) & ((origins * steps).round() == (targets * steps).round())
            targets = np.where(stays, 1 - origins.round(), targets)
        return Prober(self._levels[upper], origins, targets)

    def _can_probe(self, upper: bool) -> bool:
        return self._may_split and self._scheduler.cap(upper) >= _PROBES_PER_VARIABLE * self._size

    def _join(self, upper: bool, prober: Prober | None) -> Task[None]:
        """Join the parts that the prober finds linked; without one, all of them."""
        if prober is None and upper:
            self.groups = [self.whole_group()]
        elif prober is None:
            self.blocks = [self.whole_block()] if self.blocks else []
        elif upper:
            self.groups = yield from find_groups(prober, self.groups, self.blocks)
        else:
            self.blocks = yield from find_blocks(prober, self.blocks, self._n_upper)

    def _targets(self, upper: bool, answer: Vector, assumed: Vector) -> Task[Matrix]:
        """A pair close by, the context that the parts were solved in, and any that a spot check turns up."""
        near = np.abs(answer + self._rng.uniform(-_NEAR, _NEAR, self._size))
        targets = np.array([1 - np.abs(1 - near), assumed])
        if not upper:  # a reply that took no notice of x is still the one in its context
            targets[1, self._n_upper :] = targets[0, self._n_upper :]
        targets = targets[(yield from evaluate(upper, targets))[:, VIOLATION] < math.inf]
        return np.vstack([targets, (yield from self._spot_check(upper, answer))])

    def _spot_check(self, upper: bool, answer: Vector) -> Task[Matrix]:
        """At most one pair that shows a link, from several random cuts between the known parts."""
        if upper and len(self.groups) == 1:
            return np.empty((0, self._size))
        found = yield from together(self._try_cut(upper, answer, cut % 2 == 0) for cut in range(_CUTS))
        return np.vstack(found)[:1]

    def _try_cut(self, upper: bool, answer: Vector, same_x: bool) -> Task[Matrix]:
        """Combine random moves of the two sides of a cut. Return the pairs at which they do not add up."""
        parts = self.groups if upper else self.blocks
        left, right = np.zeros(self._size, dtype=bool), np.ones(self._size, dtype=bool)
        for index in self._rng.permutation(len(parts))[::2]:
            left[sorted(parts[index].variables)] = True
            right[sorted(parts[index].variables | parts[index].inputs)] = False
        if same_x and not upper:  # links among blocks matter most at this very x
            right[: self._n_upper] = False
        if not right.any():
            return np.empty((0, self._size))
        count = _MOVES_UPPER if upper else _MOVES_SMALL if self._size <= _SMALL else _MOVES_LOWER
        moves = np.vstack([answer, latin_hypercube(count, self._size, self._rng)])
        grid = np.where(left, moves[:, None], np.where(right, moves, answer))
        rows = yield from evaluate(upper, grid.reshape(-1, self._size))
        values = rows[:, OBJECTIVE].reshape(count + 1, -1)
        both = values[1:, 1:]
        corners = np.array(np.broadcast_arrays(values[0, 0], values[1:, :1], values[:1, 1:], both))
        linked: Matrix = grid[1:, 1:][np.isfinite(both) & is_mixed(corners, both, self._levels[upper])]
        return linked

"""The lengths on which things happen around an answer. Tolerances rest on these, and not on the box.

A variable's length is its own size. Where that is near zero it says nothing, and no property of f can tell
y = 1e-9 from y = 1 in other units. F can: it is the one quantity that accuracy is stated in.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Indices, Mask, Matrix, Vector
from bilevel_core.follower.gains import real_changes, rounding
from bilevel_core.problem import Level
from bilevel_core.search.base import clip, widths
from bilevel_core.search.outward import window_around
from bilevel_core.values import Objective

REACH = 8
"""A window's radius, in lengths: more takes in more of f, and less resolves it better."""
WIDE = 1000
"""In lengths: samples of a wider range miss what happens near the reply."""
_DECADES = 12  # on either side of 1, in which F's length is looked for
_BISECTIONS = 7  # each costs two evaluations per variable; seven leave a factor of 1.5
EVALUATIONS_PER_LENGTH = 2 * _BISECTIONS
_SUDDEN = 0.01  # of F's size: a change that rises from less than this within that factor is a jump
_ZERO = 1e-7  # of F's length: a smaller size is a solver's zero
_LONGEST_AT_ZERO = 1e6  # so that a variable which F hardly feels does not count as zero at any size
_LOCAL = 100  # lengths: SLSQP spends all of its iterations in vain in much wider windows
_NEARBY = 0.25  # of a length, as in the algorithms' own measure of a tie
_NEAR = 1 / 16  # of a typical move
_BATCH_CELLS, _LEAST_BATCH = (
    50_000,
    32,
)  # points times variables, and points: more is quicker, and takes memory
_LONGEST_DIFFERENCE = 0.1  # of a window: longer differences see less noise, and more of f's higher terms
_MOST_OVER_NEAR = 1000  # lets a quadratic f through, and holds back a steeper one


@dataclass(frozen=True, eq=False)
class Lengths:
    """Of one level's variables."""

    bounds: Matrix
    of_F: Vector
    """How far each variable must move to change F by max(1, |F|); infinite if that is not known."""
    whole: Mask
    """The integer variables, whose small move is always 1."""
    above_noise: Vector | None = None
    """How far each variable must move for f to change by clearly more than its noise, if it has any."""

    @classmethod
    def around(cls, point: Vector, level: Level, leader: Objective, F: float) -> "Lengths":
        """`leader` gives F as this level's variables move, and `F` is its value at `point`."""
        bounds, variables = level.bounds, np.tile(np.arange(len(point)), 2)
        signs = np.repeat([1.0, -1.0], len(point))

        def change(exponents: Vector) -> Vector:
            positions = clip(point[variables] + 10**exponents * signs, bounds[variables])
            changes: Vector = np.abs(along_axes(leader, point, variables, positions) - F) / max(1.0, abs(F))
            return changes

        distances, felt = (side.reshape(2, -1) for side in _unit_change(change, len(signs)))
        of_F, unfelt = distances.min(axis=0), ~felt.any(axis=0)
        if (known := np.isfinite(of_F)).any():  # the best guess for the others is that units are shared
            of_F[unfelt] = np.maximum(of_F, np.abs(point))[known].max()
        return cls(bounds, of_F, level.integrality)

    @classmethod
    def unmeasured(cls, level: Level) -> "Lengths":
        return cls(level.bounds, np.full(len(level.bounds), np.inf), level.integrality)

    def __getitem__(self, variables: slice | Mask) -> "Lengths":
        above_noise = None if self.above_noise is None else self.above_noise[variables]
        return Lengths(self.bounds[variables], self.of_F[variables], self.whole[variables], above_noise)

    def at(self, point: Vector) -> Vector:
        """Each variable's size, but at least F's length or 1, whichever is less. At zero it is F's length."""
        size = np.abs(point)
        at_zero = np.where(np.isfinite(self.of_F), np.minimum(self.of_F, _LONGEST_AT_ZERO), 1.0)
        lengths = np.where(size < _ZERO * at_zero, at_zero, np.maximum(size, np.minimum(self.of_F, 1.0)))
        return np.minimum(lengths, widths(self.bounds))

    def finest_at(self, point: Vector) -> Vector:
        """The length by which the algorithms judge a tie, or F's length if that is less."""
        return np.minimum(np.minimum(np.maximum(np.abs(point), 1.0), self.of_F), widths(self.bounds))

    def steps(self, point: Vector) -> Vector:
        """How far each variable moves to a neighbour."""
        return np.where(self.whole, 1.0, _NEARBY * self.finest_at(point))

    def moves(self, point: Vector) -> tuple[Indices, Vector]:
        """Those to each neighbour."""
        return _moves(point, self.steps(point), self.bounds)

    def neighbours(self, point: Vector) -> Matrix:
        return moved(point, *self.moves(point))

    def difference_step(self, window: Matrix) -> float:
        """As a share of `window`, for slopes that noise does not drown. Without noise it is 0."""
        if self.above_noise is None or self.whole.all():
            return 0.0
        shares = (self.above_noise / widths(window))[~self.whole]
        return min(float(np.median(shares)), _LONGEST_DIFFERENCE)

    def within_reach_of(self, point: Vector) -> "Lengths":
        """With the wide ranges of continuous variables cut to the surroundings of `point`."""
        cut = (widths(self.bounds) > WIDE * self.at(point)) & ~self.whole
        radii = np.where(cut, _LOCAL * self.at(point), np.inf)
        return replace(self, bounds=window_around(point, radii, self.bounds))

    def window(self, point: Vector) -> Matrix:
        return window_around(point, REACH * self.at(point), self.bounds)


def _moves(point: Vector, steps: Vector, bounds: Matrix) -> tuple[Indices, Vector]:
    """The variables and their new values, as each moves up or down by its step where the box has room."""
    variables, positions = np.tile(np.arange(len(point)), 2), np.r_[point + steps, point - steps]
    inside = positions == clip(positions, bounds[variables])
    return variables[inside], positions[inside]


def moved(point: Vector, variables: Indices, positions: Vector) -> Matrix:
    """`point` with one variable at a time at a new position."""
    points = np.tile(point, (len(variables), 1))
    points[np.arange(len(variables)), variables] = positions
    return points


def along_axes(objective: Objective, point: Vector, variables: Indices, positions: Vector) -> Vector:
    """The objective at the `moved` points, in batches so that memory does not grow with their square."""
    size = max(_BATCH_CELLS // len(point), _LEAST_BATCH)
    batches = (slice(start, start + size) for start in range(0, len(variables), size))
    return np.concatenate(
        [[], *(objective(moved(point, variables[at], positions[at])).objective for at in batches)]
    )


def typical_change(
    follower: Objective, y: Vector, lengths: Vector, bounds: Matrix, whole: Mask | bool = False
) -> float:
    """How much f changes when one variable moves by twice its length, or by 1 if it is `whole`."""
    steps = np.minimum(2 * lengths, widths(bounds) / 4)
    far, near = (_moves(y, np.where(whole, 1.0, share * steps), bounds) for share in (1, _NEAR))
    f, others = follower(y[None]).objective, [along_axes(follower, y, *moves) for moves in (far, near)]
    # The lower quartile, so that a few steep variables cannot hide a miss in the others; and an f that
    # explodes far from the reply must not excuse a miss near it.
    estimates = [
        factor * float(np.quantile(changes, quantile, method="lower"))
        for objective, quantile, factor in zip(others, (0.25, 0.5), (1, _MOST_OVER_NEAR), strict=True)
        if len(changes := real_changes(objective, f[0]))
    ]
    return min(estimates, default=0.0)


def _unit_change(change: Callable[[Vector], Vector], count: int) -> tuple[Vector, Mask]:
    """Where each of `count` changes rises through 1 without a jump, and whether it was ever more than 0."""
    low, high = np.full(count, -float(_DECADES)), np.full(count, float(_DECADES))
    below, above = np.zeros(count), np.full(count, np.inf)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        changes = change(middle)
        short = changes < 1
        low, below = np.where(short, middle, low), np.where(short, changes, below)
        high, above = np.where(short, high, middle), np.where(short, above, changes)
    return np.where((below > _SUDDEN) & np.isfinite(above), 10**high, np.inf), below > rounding(1.0)

"""The lengths on which things happen around an answer. Tolerances rest on these, and not on the box.

A variable's length is its own size. Where that is near zero it says nothing, and no property of f can tell
y = 1e-9 from y = 1 in other units. F can: it is the one quantity that accuracy is stated in.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Vector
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
_SUDDEN = 0.01  # of F's size: a change that rises from less than this within that factor is a jump
_ZERO = 1e-7  # of F's length: a smaller size is a solver's zero
_LONGEST_AT_ZERO = 1e6  # so that a variable which F hardly feels does not count as zero at any size
_LOCAL = 100  # lengths: SLSQP spends all of its iterations in vain in much wider windows
_NEARBY = 0.25  # of a length, as in the algorithms' own measure of a tie
_NEAR = 1 / 16  # of a typical move
_MOST_OVER_NEAR = 1000  # lets a quadratic f through, and holds back a steeper one


@dataclass(frozen=True, eq=False)
class Lengths:
    """Of one level's variables."""

    bounds: Matrix
    of_F: Vector
    """How far each variable must move to change F by max(1, |F|); infinite if that is not known."""
    whole: Mask
    """The integer variables, whose small move is always 1."""

    @classmethod
    def around(cls, point: Vector, level: Level, leader: Objective, F: float) -> "Lengths":
        """`leader` gives F as this level's variables move, and `F` is its value at `point`."""
        bounds, directions = level.bounds, np.vstack([np.eye(len(point)), -np.eye(len(point))])

        def change(exponents: Vector) -> Vector:
            moved = clip(point + 10 ** exponents[:, None] * directions, bounds)
            changes: Vector = np.abs(leader(moved).objective - F) / max(1.0, abs(F))
            return changes

        distances, felt = (side.reshape(2, -1) for side in _unit_change(change, len(directions)))
        of_F, unfelt = distances.min(axis=0), ~felt.any(axis=0)
        if (known := np.isfinite(of_F)).any():  # the best guess for the others is that units are shared
            of_F[unfelt] = np.maximum(of_F, np.abs(point))[known].max()
        return cls(bounds, of_F, level.integrality)

    def __getitem__(self, variables: slice | Mask) -> "Lengths":
        return Lengths(self.bounds[variables], self.of_F[variables], self.whole[variables])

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

    def neighbours(self, point: Vector) -> Matrix:
        return _moves(point, self.steps(point), self.bounds)

    def within_reach_of(self, point: Vector) -> "Lengths":
        """With the wide ranges of continuous variables cut to the surroundings of `point`."""
        cut = (widths(self.bounds) > WIDE * self.at(point)) & ~self.whole
        radii = np.where(cut, _LOCAL * self.at(point), np.inf)
        return replace(self, bounds=window_around(point, radii, self.bounds))

    def window(self, point: Vector) -> Matrix:
        return window_around(point, REACH * self.at(point), self.bounds)


def _moves(point: Vector, steps: Vector, bounds: Matrix) -> Matrix:
    """`point` with one variable at a time moved up or down by its step, where the box has room."""
    points = point + np.vstack([np.diag(steps), -np.diag(steps)])
    inside: Matrix = points[(points == clip(points, bounds)).all(axis=1)]
    return inside


def typical_change(
    follower: Objective, y: Vector, lengths: Vector, bounds: Matrix, whole: Mask | bool = False
) -> float:
    """How much f changes when one variable moves by twice its length, or by 1 if it is `whole`."""
    steps = np.minimum(2 * lengths, widths(bounds) / 4)
    far, near = (_moves(y, np.where(whole, 1.0, share * steps), bounds) for share in (1, _NEAR))
    f, *others = np.split(follower(np.vstack([y, far, near])).objective, [1, 1 + len(far)])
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

"""A block's solved replies, and the guesses that they give for the next."""

from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import inside
from bilevel_core.algorithms.auto.searches.rows import Minimum
from bilevel_core.arrays import Matrix, Vector

_MOST_REPLIES, _LEAST_REPLIES = 400, 10  # per block; more give nearer warm starts
_MOST_HESSIAN_ENTRIES = 2_000_000  # bounds the memory of a large block's replies


class Effort(IntEnum):
    """How hard a reply has been searched for."""

    LOCAL = 0
    SURVEY = 1  # a short global search
    THOROUGH = 2


@dataclass(eq=False)
class Reply:
    """A block's local minima at one x, the best first."""

    x: Vector
    minima: list[Minimum]
    slope: Matrix
    """An estimate of how the best minimum moves with x."""
    effort: Effort = Effort.LOCAL
    warm_start: Vector | None = None
    """The tied reply that the leader last chose."""
    hessians: dict[Minimum, Matrix | None] = field(default_factory=dict)
    """Measured ones, for finite differences in x; None where none can be trusted."""

    @property
    def point(self) -> Vector:
        return self.minima[0].point if self.warm_start is None else self.warm_start

    def predict(self, point: Vector, x: Vector) -> Vector:
        """Where a minimum at `point` will have moved by `x`."""
        return inside(point + self.slope @ (x - self.x))

    def updated_slope(self, x: Vector, change: Vector) -> Matrix:
        """Broyden's update: the nearest slope that explains a minimum's `change` on the way to `x`."""
        shift = x - self.x
        length = shift @ shift
        if length < 1e-16:
            return self.slope
        updated: Matrix = self.slope + (change - self.slope @ shift)[:, None] * (shift / length)
        return updated


class Archive:
    """The latest replies of one block, in bounded memory."""

    def __init__(self, inputs: int, variables: int) -> None:
        capacity = min(max(_MOST_HESSIAN_ENTRIES // variables**2, _LEAST_REPLIES), _MOST_REPLIES)
        self.replies: list[Reply] = []
        self._places = np.empty((capacity, inputs))
        self._by_place: dict[bytes, Reply] = {}
        self._added = 0

    def at(self, x: Vector) -> Reply | None:
        return self._by_place.get(x.tobytes())

    def nearest(self, x: Vector) -> Reply | None:
        if not self.replies:
            return None
        offsets = self._places[: len(self.replies)] - x
        return self.replies[int(np.vecdot(offsets, offsets).argmin())]

    def add(self, reply: Reply) -> None:
        slot = self._added % len(self._places)
        if slot < len(self.replies):
            self._by_place.pop(self.replies[slot].x.tobytes(), None)
        self.replies[slot : slot + 1] = [reply]
        self._places[slot], self._by_place[reply.x.tobytes()] = reply.x, reply
        self._added += 1

    def expire(self) -> None:
        """Every x is to be solved again, from these replies."""
        self._by_place = {}

    def keep_thorough(self) -> None:
        kept = [reply for reply in self.replies if reply.effort == Effort.THOROUGH]
        self.replies, self._by_place, self._added = [], {}, 0
        for reply in kept:
            self.add(reply)

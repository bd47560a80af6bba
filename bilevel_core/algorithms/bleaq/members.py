"""The leader's population."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.search.base import clip, widths
from bilevel_core.search.ga import OMEGAS, REPLACED, Omegas, parent_ranks, replaced_ranks, variation
from bilevel_core.search.models.fitting import nearest
from bilevel_core.search.sqp import LocalResult
from bilevel_core.values import Pair, Values


class Origin(Enum):
    """Where a member's y came from. The paper's tag 1 is SOLVED or TRUSTED."""

    SOLVED = auto()
    NO_REPLY = auto()
    TRUSTED = auto()
    PREDICTED = auto()


@dataclass(frozen=True, eq=False)
class Member:
    x: Vector
    y: Vector
    upper: Values
    lower: Values
    """Each level's true values at (x, y), as one row."""
    origin: Origin

    @property
    def pair(self) -> Pair:
        return Pair.of(self.x, self.y, self.upper, self.lower)

    @property
    def f(self) -> float:
        return float(self.lower.objective[0])

    @property
    def reply(self) -> LocalResult:
        return LocalResult(self.y, self.lower, converged=not self.predicted)

    @property
    def predicted(self) -> bool:
        return self.origin in (Origin.TRUSTED, Origin.PREDICTED)

    @property
    def rank(self) -> tuple[float, float]:
        """Section VI-B. A predicted y that misses the follower's constraints is not held against its x."""
        violation = self.upper.violation[0] + (0.0 if self.predicted else self.lower.violation[0])
        return float(violation), float(self.upper.objective[0])


class Members:
    """Kept sorted, best first."""

    def __init__(self, bounds: Matrix, omegas: Omegas = OMEGAS) -> None:
        self._bounds, self._omegas = bounds, omegas
        self.ranked: list[Member] = []

    @property
    def best(self) -> Member:
        """The best member whose follower was truly solved."""
        return next(member for member in self.ranked if not member.predicted)

    @property
    def x(self) -> Matrix:
        return np.array([member.x for member in self.ranked])

    def add(self, members: list[Member]) -> None:
        self.ranked = sorted(members + self.ranked, key=lambda member: member.rank)

    def swap(self, old: Member, new: Member) -> None:
        self.ranked.remove(old)
        self.add([new])

    def breed(self, count: int, rng: Rng, index_parent: Member | None = None) -> Matrix:
        """The x of `count` offspring of one mating, by default around the first member."""
        weights, steps = variation((count,), self._bounds, rng, self._omegas)
        parents = self.x[parent_ranks((), len(self.ranked), rng)]
        parents[0] = (index_parent or self.ranked[0]).x
        return clip(weights @ parents + steps, self._bounds)

    def admit(self, offspring: list[Member], rng: Rng) -> None:
        """Table VI, step 3: random members compete with the offspring for their places."""
        best = self.best
        rivals = [self.ranked[rank] for rank in replaced_ranks((), len(self.ranked), rng)]
        self.ranked = [member for member in self.ranked if member not in rivals]
        # The sort is stable: on a tie a solved member stays ahead of a predicted one.
        kept = sorted(offspring + rivals, key=lambda member: (member.rank, member.predicted))[:REPLACED]
        if best in rivals and all(member.predicted for member in kept):
            kept[-1] = best  # predictions alone never push out the answer
        self.add(kept)

    def replies_near(self, x: Matrix, count: int) -> Matrix:
        """For each row of x, the y of the nearest members, repeated if there are too few."""
        known = [member for member in self.ranked if member.origin is Origin.SOLVED] or self.ranked
        places, replies = np.array([member.x for member in known]), np.array([member.y for member in known])
        rows = [np.resize(nearest(places, point, count, widths(self._bounds)), count) for point in x]
        return replies[np.array(rows)]

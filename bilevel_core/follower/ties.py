"""Breaks ties among the follower's optimal replies by adding a little of F to f, and taking it away again.

The set {y : f ≤ φ(x)} has no interior, and its constraint no slope, so SQP cannot search it as it stands.
The caller minimises each of the `stages` from the end of the last, and keeps the result if f is back at φ(x).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import ParamSpec

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.values import Values, with_constraints_of

P = ParamSpec("P")

OPTIMISTIC, PESSIMISTIC = 1, -1


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """Of f and F, under the follower's constraints and, if `keeps_upper`, the leader's too."""

    lower_weight: float
    upper_weight: float
    keeps_upper: bool = True

    def objective(self, f: Vector, F: Vector) -> Vector:
        with np.errstate(invalid="ignore"):  # undefined points are infinite, and their sum may be NaN
            return self.lower_weight * f + self.upper_weight * F

    def of(self, lower: Callable[P, Values], upper: Callable[P, Values]) -> Callable[P, Values]:
        """The sum as a function. It does not evaluate a leader who has no part in it."""

        def summed(*args: P.args, **kwargs: P.kwargs) -> Values:
            leader, follower = upper(*args, **kwargs), lower(*args, **kwargs)
            objective = self.objective(follower.objective, leader.objective)
            values = Values.of(objective, follower.inequalities, follower.equalities)
            return with_constraints_of(leader, values) if self.keeps_upper else values

        return summed if self.upper_weight or self.keeps_upper else lower


def stages(
    weights: Iterable[tuple[float, float]], keeps_upper: bool, sign: int = OPTIMISTIC
) -> list[WeightedSum]:
    """One sum for each pair of weights of f and F, in which F's share should fall, and last f alone.

    A pessimistic tie-break raises F, and never keeps the leader's constraints.
    """
    keeps_upper = keeps_upper and sign == OPTIMISTIC
    return [WeightedSum(lower, sign * upper, keeps_upper) for lower, upper in (*weights, (1.0, 0.0))]

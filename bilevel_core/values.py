"""Evaluated points, and the one feasibility rule that ranks them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask, Matrix, Vector

INEQUALITY_TOLERANCE = 1e-9
EQUALITY_TOLERANCE = 1e-6


@dataclass(slots=True, eq=False)
class Values:
    """One level's values at a batch of points, always as a minimisation. Each field has a row per point.

    A point at which anything was NaN or infinite has an infinite objective and violation.
    """

    objective: Vector
    inequalities: Matrix
    equalities: Matrix
    violation: Vector
    """Zero exactly when the point is feasible."""

    @classmethod
    def of(
        cls, objective: Vector, inequalities: Matrix | None = None, equalities: Matrix | None = None
    ) -> "Values":
        """Work out the violations of raw values."""
        count = len(objective)
        nothing = np.empty((count, 0))
        inequalities = nothing if inequalities is None else inequalities
        equalities = nothing if equalities is None else equalities
        violation = np.zeros(count)
        defined = np.isfinite(objective)
        if inequalities.size:
            violation += np.maximum(inequalities - INEQUALITY_TOLERANCE, 0.0).sum(axis=1)
            if np.count_nonzero(finite := np.isfinite(inequalities)) < finite.size:  # quicker than `all`
                defined &= finite.all(axis=1)
        if equalities.size:
            violation += np.maximum(np.abs(equalities) - EQUALITY_TOLERANCE, 0.0).sum(axis=1)
            defined &= np.isfinite(violation)
        if np.count_nonzero(defined) < count:
            objective = np.where(defined, objective, np.inf)
            inequalities = np.where(defined[:, None], inequalities, np.inf)
            equalities = np.where(defined[:, None], equalities, np.inf)
            violation[~defined] = np.inf
        return cls(objective, inequalities, equalities, violation)

    @classmethod
    def joined(cls, batches: Sequence["Values"]) -> "Values":
        return cls(*(np.concatenate([getattr(batch, part) for batch in batches]) for part in cls.__slots__))

    def __len__(self) -> int:
        return len(self.objective)

    def __getitem__(self, rows: slice | Indices | Mask | list[int]) -> "Values":
        return Values(
            self.objective[rows], self.inequalities[rows], self.equalities[rows], self.violation[rows]
        )

    def __setitem__(self, rows: slice | Indices | Mask | list[int], other: "Values") -> None:
        for part in self.__slots__:
            getattr(self, part)[rows] = getattr(other, part)

    def columns(self) -> Matrix:
        """The objective, inequalities and equalities side by side."""
        return np.concatenate([self.objective[:, None], self.inequalities, self.equalities], axis=1)

    def one_sided(self) -> Matrix:
        """The constraints as inequalities: each equality counts once in each direction."""
        return np.hstack([self.inequalities, self.equalities, -self.equalities])

    def ranking(self) -> Indices:
        return ranking(self.objective, self.violation)

    def best(self) -> int:
        return int(self.ranking()[0])


Objective: TypeAlias = Callable[[Matrix], Values]
"""A single-level problem: points in, values out."""


@dataclass(frozen=True, slots=True, eq=False)
class Pair:
    """A leader's choice and a follower's reply, with their true values as minimisations."""

    x: Vector
    y: Vector
    F: float
    f: float
    violation: float
    """Of both levels' constraints together."""

    @classmethod
    def of(cls, x: Vector, y: Vector, leader: Values, follower: Values) -> "Pair":
        """From each level's values at (x, y), one row each."""
        violation = float(leader.violation[0] + follower.violation[0])
        return cls(x, y, float(leader.objective[0]), float(follower.objective[0]), violation)

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts pairs by the feasibility rule, best first."""
        return self.violation, self.F


def with_constraints_of(other: Values, values: Values) -> Values:
    """`values`, bound by the other level's constraints too."""
    return Values.of(
        np.where(np.isfinite(other.objective), values.objective, np.inf),
        np.hstack([values.inequalities, other.inequalities]),
        np.hstack([values.equalities, other.equalities]),
    )


def ranking(objective: Array, violation: Array) -> Indices:
    """Indices from best to worst along the last axis: least violation first, then least objective."""
    return np.lexsort((objective, violation))


def beats(objective: Array, violation: Array, rival_objective: Array, rival_violation: Array) -> Mask:
    """Where points are strictly better than their rivals under the feasibility rule."""
    better: Mask = (violation < rival_violation) | (
        (violation == rival_violation) & (objective < rival_objective)
    )
    return better

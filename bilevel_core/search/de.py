"""Differential evolution for a stack of independent populations, advanced together by a few NumPy calls.

The variant is target-to-rand/1/bin, as in Angelo, Krempser and Barbosa (2013).
"""

from collections.abc import Iterator

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask, Matrix, Rng
from bilevel_core.search.base import Generation, clip, uniform_points
from bilevel_core.values import Objective, Values, beats, ranking

SCALE = 0.7
CROSSOVER = 0.9
SMALLEST_POPULATION = 4


def three_others(count: int, size: int, rng: Rng) -> Indices:
    """For each of `size` members of `count` populations, three distinct others: shape (3, count, size)."""
    first, second, third = (rng.integers(1, size - taken, (count, size)) for taken in range(3))
    second += second >= first
    third += third >= np.minimum(first, second)
    third += third >= np.maximum(first, second)
    others: Indices = (np.arange(size) + np.stack([first, second, third])) % size
    return others


def trial_points(
    members: Array, bounds: Matrix, rng: Rng, scale: float = SCALE, crossover: float = CROSSOVER
) -> Array:
    """One trial per member, within the box. Both have shape (populations, members, dimension)."""
    count, size, dimension = members.shape
    others = three_others(count, size, rng) + size * np.arange(count)[:, None]
    a, b, c = members.reshape(-1, dimension).take(others, axis=0)
    mutants = members + scale * (c - members + a - b)
    forced = rng.integers(dimension, size=(count, size, 1)) == np.arange(dimension)
    return clip(np.where(forced | (rng.random(members.shape) < crossover), mutants, members), bounds)


class DeStack:
    """Populations that share a box. `objective` and `violation` have shape (populations, members)."""

    def __init__(self, members: Array, values: Values) -> None:
        """`values` holds the members' rows, one population after another."""
        self.members = members.copy()
        self.objective = values.objective.reshape(members.shape[:2]).copy()
        self.violation = values.violation.reshape(members.shape[:2]).copy()

    def select(self, rows: Indices, trials: Array, values: Values) -> None:
        """In the chosen populations, replace each member by its trial if that is no worse."""
        objective, violation = (part.reshape(len(rows), -1) for part in (values.objective, values.violation))
        population, member = np.nonzero(
            ~beats(self.objective[rows], self.violation[rows], objective, violation)
        )
        replaced = rows[population], member
        self.members[replaced] = trials[population, member]
        self.objective[replaced] = objective[population, member]
        self.violation[replaced] = violation[population, member]

    def best(self) -> tuple[Indices, Indices]:
        """An index that picks each population's best member from any of the three arrays."""
        return np.arange(len(self.members)), ranking(self.objective, self.violation)[:, 0]


def de_search(
    objective: Objective, bounds: Matrix, rng: Rng, population: int | None = None
) -> Iterator[Generation]:
    """A plain DE as a `SingleLevelSearch`, by default with ten members per variable and at most 30."""
    members = uniform_points(bounds, population or min(10 * len(bounds), 30), rng)
    values = objective(members)
    while True:
        yield members, values
        trials = trial_points(members[None], bounds, rng)[0]
        tried = objective(trials)
        kept: Mask = beats(values.objective, values.violation, tried.objective, tried.violation)
        rows = np.arange(len(members)) + np.where(kept, 0, len(members))
        members, values = np.vstack([members, trials])[rows], Values.joined([values, tried])[rows]

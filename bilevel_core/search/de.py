"""Differential evolution for a stack of independent populations, advanced together by a few NumPy calls.

The variant is target-to-rand/1/bin, as in Angelo, Krempser and Barbosa (2013), except in `greedy_minimum`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask, Matrix, Rng, Vector
from bilevel_core.search.base import Generation, clip, uniform_points
from bilevel_core.values import Objective, Values, beats, ranking

SCALE = 0.7
CROSSOVER = 0.9
SMALLEST_POPULATION = 4
_GREEDY_SCALES, _GREEDY_CROSSOVER = (0.5, 1.0), 0.7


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
    return clip(np.where(_crossed(members.shape, crossover, rng), mutants, members), bounds)


def _crossed(shape: tuple[int, ...], chance: float, rng: Rng) -> Mask:
    """Binomial crossover: the coordinates taken from the mutant, at least one along the last axis."""
    forced = rng.integers(shape[-1], size=(*shape[:-1], 1)) == np.arange(shape[-1])
    crossed: Mask = forced | (rng.random(shape) < chance)
    return crossed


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


def greedy_minimum(
    cost: Callable[[Matrix], Vector],
    members: Matrix,
    bounds: Matrix,
    generations: int,
    tolerance: float,
    rng: Rng,
) -> Vector:
    """Minimise a cheap function by best/1/bin, or until the members' costs lie within `tolerance`.

    The rules and constants are those of SciPy's `differential_evolution`, which loops over the members in
    Python and so takes longer than a model's predictions. Here all that is random is drawn in advance.
    """
    members, costs = members.copy(), cost(members)
    shape = generations, *members.shape
    firsts, seconds, _ = three_others(generations, len(members), rng)
    scales, crossed = rng.uniform(*_GREEDY_SCALES, generations), _crossed(shape, _GREEDY_CROSSOVER, rng)
    redrawn = uniform_points(bounds, generations * len(members), rng).reshape(shape)
    for first, second, scale, taken, anywhere in zip(firsts, seconds, scales, crossed, redrawn, strict=True):
        mutants = members[costs.argmin()] + scale * (members[first] - members[second])
        trials = np.where(taken, np.where(clip(mutants, bounds) == mutants, mutants, anywhere), members)
        tried = cost(trials)
        np.copyto(members, trials, where=(tried <= costs)[:, None])
        costs = np.minimum(costs, tried)
        if costs.max() - costs.min() <= tolerance:
            break
    best: Vector = members[costs.argmin()]
    return best

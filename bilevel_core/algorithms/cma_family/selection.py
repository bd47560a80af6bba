"""DRC's selection probabilities (Xu et al. 2024, eq. 2-8). As in the paper, larger fitness is better: −F."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bilevel_core.arrays import Vector

_SMALLEST_DIVISOR = 1e-12
_LARGEST_VIOLATION = 1e30


class Execution(NamedTuple):
    """The pair that a task held after one execution."""

    task: int
    F: float
    violation: float
    finished: bool


def basic_probability(count: int) -> Vector:
    """Eq. 2."""
    return np.full(count, 1 / count)


def performance_probability(competing_fitness: Vector) -> Vector:
    """Each task's share of the total advantage over the worst task (eq. 4)."""
    advantage: Vector = competing_fitness - competing_fitness.min()
    total = float(advantage.sum())
    return advantage / total if 0 < total < math.inf else basic_probability(len(advantage))


def evolving_potential(fitness: float, previous: float, best: float, worst: float) -> float:
    """The rate of change, plus a reward for a new best and a penalty for a new worst (eq. 5)."""
    return _rate(fitness, previous) + max(_rate(fitness, best), 0.0) + min(_rate(fitness, worst), 0.0)


def potential_probability(competing_potential: Vector, base: float) -> Vector:
    """Eq. 7. Subtracting the largest potential changes no ratio and prevents overflow."""
    powers: Vector = base ** (competing_potential - competing_potential.max())
    return powers / float(powers.sum())


def _rate(new: float, old: float) -> float:
    return (new - old) / max(abs(old), _SMALLEST_DIVISOR)


@dataclass(slots=True)
class DiscountedMean:
    """The mean in which each older value counts `discount` times less (eq. 3 and 6); 0 while empty."""

    discount: float
    total: float = 0.0
    weight: float = 0.0

    def add(self, value: float) -> None:
        self.total = self.discount * self.total + value
        self.weight = self.discount * self.weight + 1

    @property
    def value(self) -> float:
        return self.total / self.weight if self.weight else 0.0


class Standings:
    """Each task's competing fitness (eq. 3) and competing potential (eq. 6), from the archive of pairs.

    An infeasible pair counts as the worst feasible F so far, or with `own_F` as its own, plus its violation.
    """

    def __init__(self, count: int, discount: float, own_F: bool = False) -> None:
        self._count, self._discount, self._own_F = count, discount, own_F
        self._archive: list[Execution] = []
        self._worst_feasible: float | None = None
        self._reset()

    def add(self, executions: list[Execution]) -> None:
        feasible = [execution.F for execution in executions if execution.violation == 0]
        if feasible and (self._worst_feasible is None or max(feasible) > self._worst_feasible):
            self._worst_feasible = max(feasible)
            if any(execution.violation > 0 for execution in self._archive):
                self._reset()
                for execution in self._archive:
                    self._score(execution)
        for execution in executions:
            self._score(execution)
        self._archive += executions

    def fitness(self) -> Vector:
        return np.array([mean.value for mean in self._fitness])

    def potential(self) -> Vector:
        return np.array([mean.value for mean in self._potential])

    def _reset(self) -> None:
        self._fitness = [DiscountedMean(self._discount) for _ in range(self._count)]
        self._potential = [DiscountedMean(self._discount) for _ in range(self._count)]
        self._competing: dict[int, float] = {}

    def _score(self, execution: Execution) -> None:
        task, F, violation, finished = execution
        if violation > 0 and not (self._own_F and math.isfinite(F)):
            F = self._worst_feasible or 0.0
        fitness = -F - min(violation, _LARGEST_VIOLATION)
        self._fitness[task].add(fitness)
        if (previous := self._competing.get(task)) is not None:
            current = self._competing.values()
            potential = evolving_potential(fitness, previous, max(current), min(current))
            self._potential[task].add(potential if math.isfinite(potential) else 0.0)
        self._competing[task] = fitness
        if finished:
            del self._competing[task]

"""One level of SA-BL-IMODE: three trials for each member, and a tree that picks which are evaluated."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cache

import numpy as np

from bilevel_core.arrays import Indices, Mask, Matrix, Rng, Vector
from bilevel_core.search.base import clip
from bilevel_core.search.models.tree import Tree

_TRIALS = 3
_INFEASIBLE = 1e10
_TREE_DEPTH = 5
_DEVIATION = math.sqrt(0.1)
_FIRST_MEMORY = 0.2
_BINOMIAL_CHANCE = 0.4
_IDLE_GENERATIONS = 50


@dataclass(frozen=True)
class Constants:
    operators: int
    archive_per_member: float
    memory_per_variable: int
    memory_after_failure: float


UPPER = Constants(operators=3, archive_per_member=2.6, memory_per_variable=20, memory_after_failure=0.5)
LOWER = Constants(operators=5, archive_per_member=10, memory_per_variable=60, memory_after_failure=0.2)


def fitness_of(objective: Vector, violation: Vector) -> Vector:
    return np.where(violation > 0, _INFEASIBLE + np.minimum(violation, 1e100), objective)


def eigenvalue_weights(points: Matrix) -> Vector:
    """λ Σλ, which falls with the fourth power of the points' spread."""
    variances = np.linalg.eigvalsh(_covariance(points))
    weights: Vector = variances * variances.sum()
    return weights


def _covariance(points: Matrix) -> Matrix:
    offsets = points - points.sum(axis=0) / len(points)
    covariance: Matrix = offsets.T @ offsets / max(len(points) - 1, 1)
    return covariance


@cache
def _ordered_pairs(count: int) -> tuple[Indices, ...]:
    return np.nonzero(~np.eye(count, dtype=bool))


class Evolution:
    """`ask` and `tell` alternate. `points` and `fitness` may be edited after `tell`."""

    def __init__(
        self,
        bounds: Matrix,
        points: Matrix,
        fitness: Vector,
        constants: Constants,
        eigenvectors: bool,
        rng: Rng,
    ) -> None:
        self.points, self.fitness = points.copy(), fitness.copy()
        self._bounds, self._constants, self._eigenvectors, self._rng = bounds, constants, eigenvectors, rng
        self._size, self._owners = len(points), np.arange(len(points)).repeat(_TRIALS)
        self._archive, self._archive_size = points[:0], math.ceil(constants.archive_per_member * len(points))
        self._memory = np.full((2, constants.memory_per_variable * len(bounds)), _FIRST_MEMORY)
        """Of the crossover rate, and of the scale."""
        self._cell = self._idle = 0
        self._chances = np.full(constants.operators, 1 / constants.operators)
        self._successes: list[deque[tuple[float, Vector]]] = [deque(maxlen=2) for _ in range(self._size)]
        self._mistakes = np.empty((0, 2 * len(bounds)))
        self._tree: Tree | None = None
        self._tree_key = b""

    def ask(self, good_replies: Matrix | None = None) -> tuple[Indices, Matrix]:
        """The members whose trial the tree expects to win, and those trials. There may be none.

        Operators 4 and 5 take their weights from `good_replies`.
        """
        self._order = self.fitness.argsort(kind="stable")
        members = self.points[self._order]
        trials = clip(self._trials(members, good_replies), self._bounds)
        tree, (first, second) = self._fitted_tree(), _ordered_pairs(_TRIALS)
        grouped = trials.reshape(self._size, _TRIALS, -1)
        duels = np.concatenate([grouped[:, first], grouped[:, second]], axis=2).reshape(
            self._size * len(first), -1
        )
        # One call answers both questions: which of three trials is best, and whether each beats its member.
        first_wins = tree(np.vstack([duels, np.hstack([members[self._owners], trials])]))
        wins = first_wins[: len(duels)].reshape(self._size, _TRIALS, -1).sum(axis=2)
        kept = (wins + self._rng.random(wins.shape)).argmax(axis=1) + _TRIALS * np.arange(self._size)
        self._ranks = np.flatnonzero(~first_wins[len(duels) :][kept] | (self._idle >= _IDLE_GENERATIONS))
        return self._order[self._ranks], trials[kept[self._ranks]]

    def tell(self, trials: Matrix, fitness: Vector) -> Mask:
        """Replace each asked member that its trial beats, and say which were."""
        rows = self._order[self._ranks]
        parents, before = self.points[rows], self.fitness[rows]
        won = fitness < before
        self._mistakes = np.vstack([self._mistakes, np.hstack([parents, trials])[~won]])
        gains, sizes = np.zeros(self._size), np.maximum(np.abs(self.fitness[self._order]), 1e-100)
        gains[self._ranks[won]] = (before - fitness)[won]
        self._adapt(gains[self._owners], (gains / sizes)[self._owners])
        self._idle = 0 if won.any() else self._idle + 1
        if not self._idle:
            self.points[rows[won]], self.fitness[rows[won]] = trials[won], fitness[won]
            for rank, value, point in zip(self._ranks[won], fitness[won], trials[won], strict=True):
                self._successes[rank].append((value, point))
            self._archive = np.vstack([self._archive, parents[won]])
            if len(self._archive) > self._archive_size:
                self._archive = self._rng.permutation(self._archive)[: self._archive_size]
        return won

    def _trials(self, members: Matrix, good_replies: Matrix | None) -> Matrix:
        rng, z = self._rng, members[self._owners]
        count, size = z.shape
        pool = np.vstack([z, self._archive])
        limits = np.array([math.ceil(count / 4), math.ceil(count / 2), count, len(pool), count])
        p, q, r1, r2, r3 = pool[(rng.random((5, count)) * limits[:, None]).astype(np.intp)]
        self._draw_parameters(count)
        operator = self._operators[:, None]
        # Operators 3 and 5 do not add to the parent, so as the weights vanish their mutants tend to 0.
        absolute = (operator == 2) | (operator == 4)
        steps = np.where(absolute, r1 + q - r3, p - z + r1 - r3)
        weighted = self._weighted(steps, members[:size])
        if self._constants.operators > 3:
            others = members if good_replies is None else good_replies
            weighted = np.where(operator >= 3, self._weighted(steps, others), weighted)
        moves = self._scales[:, None] * np.where(operator == 0, p - z + r1 - r2, weighted)
        return np.where(self._crossed(count, size), np.where(absolute, moves, z + moves), z)

    def _weighted(self, steps: Matrix, points: Matrix) -> Matrix:
        if not self._eigenvectors:
            return steps * (self._rng.random() * eigenvalue_weights(points))
        _, axes = np.linalg.eigh(_covariance(points))
        weighted: Matrix = (steps @ axes * self._rng.random(len(axes))) @ axes.T
        return weighted

    def _draw_parameters(self, count: int) -> None:
        rng = self._rng
        rates, scales = self._memory[:, rng.integers(self._memory.shape[1], size=count)]
        self._rates = np.sort(np.minimum(np.maximum(rates + _DEVIATION * rng.standard_normal(count), 0), 1))
        # A Cauchy draw, given that it is positive.
        angles = rng.uniform(np.arctan(-scales / _DEVIATION), math.pi / 2)
        self._scales = np.minimum(scales + _DEVIATION * np.tan(angles), 1.0)
        self._operators = self._chances.cumsum()[:-1].searchsorted(rng.random(count))

    def _crossed(self, count: int, size: int) -> Mask:
        """Binomial with no forced coordinate, or exponential without wrapping."""
        rng = self._rng
        taken: Mask = rng.random((count, size)) < self._rates[:, None]
        if rng.random() < _BINOMIAL_CHANCE:
            return taken
        offsets = np.arange(size) - rng.integers(size, size=(count, 1))
        run: Mask = np.logical_and.accumulate(taken | (offsets <= 0), axis=1) & (offsets >= 0)
        return run

    def _fitted_tree(self) -> Tree:
        """It says whether the first point of a pair is the better one."""
        key = self.fitness.tobytes() + str(len(self._mistakes)).encode()
        if self._tree is not None and key == self._tree_key:
            return self._tree
        known = dict(entry for successes in self._successes for entry in successes)
        known.update(zip(self.fitness, self.points, strict=True))
        points = np.array([known[value] for value in sorted(known)])
        if len(points) <= 3:
            points = self.points[self._order]
        first, second = _ordered_pairs(len(points))
        examples = np.vstack([np.hstack([points[first], points[second]]), self._mistakes])
        labels = np.concatenate([first < second, np.ones(len(self._mistakes), dtype=bool)])
        self._tree, self._tree_key = Tree(examples, labels, _TREE_DEPTH), key
        return self._tree

    def _adapt(self, gains: Vector, relative_gains: Vector) -> None:
        """The memories take Lehmer means, and each operator's chance follows its mean relative gain."""
        if gained := gains.any():
            drawn, weights = np.array([self._rates, self._scales]), gains / gains.max()
            self._memory[:, self._cell] = drawn**2 @ weights / np.maximum(drawn @ weights, 1e-300)
            self._cell = (self._cell + 1) % self._memory.shape[1]
        else:
            self._memory[:, self._cell] = self._constants.memory_after_failure
        count = self._constants.operators
        uses = np.bincount(self._operators, minlength=count)
        if not uses.all():
            self._chances = np.full(count, 1 / count)
        elif gained:
            means = np.bincount(self._operators, relative_gains) / uses
            self._chances = np.minimum(np.maximum(means / max(means.sum(), 1e-300), 0.1), 0.9)
        else:  # 0/0, which the released code's min and max turn into 0.9
            self._chances = np.full(count, 0.9)

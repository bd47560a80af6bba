"""DRC's cooperation in competition (Xu et al. 2024, Algorithm 4 and eq. 9-10)."""

import math
from collections import deque

import numpy as np

from bilevel_core.algorithms.cma_family.tasks import Tasks, log_distances
from bilevel_core.arrays import Vector

_MEANS_KEPT = 3


def cooperation_weights(
    target_deviation: float, deviations: list[float], distances: list[float], balance: float
) -> list[float]:
    """The target's own weight in eq. 10, then each source's intensity (eq. 9). They sum to S."""
    unrest, remoteness = _shares([target_deviation, *deviations]), _shares(distances)
    intensities = [1 - balance * a - (1 - balance) * b for a, b in zip(unrest[1:], remoteness, strict=True)]
    return [1 - balance * unrest[0], *intensities]


def _shares(values: list[float]) -> list[float]:
    total = sum(values)
    return [value / total if total else 1 / len(values) for value in values]


class Cooperation:
    """Lets a task borrow the distribution of near tasks whose means have settled more than its own."""

    def __init__(self, tasks: Tasks, balance: float) -> None:
        self._tasks, self._balance = tasks, balance
        logs = log_distances(tasks.x)
        self._distances: list[list[float]] = np.exp(logs - max(logs.max(), -1e300)).tolist()
        np.fill_diagonal(logs, np.inf)
        self._neighbours: list[list[int]] = logs.argsort()[:, : len(logs) // 2].tolist()
        self._means: list[deque[Vector]] = [deque(maxlen=_MEANS_KEPT) for _ in tasks.all]
        self._deviations = [math.inf] * len(tasks.all)

    def note_execution(self, number: int) -> None:
        means = self._means[number]
        means.append(self._tasks.searches.mean[number].copy())
        if len(means) == _MEANS_KEPT:
            # The standard deviation of three values, written out because np.std costs several times more.
            first, second = means[0] - means[2], means[1] - means[2]
            spread = np.sqrt(np.abs(first * (first - second) + second * second)).tolist()
            self._deviations[number] = math.sqrt(2 / 9) * sum(spread) / len(spread)

    def assist(self, target: int) -> int:
        """Mix the target's mean and covariance with its sources'. Return the main source, or −1."""
        deviation, tasks = self._deviations[target], self._tasks.all
        if deviation == math.inf:
            return -1
        sources = [other for other in self._neighbours[target] if self._deviations[other] < deviation]
        if not sources:
            return -1
        weights = cooperation_weights(
            deviation,
            [self._deviations[source] for source in sources],
            [self._distances[target][source] for source in sources],
            self._balance,
        )
        mix, searches = np.zeros(len(tasks)), self._tasks.searches
        mix.put([target, *sources], weights)
        # As printed, eq. 10 multiplies the mean by about S, which depends on the origin. C stays as printed.
        searches.mean[target] = mix.dot(searches.mean) / len(sources)
        covariances = searches.covariance.reshape(len(tasks), -1)  # a view
        covariances[target] = mix.dot(covariances)
        return sources[weights.index(max(weights[1:]), 1) - 1]

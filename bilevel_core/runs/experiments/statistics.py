"""The statistics of a comparison, on plain numbers. Smaller is better throughout."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.arrays import Rng, Vector

SIGNIFICANCE = 0.05
BETTER, ALIKE, WORSE = "+", "≈", "−"


def quartiles(values: ArrayLike) -> Vector:
    """The three quartiles along the first axis, interpolated linearly. Values may be infinite."""
    ordered = np.sort(np.asarray(values, dtype=float), axis=0)
    result = []
    for position in np.array([0.25, 0.5, 0.75]) * (len(ordered) - 1):
        low, high = ordered[math.floor(position)], ordered[math.ceil(position)]
        share = position % 1
        with np.errstate(invalid="ignore"):
            result.append(np.where(low == high, low, (1 - share) * low + share * high))
    return np.array(result)


def rank_sum_test(sample: Sequence[float], rival: Sequence[float]) -> tuple[float, bool]:
    """Wilcoxon's two-sided rank-sum p-value, corrected for ties, and whether `sample` ranks lower."""
    from scipy.stats import mannwhitneyu  # Slow to import, and workers never need it.

    if len({*sample, *rival}) == 1:
        return 1.0, False
    test = mannwhitneyu(sample, rival)
    return float(test.pvalue), bool(test.statistic < len(sample) * len(rival) / 2)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment of a family of p-values.

    >>> holm([0.01, 0.04, 0.03])
    [0.03, 0.06, 0.06]
    """
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return [min(1.0, float(p)) for p in stepped[np.argsort(order)]]


def mark(p_value: float, lower: bool) -> str:
    if p_value >= SIGNIFICANCE:
        return ALIKE
    return BETTER if lower else WORSE


def mean_ranks(scores: ArrayLike) -> Vector:
    """Each column's mean rank over the rows, from 1. Ties share their ranks."""
    from scipy.stats import rankdata

    return np.asarray(rankdata(scores, axis=1).mean(axis=0))


def acceleration_rate(baseline_evaluations: float, evaluations: float) -> float:
    """The share of the baseline's evaluations that is saved (Huang and Wang, eq. 16)."""
    return (baseline_evaluations - evaluations) / baseline_evaluations


def normalised(errors: Sequence[float], among: Sequence[float]) -> Vector:
    """0 for the least finite error of `among`, and 1 for the largest (Huang and Wang, eq. 14 and 15).

    >>> normalised([2, 3, math.inf], among=[1, 2, 3, 5, math.inf]).tolist()
    [0.25, 0.5, 1.0]
    """
    finite = [error for error in among if math.isfinite(error)] or [0.0]
    shares: Vector = (np.array(errors) - min(finite)) / (max(finite) - min(finite) or 1.0)
    return np.minimum(shares, 1.0)


def worst_from_here(errors: Vector) -> Vector:
    """At each point of a curve, the largest error that is still to come. NaN counts as infinite."""
    return np.maximum.accumulate(np.where(np.isnan(errors), np.inf, errors)[::-1])[::-1]


def runtimes(evaluations: Vector, errors: Vector, targets: Vector) -> Vector:
    """For each target, the evaluations after which the error is within it for good; infinite if never.

    A badly solved follower can carry F through the optimum, so a passing visit does not count.
    """
    return np.append(evaluations, np.inf)[np.searchsorted(-worst_from_here(errors), -targets)]


def coco_targets(final: float) -> Vector:
    """Five errors per decade from 100 down, ending at `final`."""
    steps = max(0, math.ceil(5 * (2 - math.log10(final)) - 1e-9))
    return np.append(10 ** (2 - np.arange(steps) / 5), final)


def simulated_restarts(times: Vector, spent: Vector, count: int, rng: Rng) -> Vector:
    """COCO's bootstrap: after a run that missed the target, runs are drawn at random until one hits it."""
    hit = np.isfinite(times)
    if not hit.any():
        return np.full(count, np.inf)
    cost = np.where(hit, times, spent)
    drawn = np.arange(count) % len(times)  # Every run comes first equally often.
    total, searching = cost[drawn], np.flatnonzero(~hit[drawn])
    while len(searching):
        drawn = rng.integers(len(times), size=len(searching))
        total[searching] += cost[drawn]
        searching = searching[~hit[drawn]]
    return total


def expected_running_time(times: ArrayLike, spent: ArrayLike) -> float:
    """COCO's ERT: the evaluations of all runs, each until it hit the target or ended, per successful run.

    >>> expected_running_time([100, math.inf, 300], spent=[150, 1000, 300])
    700.0
    """
    successes = int(np.isfinite(times).sum())
    return float(np.minimum(times, spent).sum()) / successes if successes else math.inf


def ecdf(times: ArrayLike) -> tuple[Vector, Vector]:
    """Each finite runtime, and the share of all runtimes, the infinite ones too, that are no longer."""
    values = np.asarray(times, dtype=float)
    steps, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    return steps, np.cumsum(counts) / max(len(values), 1)

"""Which offspring deserve a follower solve (Liu et al. 2022, step 5)."""

import numpy as np

from bilevel_core.arrays import Indices, Matrix, Rng, Vector
from bilevel_core.follower.pairs import Pairs
from bilevel_core.search.isodata import isodata, nearest_centre

_CHANCE_WHEN_UNCLEAR = 0.1


def ranks(values: Vector) -> Vector:
    """Ranks from 1, with tied values sharing their mean rank."""
    _, position, ties = np.unique(values, return_inverse=True, return_counts=True)
    mean_ranks: Vector = (ties.cumsum() - (ties - 1) / 2)[position]
    return mean_ranks


def rank_correlation(F: Vector, f: Vector) -> float:
    """Spearman's ρ (eq. 2 and 3, in the form that allows ties); 0 if either objective is constant."""
    leader, follower = ranks(F) - (len(F) + 1) / 2, ranks(f) - (len(f) + 1) / 2
    norm = np.sqrt((leader @ leader) * (follower @ follower))
    return float(leader @ follower / norm) if norm else 0.0


def clustered(population: Pairs, offspring: Matrix, rng: Rng) -> tuple[Indices, Indices, Vector]:
    """Each member's cluster within their bounding box, each offspring's nearest, and each cluster's ρ."""
    corner, extent = population.x.min(axis=0), np.ptp(population.x, axis=0)
    scale = np.where(extent > 0, extent, np.inf)
    points = (population.x - corner) / scale
    centres = isodata(points, max(2, len(points) // 10), rng)
    labels = nearest_centre(points, centres)
    defined = np.isfinite(population.violation)
    groups = [defined & (labels == label) for label in range(len(centres))]
    correlation = np.array([rank_correlation(population.F[rows], population.f[rows]) for rows in groups])
    return labels, nearest_centre((offspring - corner) / scale, centres), correlation


def refinement_probability(predicted: Vector, threshold: float) -> Vector:
    """Eq. 11: 1 for the lowest predicted F, falling to 0 at the threshold."""
    lead = np.maximum(threshold - predicted, 0.0)
    return lead / lead.max() if lead.any() else lead


def solve_chances(
    predicted: Vector, threshold: float, correlation: Vector, strong: float, solve_best: bool = True
) -> Vector:
    """Each offspring's chance of a solve, given its predicted F and its cluster's ρ."""
    promising = predicted < threshold
    chances = np.select(
        [correlation > strong, correlation < -strong],
        [promising, refinement_probability(predicted, threshold)],
        np.where(promising, 1.0, _CHANCE_WHEN_UNCLEAR),
    )
    if solve_best:  # or a surrogate that is too gloomy would never be corrected
        chances[predicted.argmin()] = 1.0
    return chances

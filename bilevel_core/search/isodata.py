"""ISODATA (Ball and Hall 1965): k-means that drops small clusters, splits wide ones and merges close ones."""

import numpy as np
from scipy.spatial.distance import cdist

from bilevel_core.arrays import Indices, Matrix, Rng

SMALLEST_CLUSTER = 5
_SPLIT_DEVIATION = 0.25
_MERGE_DISTANCE = 0.1
_PASSES = 10


def nearest_centre(points: Matrix, centres: Matrix) -> Indices:
    labels: Indices = cdist(points, centres).argmin(axis=1)
    return labels


def isodata(points: Matrix, wanted: int, rng: Rng) -> Matrix:
    """Centres of about `wanted` clusters of points that span the unit cube.

    Unless there is only one, each is the nearest centre of at least `SMALLEST_CLUSTER` points.
    """
    centres = points[rng.permutation(len(points))[:wanted]]
    for number in range(_PASSES):
        clusters = _clusters(points, _without_small(points, centres))
        if number == _PASSES - 1:
            centres = np.array([cluster.mean(axis=0) for cluster in clusters])
        elif len(clusters) < 2 * wanted and (number % 2 == 0 or 2 * len(clusters) <= wanted):
            centres = np.vstack([_split(cluster) for cluster in clusters])
        else:
            centres = _merged(clusters)
    return _without_small(points, centres)


def _clusters(points: Matrix, centres: Matrix) -> list[Matrix]:
    labels = nearest_centre(points, centres)
    return [points[labels == label] for label in range(len(centres))]


def _without_small(points: Matrix, centres: Matrix) -> Matrix:
    while len(centres) > 1:
        sizes = np.bincount(nearest_centre(points, centres), minlength=len(centres))
        if sizes.min() >= SMALLEST_CLUSTER:
            break
        centres = np.delete(centres, sizes.argmin(), axis=0)
    return centres


def _split(cluster: Matrix) -> Matrix:
    """The cluster's centre, or two along its widest variable if it is wide and has members for both."""
    centre: Matrix = cluster.mean(axis=0, keepdims=True)
    deviation = cluster.std(axis=0)
    if deviation.max() <= _SPLIT_DEVIATION or len(cluster) < 2 * SMALLEST_CLUSTER:
        return centre
    offset = np.where(np.arange(len(deviation)) == deviation.argmax(), deviation / 2, 0.0)
    return np.vstack([centre - offset, centre + offset])


def _merged(clusters: list[Matrix]) -> Matrix:
    """The clusters' centres, with the closest two made one if they are too close."""
    centres = np.array([cluster.mean(axis=0) for cluster in clusters])
    distances = cdist(centres, centres) + np.diag(np.full(len(centres), np.inf))
    if distances.min() >= _MERGE_DISTANCE:
        return centres
    first, second = divmod(int(distances.argmin()), len(centres))
    centres[first] = np.vstack([clusters[first], clusters[second]]).mean(axis=0)
    return np.delete(centres, second, axis=0)

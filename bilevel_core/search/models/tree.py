"""A CART classifier for two classes, grown a whole level at a time, since it is refitted very often."""

import numpy as np

from bilevel_core.arrays import Indices, Mask, Matrix


class Tree:
    """Splits by the Gini criterion. Node k has the children 2k and 2k + 1, and the root is 1."""

    def __init__(self, points: Matrix, labels: Mask, depth: int) -> None:
        self._features, self._thresholds = np.zeros(2**depth, dtype=np.intp), np.full(2**depth, np.inf)
        self._depth = 0
        columns, nodes = points.T, np.ones(len(points), dtype=np.int16)
        by_value = columns.argsort(axis=1)
        rows = np.arange(len(columns))[:, None]
        while True:
            sizes, positives = np.bincount(nodes), np.bincount(nodes, labels)
            if self._depth == depth or not (positives * (sizes - positives)).any():
                break
            order = by_value[rows, nodes[by_value].argsort(axis=1, kind="stable")]
            self._split(columns[rows, order], labels[order], nodes[order[0]], sizes, positives)
            nodes = self._children(points, nodes)
            self._depth += 1
        self._classes = 2 * positives > sizes

    def __call__(self, points: Matrix) -> Mask:
        nodes = np.ones(len(points), dtype=np.int16)
        for _ in range(self._depth):
            nodes = self._children(points, nodes)
        classes: Mask = self._classes[nodes]
        return classes

    def _children(self, points: Matrix, nodes: np.ndarray) -> np.ndarray:
        right = points[np.arange(len(points)), self._features[nodes]] > self._thresholds[nodes]
        children: np.ndarray = 2 * nodes + right
        return children

    def _split(
        self, values: Matrix, labels: Mask, nodes: np.ndarray, sizes: Indices, positives: np.ndarray
    ) -> None:
        """Each row of `values` holds one feature, sorted by node and then by value."""
        starts = sizes.cumsum() - sizes
        left = np.arange(1, len(nodes) + 1) - starts[nodes]
        right = sizes[nodes] - left
        left_positives = labels.cumsum(axis=1) - (positives.cumsum() - positives)[nodes]
        # The two children's Gini impurity is least where this is largest.
        purity = left_positives**2 / left + (positives[nodes] - left_positives) ** 2 / np.maximum(right, 1)
        purity[:, :-1][values[:, :-1] == values[:, 1:]] = -1
        best = np.where(right > 0, purity.max(axis=0), -1)
        cuts = np.lexsort((-best, nodes))[starts[sizes > 0]]
        cuts = cuts[best[cuts] >= 0]
        features = purity[:, cuts].argmax(axis=0)
        below, above = values[features, cuts], values[features, cuts + 1]
        middle = (below + above) / 2
        self._features[nodes[cuts]] = features
        self._thresholds[nodes[cuts]] = np.where(middle < above, middle, below)  # it may round up

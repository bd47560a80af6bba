"""Why two variables were or were not joined, read from the stored probes."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.events.grouping import LevelProbes, Probes
from bilevel_core.grouping.links import Links, double_difference, magnitude, printed_links


@dataclass(frozen=True, eq=False)
class FourProbes:
    """Eq. 5 for one pair and one objective."""

    points: Matrix
    """The pair's values at the four probes: neither moved, the first, the second, and both."""
    values: Vector
    base: Vector
    """Where all other variables were."""
    scale: float
    """What the threshold is multiplied by: the objective's magnitude, or 1 in the printed test."""
    retest: bool

    @property
    def difference(self) -> float:
        return float(double_difference(*self.values))


@dataclass(frozen=True)
class SharedConstraint:
    equality: bool
    number: int
    """From 1, among the level's inequalities or its equalities."""
    changes: tuple[float, float]


def four_probes(probes: Probes, level: LevelProbes, first: int, second: int) -> FourProbes | None:
    """None if the pair was not probed on this level's objective."""
    base, moved, scale = probes.base, probes.moved, magnitude(level) if probes.test == "safe" else 1.0
    both = level.two_moved[math.comb(max(first, second), 2) + min(first, second)]
    values = np.array([level.at_base, level.one_moved[first], level.one_moved[second], both])
    retest = next((r for r in reversed(level.retests) if {r.first, r.second} == {first, second}), None)
    if retest:
        base, moved = retest.base, retest.moved
        values = retest.values if retest.first == first else retest.values[[0, 2, 1, 3]]
        scale = max(scale, float(np.abs(values).max()))
    elif math.isnan(both):
        return None
    pair = [first, second]
    points = np.where([[0, 0], [1, 0], [0, 1], [1, 1]], moved[pair], base[pair])
    return FourProbes(points, values, base, scale, retest is not None)


def shared_constraints(level: LevelProbes, first: int, second: int) -> list[SharedConstraint]:
    changes, split = level.constraint_changes[[first, second]], level.inequality_count
    return [
        SharedConstraint(k >= split, 1 + (k - split if k >= split else k), tuple(changes[:, k].tolist()))
        for k in np.flatnonzero(changes.all(axis=0)).tolist()
    ]


def chain(links: Links, first: int, second: int) -> list[int]:
    """The shortest path of direct links from one variable to the other; empty if there is none."""
    _, towards = breadth_first_order(links.direct, second, directed=False)
    path = [first]
    while path[-1] != second:
        if towards[path[-1]] < 0:
            return []
        path.append(int(towards[path[-1]]))
    return path


def safe_only(probes: Probes, links: Links) -> Mask:
    """The direct links that the printed test would not make of the same probes."""
    return links.direct & ~printed_links(probes).direct & (probes.test == "safe")

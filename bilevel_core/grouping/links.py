"""From stored probes to links and groups. Nothing here evaluates the problem."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.sparse.csgraph import connected_components

from bilevel_core.arrays import Array, Mask, Matrix
from bilevel_core.events.grouping import LevelProbes, Probes

PRINTED_THRESHOLD = 1e-4
"""The paper's ε, on the difference itself."""
SAFE_THRESHOLD = 1e-13
"""On the difference over the objective's magnitude: some 500 roundings."""


class GroupType(StrEnum):
    UPPER = "I"
    LOWER = "II"
    BOTH = "III"


@dataclass(frozen=True)
class Group:
    """Variables that must be solved together, as indices into x (`upper`) and y (`lower`)."""

    upper: tuple[int, ...]
    lower: tuple[int, ...]

    @property
    def type(self) -> GroupType:
        return GroupType.BOTH if self.upper and self.lower else GroupType("I" if self.upper else "II")

    def variables(self, n_upper: int) -> list[int]:
        """Its variables, numbered through both levels."""
        return [*self.upper, *(n_upper + index for index in self.lower)]


@dataclass(frozen=True, eq=False)
class Links:
    """The direct links made by each function, as symmetric matrices over all variables."""

    F: Mask
    f: Mask
    G: Mask
    g: Mask

    @property
    def direct(self) -> Mask:
        return self.F | self.f | self.G | self.g


def double_difference(neither: Array, first: Array, second: Array, both: Array) -> Array:
    """How far one variable's effect depends on the other (Huang and Wang, eq. 5). Infinite if undefined."""
    with np.errstate(invalid="ignore", over="ignore"):
        difference = np.abs((both - second) - (first - neither))
    return np.where(np.isnan(difference), np.inf, difference)


def share_a_constraint(constraint_changes: Matrix) -> Mask:
    """The pairs of variables that both change some constraint (eq. 6)."""
    affects = (constraint_changes > 0).astype(np.float32)
    shared: Mask = affects @ affects.T > 0
    np.fill_diagonal(shared, False)
    return shared


def magnitude(level: LevelProbes) -> float:
    """The size of the numbers that the objective adds up, which sets its rounding error.

    The variables' own effects count besides the largest value, because large terms may cancel.
    """
    values = np.r_[level.at_base, level.one_moved, level.two_moved]
    largest = np.abs(values[np.isfinite(values)]).max(initial=0.0)
    return float(largest + effects(level).sum()) or 1.0


def effects(level: LevelProbes) -> Array:
    """How much moving each variable changed the objective, or 0 where that is undefined."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.abs(level.one_moved - level.at_base), posinf=0.0)


def relative_difference(values: Array, level_magnitude: float) -> float:
    """A retest's difference, over a magnitude that covers its own four values too."""
    return float(double_difference(*values)) / max(level_magnitude, float(np.abs(values).max()))


def strengths(level: LevelProbes, relative: bool) -> Matrix:
    """Each pair's difference as it is compared with the threshold, or NaN where it was not probed."""
    size, scale = len(level.one_moved), magnitude(level) if relative else 1.0
    i, j = np.tril_indices(size, -1)
    difference = double_difference(
        np.array(level.at_base), level.one_moved[i], level.one_moved[j], level.two_moved
    )
    matrix = np.full((size, size), np.nan)
    matrix[i, j] = matrix[j, i] = np.where(np.isnan(level.two_moved), np.nan, difference / scale)
    for retest in level.retests if relative else ():
        pair = [retest.first, retest.second]
        matrix[pair, pair[::-1]] = relative_difference(retest.values, scale)
    return matrix


def links_of(probes: Probes, threshold: float | None = None) -> Links:
    """The links that the probes show, at their own threshold unless another is given."""
    threshold = probes.threshold if threshold is None else threshold
    return printed_links(probes, threshold) if probes.test == "printed" else _links(probes, threshold, True)


def printed_links(probes: Probes, threshold: float = PRINTED_THRESHOLD) -> Links:
    """Algorithm 3 as printed: F and G count between leader variables, f and g for all other pairs."""
    links = _links(probes, threshold, False)
    leader = np.arange(len(probes.base)) < probes.n_upper
    leaders = leader[:, None] & leader
    return Links(links.F & leaders, links.f & ~leaders, links.G & leaders, links.g & ~leaders)


def _links(probes: Probes, threshold: float, relative: bool) -> Links:
    reached = np.arange(len(probes.base)) < probes.variables_done
    levels = probes.upper, probes.lower
    return Links(
        *(strengths(level, relative) > threshold for level in levels),
        *(share_a_constraint(level.constraint_changes) & reached & reached[:, None] for level in levels),
    )


def groups_of(links: Links, n_upper: int) -> tuple[Group, ...]:
    """The connected components of the links (Algorithm 3, line 24), in the order of their first variables."""
    count, labels = connected_components(links.direct, directed=False)
    members = sorted(np.flatnonzero(labels == label).tolist() for label in range(count))
    return tuple(
        Group(tuple(i for i in group if i < n_upper), tuple(i - n_upper for i in group if i >= n_upper))
        for group in members
    )

"""Sorts the follower's evaluations by leader sample, so that any algorithm's nested loop can be shown."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.algorithms.registry import GO_PREFIX
from bilevel_core.arrays import Array, Indices, Matrix, Vector
from bilevel_core.events import Population
from bilevel_core.events.nested import (
    Distributions,
    FollowerSearch,
    NestedLoop,
    Sampling,
    is_recorded,
    shown_variables,
)
from bilevel_core.values import Values, ranking

# More of any of these shows more, and makes every saved run larger.
_MOST_SAMPLES = 12
_POINTS_PER_SEARCH = 200
_POINTS_PER_STEP = 30
_FEWEST_STEPS, _MOST_STEPS = 10, 30
# A generation that takes more is not recorded, since all of it is held until it ends.
_MOST_EVALUATIONS, _MOST_BATCHES = 400_000, 30_000


def has_nested_loop(algorithm: Algorithm[Any]) -> bool:
    """Those that take a problem apart, or read its formulas, search no follower at the x that they report."""
    return Feature.FORMULAS not in algorithm.takes and not algorithm.name.startswith(GO_PREFIX)


class _Rows(NamedTuple):
    """A row per evaluation."""

    key: NDArray[np.uint64]
    y: Matrix
    f: Vector
    violation: Vector
    clock: Indices
    """The run's evaluations of f before this one's batch."""


class NestedLoopRecorder:
    """It only reads what the algorithm has evaluated anyway."""

    _recording: bool
    _began: int

    def __init__(self, n_upper: int, n_lower: int, lower_evaluations: int) -> None:
        self._shown = shown_variables(n_lower)
        self._multipliers = np.random.default_rng(0).integers(2**64, size=n_upper, dtype=np.uint64) | 1
        self._generation, self._clock = 0, lower_evaluations
        self._batches: list[tuple[NDArray[np.uint64], Matrix, Vector, Vector]] = []
        self._begin_generation()

    def see_batch(self, x: Array, y: Array, values: Values) -> None:
        count = len(values.objective)
        self._clock += count
        if not self._recording or not count:
            return
        keys, points = self._keys(x), y[..., self._shown]
        self._batches.append(
            (
                keys if len(keys) == count else keys.repeat(count),
                points.copy() if points.ndim == 2 else points[None].repeat(count, axis=0),
                values.objective.copy(),
                values.violation.copy(),
            )
        )
        if self._clock - self._began > _MOST_EVALUATIONS or len(self._batches) > _MOST_BATCHES:
            self._recording = False
            self._batches.clear()

    def see_distributions(self, distributions: Distributions) -> None:
        self._distributions.append(distributions)

    def close_generation(self, population: Population) -> NestedLoop | None:
        """None unless the generation was recorded, and a follower was searched at one of its samples."""
        fits = np.shape(population.x) == (np.size(population.F), len(self._multipliers))
        loop = self._loop(population) if self._batches and fits else None
        self._begin_generation()
        return loop

    def _begin_generation(self) -> None:
        self._generation += 1
        self._recording = is_recorded(self._generation)
        self._began = self._clock
        self._batches.clear()
        self._distributions: list[Distributions] = []

    def _keys(self, x: Array) -> NDArray[np.uint64]:
        """A hash of each row. The shift keeps two changes of sign from cancelling."""
        bits = np.array(x, dtype=float, ndmin=2).view(np.uint64)
        bits ^= bits >> 32
        keys: NDArray[np.uint64] = bits.dot(self._multipliers)
        return keys

    def _loop(self, population: Population) -> NestedLoop | None:
        keys, y, f, violation = map(np.concatenate, zip(*self._batches, strict=True))
        sizes = np.array([len(batch[0]) for batch in self._batches])
        rows = _Rows(keys, y, f, violation, (self._began + sizes.cumsum() - sizes).repeat(sizes))
        order = ranking(np.asarray(population.F), np.asarray(population.violation))
        # Searches at one x cannot be told apart, so such samples are left out.
        _, alike, counts = np.unique(self._keys(population.x), return_inverse=True, return_counts=True)
        order = order[counts[alike[order]] == 1]
        searches = tuple(
            self._search(population, number, rows)
            for number in sorted(order[_evenly(len(order), _MOST_SAMPLES)].tolist())
        )
        if not any(len(search.spent) > 1 for search in searches):
            return None
        leader = self._distributions[0].leader if self._distributions else None
        return NestedLoop(self._generation, searches, len(alike), len(keys), leader)

    def _search(self, population: Population, number: int, every: _Rows) -> FollowerSearch:
        x = np.array(population.x[number], dtype=float)
        chosen = np.flatnonzero(every.key == self._keys(x))
        y, f, violation, clock = (
            every.y[chosen],
            every.f[chosen],
            every.violation[chosen],
            every.clock[chosen],
        )
        firsts = np.flatnonzero(np.diff(clock, prepend=-1))
        clocks, sizes = clock[firsts], np.diff(firsts, append=len(clock))
        sources = [(each, row) for each in self._distributions for row in _rows_at(each.x, x)[:1]]
        starts = clocks.searchsorted([each.after_evaluations[0] for each, _ in sources])
        kept = np.union1d(_early_steps(sizes), starts[starts < len(clocks)])
        spent, counts = (firsts + sizes)[kept], np.minimum(sizes[kept], _POINTS_PER_STEP)
        best = _best_so_far(f, violation)[spent - 1]
        points = np.arange(counts.sum()) + (firsts[kept] + counts - counts.cumsum()).repeat(counts)
        return FollowerSearch(
            number,
            x,
            np.array(population.y[number], dtype=float),
            float(population.F[number]),
            float(population.violation[number]),
            spent,
            best=y[best],
            best_f=f[best],
            steps=np.arange(len(kept)).repeat(counts),
            points=y[points],
            f=f[points],
            sampling=_sampling(sources, clocks[kept], kept.searchsorted(starts)) if sources else None,
        )


def _rows_at(choices: Matrix, x: Vector) -> list[int]:
    rows: list[int] = np.flatnonzero((choices == x).all(axis=1)).tolist()
    return rows


def _best_so_far(f: Vector, violation: Vector) -> Indices:
    places = ranking(f, violation).argsort() if violation.any() else f
    return np.maximum.accumulate(np.where(places == np.minimum.accumulate(places), np.arange(len(f)), 0))


def _evenly(count: int, most: int) -> Indices:
    return np.arange(count) if count <= most else np.arange(most) * (count - 1) // (most - 1)


def _early_steps(sizes: Indices) -> Indices:
    """The first steps, where a search moves most, then ever fewer, and the last."""
    count = len(sizes)
    most = min(max(_POINTS_PER_SEARCH * count // max(int(sizes.sum()), 1), _FEWEST_STEPS), _MOST_STEPS)
    if count <= most:
        return np.arange(count)
    steps: Indices = np.arange(most) + np.round((count - most) * np.linspace(0, 1, most) ** 4).astype(int)
    return steps


def _sampling(sources: list[tuple[Distributions, int]], clocks: Indices, starts: Indices) -> Sampling:
    """`sources` holds each search at this x, with its place among its `Distributions`."""
    parts = []
    for (each, search), own_clocks in zip(sources, np.split(clocks, starts[1:]), strict=True):
        rows = np.maximum(each.after_evaluations.searchsorted(own_clocks, "right") - 1, 0)
        lenders = each.lenders[rows, search]
        parts.append(
            (each.drawn_from[rows, search], lenders, each.learnt[rows, search], each.learnt[rows, lenders])
        )
    gaussians, lenders, own, lent = map(np.concatenate, zip(*parts, strict=True))
    return Sampling(gaussians, starts, lenders, own, lent)

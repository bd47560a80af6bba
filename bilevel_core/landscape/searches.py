"""Finds the follower's optimal replies for a stack of leader choices, ties included."""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask, Matrix, Rng, Vector
from bilevel_core.follower.ties import OPTIMISTIC, PESSIMISTIC, stages
from bilevel_core.landscape.probe import Candidates, Stacked, feasible
from bilevel_core.landscape.stacked_sqp import descend
from bilevel_core.values import Values, beats

GRID_POINTS = 241
DISTINCT = 5e-3
"""Replies closer than this share of every variable's range are one reply."""
_ZOOM_ROUNDS = 14
_PLATEAU = 1e-13
_EQUAL_MINIMA = 1e-8
"""Ties, as shares of f's spread: along a flat stretch, and between separately located minima."""
_SLACK = 1e-8
_WEIGHTS = ((1.0, 3e-2), (1.0, 1e-3))  # of f and F, each measured by its own spread
_ZOOM_OFFSETS = np.array([-3, -2, -1, 1, 2, 3]) / 4


@dataclass(frozen=True, eq=False)
class Found:
    """The follower's values at the points tried, which of them are optimal, and f's spread at each x."""

    candidates: Candidates
    optimal: Mask
    spread: Vector


def search_lattice(follower: Stacked, count: int, points: Matrix) -> Found:
    """An integer follower: all of its `points`."""
    every = Candidates.at(follower, np.broadcast_to(points, (count, *points.shape)))
    return _judged(every, every.spread())


def search_line(leader: Stacked, follower: Stacked, count: int) -> Found:
    """One follower variable: a fine grid, with its dips and the ends of its ties located exactly."""
    step = 1 / (GRID_POINTS - 1)
    grid = _along(follower, np.zeros((count, 1)), 0, GRID_POINTS)
    spread = grid.spread()
    minima = _zoom(follower, _dips(grid, 4), 0, step, _ZOOM_ROUNDS)
    best = minima.best()
    flat = _ceiling(best, spread, _PLATEAU)
    on_plateau = _within(grid, best, flat)
    candidates = minima.joined(grid)
    optimal = np.hstack([_within(minima, best, _ceiling(best, spread, _EQUAL_MINIMA)), on_plateau])
    rows = np.flatnonzero((on_plateau[:, 1:] & on_plateau[:, :-1]).any(axis=1))
    if not len(rows):
        return Found(candidates, optimal, spread)
    ends = np.repeat(best.points, 2, axis=1)
    for column, sign in enumerate((OPTIMISTIC, PESSIMISTIC)):
        among_ties = _among_ties(leader, follower, flat[:, 0], sign)
        start = Candidates.at(among_ties, grid.points[rows], rows).best()
        ends[rows, column] = _zoom(among_ties, start, 0, step, _ZOOM_ROUNDS, rows).points[:, 0]
    extremes = Candidates.at(follower, ends)
    return Found(candidates.joined(extremes), np.hstack([optimal, _within(extremes, best, flat)]), spread)


def search_space(leader: Stacked, follower: Stacked, count: int, size: int, rng: Rng) -> Found:
    """Several follower variables: local searches from a sample, then sweeps to leave local minima."""
    iterations = 40 + 4 * min(size, 20)
    points = rng.random((40 + 10 * min(size, 10), size))
    sample = Candidates.at(follower, np.broadcast_to(points, (count, *points.shape)))
    spread = sample.spread()
    each = 2 if size <= 12 else 1
    starts = np.concatenate([sample.best(each).points, sample.points[:, :each]], axis=1)
    candidates = descend(follower, starts, iterations).joined(sample.best())
    for _ in range(3):
        best = candidates.best(slack=_SLACK)
        pool = Candidates.at(follower, _with_others(best.points, rng))
        swept = _sweep(follower, pool.best(slack=_SLACK), 41)
        gained = swept.objective < best.objective - _EQUAL_MINIMA * spread[:, None]
        rows = np.flatnonzero(gained | (swept.violation < best.violation - _SLACK))
        if not len(rows):
            break
        polished = swept.points.copy()
        polished[rows] = descend(follower, swept.points[rows], iterations, rows).points
        candidates = candidates.joined(swept).joined(Candidates.at(follower, polished))

    found, best = _judged(candidates, spread), candidates.best(slack=_SLACK)
    apart = np.abs(candidates.points - best.points).max(axis=2) > DISTINCT
    rows = np.flatnonzero((found.optimal & apart).any(axis=1))
    if not len(rows):
        return found
    leader_spread = Candidates.at(leader, sample.points).spread()
    ratio = np.where(spread > 0, spread, 1.0) / np.where(leader_spread > 0, leader_spread, 1.0)

    def scaled_leader(rows: Indices, points: Matrix) -> Values:
        values = leader(rows, points)
        return replace(values, objective=ratio[rows] * values.objective)

    def extreme(rows: Indices, sign: int, keeps_upper: bool = False) -> Candidates:
        """The optimal reply with the least F, or with the greatest."""
        large, small, last = (s.of(follower, scaled_leader) for s in stages(_WEIGHTS, keeps_upper, sign))
        tried = candidates.points[rows]
        starts = Candidates.at(large, tried, rows).best(1 if sign > 0 else 2 * each, _SLACK).points
        pushed = descend(large, starts, iterations, rows).best(slack=_SLACK).points
        pool = Candidates.at(large, _with_others(pushed, rng), rows).best(slack=_SLACK).points
        nearer = descend(small, pool, iterations, rows).points
        ends = best.points.copy()
        ends[rows] = descend(last, nearer, iterations, rows).points
        return Candidates.at(follower, ends)

    optimistic = extreme(rows, OPTIMISTIC)
    extremes = optimistic.joined(extreme(rows, PESSIMISTIC))
    barred = rows[~feasible(leader(rows, optimistic.points[rows, 0]).violation)]
    if len(barred):
        extremes = extremes.joined(extreme(barred, OPTIMISTIC, keeps_upper=True))
    return _judged(candidates.joined(extremes), spread)


def _with_others(points: Array, rng: Rng) -> Array:
    """Each problem's one point, and some of the other problems': what suits one x often suits another."""
    count = len(points)
    return np.concatenate([points, points[rng.integers(count, size=(count, min(count, 12))), 0]], axis=1)


def _judged(candidates: Candidates, spread: Vector) -> Found:
    best = candidates.best(slack=_SLACK)
    return Found(candidates, _within(candidates, best, _ceiling(best, spread, _EQUAL_MINIMA), _SLACK), spread)


def _ceiling(best: Candidates, spread: Vector, share: float) -> Matrix:
    least = np.where(np.isfinite(best.objective), best.objective, 0.0)
    ceiling: Matrix = least + share * spread[:, None] + 4 * np.spacing(np.abs(least))
    return ceiling


def _within(candidates: Candidates, best: Candidates, ceiling: Matrix, slack: float = 0.0) -> Mask:
    as_feasible = feasible(best.violation) & (candidates.violation <= np.maximum(best.violation, slack))
    return as_feasible & (candidates.objective <= ceiling)


def _among_ties(leader: Stacked, follower: Stacked, ceiling: Vector, sign: int) -> Stacked:
    """F, or −F, over the replies with f under the ceiling. The best case minds the leader's constraints."""

    def evaluate(rows: Indices, points: Matrix) -> Values:
        upper, lower = leader(rows, points), follower(rows, points)
        tied = (lower.objective <= ceiling[rows]) & (lower.violation == 0) & np.isfinite(upper.objective)
        violation: Array = np.where(tied, upper.violation if sign > 0 else 0.0, np.inf)
        return Values(sign * upper.objective, upper.inequalities, upper.equalities, violation)

    return evaluate


def _along(evaluate: Stacked, origins: Array, variable: int, count: int) -> Candidates:
    """Each problem on an even grid over one variable, with the others as in its row of `origins`."""
    points = np.repeat(origins[:, None], count, axis=1)
    points[:, :, variable] = np.linspace(0, 1, count)
    return Candidates.at(evaluate, points)


def _dips(grid: Candidates, count: int) -> Candidates:
    """The best `count` points of each grid that no neighbour beats, padded with other points."""
    objective, violation = grid.objective, grid.violation
    falls = beats(objective[:, 1:], violation[:, 1:], objective[:, :-1], violation[:, :-1])
    is_dip = np.ones(objective.shape, dtype=bool)
    is_dip[:, :-1] &= ~falls
    is_dip[:, 1:] &= falls
    return grid.taken(np.lexsort((objective, violation, ~is_dip))[:, :count])


def _zoom(
    evaluate: Stacked, start: Candidates, variable: int, step: float, rounds: int, rows: Indices | None = None
) -> Candidates:
    """Improve every candidate within `step` of where it is. Each round is four times finer."""
    count, each = start.objective.shape
    owners = (np.arange(count) if rows is None else rows).repeat(each)
    held = start.reshaped(1)
    for _ in range(rounds):
        points = np.repeat(held.points, len(_ZOOM_OFFSETS), axis=1)
        points[:, :, variable] = np.clip(points[:, :, variable] + step * _ZOOM_OFFSETS, 0, 1)
        held = held.joined(Candidates.at(evaluate, points, owners)).best()
        step /= 4
    return held.reshaped(each)


def _sweep(evaluate: Stacked, start: Candidates, count: int) -> Candidates:
    """Move each variable in turn to the best point of its whole range. `start` has one point a problem."""
    held = start
    for variable in range(start.points.shape[2]):
        grid = _along(evaluate, held.points[:, 0], variable, count)
        held = held.joined(_zoom(evaluate, _dips(grid, 3), variable, 1 / (count - 1), rounds=2)).best()
    return held

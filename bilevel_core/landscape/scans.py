"""Searches along one variable for a whole stack of problems: a grid, then a zoom into its best dips."""

import numpy as np

from bilevel_core.arrays import Array, Indices
from bilevel_core.landscape.probe import Candidates, Stacked
from bilevel_core.values import beats

_ZOOM_OFFSETS = np.array([-3, -2, -1, 1, 2, 3]) / 4


def along(evaluate: Stacked, origins: Array, variable: int, count: int) -> Candidates:
    """Each problem on an even grid over one variable, with the others as in its row of `origins`."""
    points = np.repeat(origins[:, None], count, axis=1)
    points[:, :, variable] = np.linspace(0, 1, count)
    return Candidates.at(evaluate, points)


def dips(grid: Candidates, count: int) -> Candidates:
    """The best `count` points of each grid that no neighbour beats, padded with other points."""
    objective, violation = grid.objective, grid.violation
    falls = beats(objective[:, 1:], violation[:, 1:], objective[:, :-1], violation[:, :-1])
    is_dip = np.ones(objective.shape, dtype=bool)
    is_dip[:, :-1] &= ~falls
    is_dip[:, 1:] &= falls
    return grid.taken(np.lexsort((objective, violation, ~is_dip))[:, :count])


def zoom(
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


def sweep(evaluate: Stacked, start: Candidates, count: int) -> Candidates:
    """Move each variable in turn to the best point of its whole range. `start` has one point a problem."""
    held = start
    for variable in range(start.points.shape[2]):
        grid = along(evaluate, held.points[:, 0], variable, count)
        held = held.joined(zoom(evaluate, dips(grid, 3), variable, 1 / (count - 1), rounds=2)).best()
    return held

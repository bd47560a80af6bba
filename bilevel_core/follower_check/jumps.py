"""Looks behind jumps in f, such as fixed charges, set-up costs and bulk discounts.

Slopes do not lead over a jump, and under constraints no variable can cross one alone. So each variable's
range is cut at its jumps, and the cells that result, in which f is continuous, are solved one by one.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.follower.gains import rounding
from bilevel_core.follower_check.slack import only_moving
from bilevel_core.search.base import clip, widths
from bilevel_core.search.sqp import sqp
from bilevel_core.values import EQUALITY_TOLERANCE, INEQUALITY_TOLERANCE, Objective, Values

_INTERVALS = 48  # of a range: more tell close jumps apart, at an evaluation each
_SUSPECTS = 3  # intervals of a range that are bisected, besides the two at its ends
_SMALLEST = 1e-10  # of f's change over a range: a smaller jump is taken for rounding
_FADED = 1 / 8  # of a rise: if bisection leaves less, f was continuous
_BISECTIONS = 60  # reach neighbouring floats
_POINT = 1e-12  # of a range: a narrower piece is a single point
_CELL_VARIABLES = 1500  # cells times variables; more tries more combinations, at a local search each

_Cell: TypeAlias = tuple[int, ...]
"""The number of a piece of each variable's range."""


def behind_jumps(follower: Objective, start: Vector, window: Matrix) -> Vector | None:
    """The best point of the cells tried, or None if f has no jump along the axes through `start`.

    Few cells are all tried. Among many, the search changes one or two pieces of the best cell at a time.
    """
    pieces = [_pieces(follower, start, variable, *window[variable]) for variable in range(len(start))]
    counts = [len(ranges) for ranges in pieces]
    if max(counts) == 1:
        return None
    budget = _CELL_VARIABLES // len(start)
    held = tuple(int((ranges[1:, 0] <= at).sum()) for ranges, at in zip(pieces, start, strict=True))
    best, tried = ((math.inf, math.inf), start), set[_Cell]()
    while len(tried) < budget:
        cells = itertools.product(*map(range, counts)) if math.prod(counts) <= budget else _near(held, counts)
        if (cell := next((cell for cell in cells if cell not in tried), None)) is None:
            break
        tried.add(cell)
        box = np.array([ranges[piece] for ranges, piece in zip(pieces, cell, strict=True)])
        if (found := _solve(follower, best[1], box, widths(box) > _POINT * widths(window)))[0] < best[0]:
            best, held = found, cell
    return best[1]


def _near(cell: _Cell, counts: list[int]) -> Iterator[_Cell]:
    """`cell`, then the cells that differ from it in one variable, then in two."""
    changes = [(at, piece) for at, count in enumerate(counts) for piece in range(count) if piece != cell[at]]
    for size in range(3):
        for changed in map(dict, itertools.combinations(changes, size)):
            yield tuple(changed.get(at, piece) for at, piece in enumerate(cell))


def _solve(follower: Objective, start: Vector, box: Matrix, free: Mask) -> tuple[tuple[float, float], Vector]:
    """The violation and f of a local search in one cell, and its point."""
    point = clip(start, box)

    def reduced(points: Matrix) -> Values:
        values = only_moving(follower, point, free)(points)
        # As pairs of inequalities, since SLSQP gives up if the fixed variables leave too many equalities.
        held = values.equalities * (INEQUALITY_TOLERANCE / EQUALITY_TOLERANCE)
        pairs = np.hstack([held, -held]) - INEQUALITY_TOLERANCE / 1000
        return Values.of(values.objective, np.hstack([values.inequalities, pairs]))

    if free.any():
        point[free] = sqp(reduced, point[free], box[free], max_iterations=20, central=True).point
    values = follower(point[None])
    return (float(values.violation[0]), float(values.objective[0])), point


def _pieces(follower: Objective, point: Vector, variable: int, low: float, high: float) -> Matrix:
    """One variable's range, cut at the jumps that f has when only this variable moves."""

    def along(positions: Vector) -> Vector:
        points = np.tile(point, (len(positions), 1))
        points[:, variable] = positions
        return follower(points).objective

    grid = np.linspace(low, high, _INTERVALS + 1)
    f = along(grid)
    rises = np.diff(f)
    trends = np.r_[rises[1], (rises[:-2] + rises[2:]) / 2, rises[-2]]
    excess = np.nan_to_num(np.abs(rises - trends), posinf=0.0)
    inner = np.r_[0.0, excess[1:-1], 0.0]
    peaks = np.flatnonzero((inner > np.roll(inner, 1)) & (inner >= np.roll(inner, -1)))
    suspects = {0, _INTERVALS - 1, *peaks[np.argsort(-excess[peaks])[:_SUSPECTS]]}
    defined = f[np.isfinite(f)]
    least = _SMALLEST * np.ptp(defined) + rounding(np.abs(defined).max()) if len(defined) else math.inf
    edges = [low]
    for at in sorted(suspects):
        if excess[at] > least:
            edges += _jump(
                along, grid[at : at + 2], f[at : at + 2], trends[at], max(_FADED * excess[at], least)
            )
    return np.reshape([*edges, high], (-1, 2))


def _jump(
    along: Callable[[Vector], Vector], ends: Vector, f: Vector, trend: float, least: float
) -> list[float]:
    """The two sides of a jump of more than `least` between `ends`, or nothing. f would rise by `trend`."""
    for _ in range(_BISECTIONS):
        middle, trend = ends.mean(), trend / 2
        three = np.r_[f[0], along(np.array([middle])), f[1]]
        excess = np.abs(np.diff(three) - trend)
        half = int(excess.argmax())
        if not least < excess[half] < math.inf:
            return []
        ends, f = np.array([ends[0], middle, ends[1]])[half : half + 2], three[half : half + 2]
    return list(ends)

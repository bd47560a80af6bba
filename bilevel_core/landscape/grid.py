"""Both levels on a grid over one x and one y, fine enough to show the feasible region if any is."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter

from bilevel_core.arrays import Array, Indices, Mask, Matrix, Vector
from bilevel_core.landscape.probe import Probe, feasible
from bilevel_core.landscape.stacked_sqp import descend
from bilevel_core.landscape.window import Window
from bilevel_core.search.base import from_unit, to_unit
from bilevel_core.values import Values, ranking, with_constraints_of

COLUMNS, ROWS = 101, 121
_FEWEST_CELLS = 40  # that show a region's shape
_NARROW = 0.1  # of an axis: a region that spans less is zoomed in on, at the price of its surroundings
_MOST_ZOOMS = 5


@dataclass(frozen=True, eq=False)
class Point:
    x: float
    y: float
    F: float


@dataclass(frozen=True, eq=False)
class Surface:
    """One level on the grid: a row per y and a column per x."""

    objective: Matrix
    """In the problem's own sense; NaN where it is undefined."""
    excess: Matrix
    """The largest inequality, above 0 where one is broken or anything is undefined."""
    equalities: Array


@dataclass(frozen=True, eq=False)
class Grid:
    x: Vector
    y: Vector
    upper: Surface
    lower: Surface
    single: Point | None
    """What one decision maker with the leader's aim and both levels' constraints would pick in the window."""

    @property
    def too_coarse(self) -> bool:
        """Some pair is feasible, but too few of the grid's are to show the region."""
        inside = (np.maximum(self.upper.excess, self.lower.excess) <= 1e-9) & self._on_equalities()
        return self.single is not None and int(inside.sum()) < _FEWEST_CELLS

    def extent(self) -> Matrix:
        """The least box that holds every cell which the feasible region may touch."""
        assert self.single is not None
        near = _near_zero(self.upper.excess) & _near_zero(self.lower.excess) & self._on_equalities()
        ends = []
        for ticks, touched, known in (
            (self.x, near.any(0), self.single.x),
            (self.y, near.any(1), self.single.y),
        ):
            places, step = np.r_[ticks[touched], known], np.diff(ticks).max()
            ends.append([places.min() - step, places.max() + step])
        return np.array(ends)

    def _on_equalities(self) -> Mask:
        residuals = np.abs(np.dstack([self.upper.equalities, self.lower.equalities]))
        on = np.ones(residuals.shape[:2], dtype=bool)
        for residual in np.moveaxis(residuals, 2, 0):
            on &= _near_zero(residual)
        return on


def grid_of(probe: Probe, window: Window, x: Vector | None = None, y: Vector | None = None) -> Grid:
    x = np.linspace(window.x[0, 0], window.x[0, 1], COLUMNS) if x is None else x
    y = np.linspace(window.y[0, 0], window.y[0, 1], ROWS) if y is None else y
    pairs = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    upper, lower = probe.upper(pairs[:, :1], pairs[:, 1:]), probe.lower(pairs[:, :1], pairs[:, 1:])
    return Grid(
        x,
        y,
        _surface(upper, probe.upper_sign, len(y)),
        _surface(lower, probe.lower_sign, len(y)),
        _single_decision(probe, window.ranges, pairs, with_constraints_of(lower, upper)),
    )


def around_feasible(probe: Probe, window: Window) -> Window:
    """The window, zoomed in on a feasible region that is small in it, unless no zoom shows that region."""
    shown, levels = window, (probe.problem.upper, probe.problem.lower)
    curve = any(level.equalities for level in levels)  # which may rightly have no height or no width
    for _ in range(_MOST_ZOOMS + 1):
        if (grid := grid_of(probe, window)).single is None:
            break
        shown, ends = shown if grid.too_coarse else window, grid.extent()
        narrow = np.flatnonzero(np.ptp(ends, axis=1) < _NARROW * np.ptp(window.ranges, axis=1))
        if len(narrow) < (2 if curve else 1):
            break
        window = window.zoomed(narrow.tolist(), ends[narrow])
    return shown


def _near_zero(values: Matrix) -> Mask:
    """Where the values are at most 0, or would be if they fell for one cell as fast as they rise."""
    near: Mask = 2 * values <= np.maximum(maximum_filter(values, 3), 0.0)
    return near


def _surface(values: Values, sign: float, rows: int) -> Surface:
    defined = np.isfinite(values.objective)
    excess = values.inequalities.max(axis=1) if values.inequalities.size else np.full(len(values), -1.0)
    largest = np.abs(excess[defined]).max(initial=1.0)
    return Surface(
        np.where(defined, sign * values.objective, np.nan).reshape(rows, -1),
        np.where(defined, excess, largest).reshape(rows, -1),
        values.equalities.reshape(rows, len(values) // rows, values.equalities.shape[1]),
    )


def _single_decision(probe: Probe, bounds: Matrix, pairs: Matrix, values: Values) -> Point | None:
    def evaluate(_: Indices, unit: Matrix) -> Values:
        x, y = np.hsplit(from_unit(unit, bounds), 2)
        return with_constraints_of(probe.lower(x, y), probe.upper(x, y))

    order = ranking(values.objective, values.violation)
    starts = to_unit(pairs[[*order[:3], *order[:: len(order) // 5]]], bounds)
    best = descend(evaluate, starts[None], iterations=50).best(slack=1e-8)
    if not feasible(best.violation[0, 0]):
        return None
    x, y = from_unit(best.points[0, 0], bounds)
    return Point(float(x), float(y), probe.upper_sign * float(best.objective[0, 0]))

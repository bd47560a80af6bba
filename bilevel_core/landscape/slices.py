"""F(x, y*(x)) over one or two leader variables, with the others held still."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.landscape.follower import solve_follower
from bilevel_core.landscape.lattice import outer, ticks
from bilevel_core.landscape.probe import Probe, Report, effort, silent
from bilevel_core.landscape.replies import Replies
from bilevel_core.landscape.window import Window, window_of
from bilevel_core.problem import Problem, made_whole
from bilevel_core.search.base import clip, uniform_points

_GRID_POINTS = {"light": (161, 31), "medium": (81, 21), "heavy": (31, 9)}
"""Along one variable, and along each of two."""
_FEW = 0.04  # of a grid's points: fewer feasible ones show no shape, and a zoom costs a second grid
_SCATTERED = 0.3  # of a grid's area: points that span more gain little from a zoom
_MOST_ZOOMS = 2
_SAMPLE = 14  # whole choices among which one to slice through is sought, at a follower solve each


@dataclass(frozen=True, eq=False)
class Slice:
    problem: Problem
    window: Window
    variables: tuple[int, ...]
    axes: tuple[Vector, ...]
    anchor: Vector
    """The x that the slice passes through."""
    replies: Replies
    """With two variables, the first changes fastest."""
    excess: Vector
    """Above 0 where the reply breaks the leader's constraints, and smooth, so that a border can be drawn."""

    @property
    def too_coarse(self) -> bool:
        """Too few of the grid's points are feasible to show the region."""
        is_complete = all(
            self.problem.upper.integrality[variable] and (np.diff(axis) == 1).all()
            for variable, axis in zip(self.variables, self.axes, strict=True)
        )
        return not is_complete and bool(self.replies.allowed.mean() < _FEW)


def slice_window(problem: Problem, report: Report = silent) -> Window:
    """With a promising choice for a leader with integers, whose box has no middle to slice through."""
    window = window_of(problem, report)
    if not problem.upper.integrality.any() or effort(problem) == "heavy":
        return window
    x = np.vstack([window.x.T, uniform_points(window.x, _SAMPLE, np.random.default_rng(0))])
    replies = solve_follower(problem, x, report, window.y)
    F = np.where(replies.allowed, Probe(problem).upper_sign * replies.F, np.inf)
    return replace(window, promising=replies.x[F.argmin()]) if replies.allowed.any() else window


def slice_of(
    problem: Problem,
    variables: Sequence[int],
    anchor: Vector,
    report: Report = silent,
    window: Window | None = None,
) -> Slice:
    """Zoomed in on the feasible points, if they are few and close together and that shows more of them."""
    cut = _sliced(problem, window or slice_window(problem, report), variables, anchor, report)
    for _ in range(_MOST_ZOOMS):
        if not cut.too_coarse or not len(points := cut.replies.x[cut.replies.allowed][:, list(variables)]):
            break
        steps = np.array([np.diff(axis).max(initial=0.0) for axis in cut.axes])
        ends = np.column_stack([points.min(axis=0) - steps, points.max(axis=0) + steps])
        if np.prod(np.ptp(ends, axis=1) / [np.ptp(axis) for axis in cut.axes]) > _SCATTERED:
            break
        closer = _sliced(problem, cut.window.zoomed(list(variables), ends), variables, anchor, report)
        if closer.replies.allowed.sum() <= 2 * len(points):
            break
        cut = closer
    return cut


def _sliced(
    problem: Problem, window: Window, variables: Sequence[int], anchor: Vector, report: Report
) -> Slice:
    """The grid is coarser for a larger follower, and passes through the anchor exactly."""
    on_line, on_side = _GRID_POINTS[effort(problem)]
    anchor, whole = made_whole(clip(anchor, problem.upper.bounds), problem.upper), problem.upper.integrality
    ranges = outer(window.x, whole, problem.upper.bounds)
    axes = []
    for variable in variables:
        axis = ticks(ranges[variable], on_line if len(variables) == 1 else on_side, whole[variable])
        nearest = np.abs(axis - anchor[variable]).argmin()
        if 0 < nearest < len(axis) - 1:
            axis[nearest] = anchor[variable]
        axes.append(axis)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    x = np.tile(anchor, (len(grid), 1))
    x[:, list(variables)] = grid
    replies = solve_follower(problem, x, report, window.y)
    return Slice(problem, window, tuple(variables), tuple(axes), anchor, replies, _excess(problem, replies))


def _excess(problem: Problem, replies: Replies) -> Vector:
    excess, rows = np.full(len(replies.x), np.nan), np.flatnonzero(replies.solvable)
    if len(rows):
        upper = Probe(problem).upper(replies.x[rows], replies.y[rows])
        largest = np.hstack([upper.inequalities, np.abs(upper.equalities)]).max(axis=1, initial=-np.inf)
        excess[rows] = np.where(np.isfinite(largest), largest, np.sign(largest))
    return np.where(replies.allowed, np.minimum(excess, 0.0), excess)

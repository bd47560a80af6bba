"""The whole landscape of a problem with one variable at each level."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Indices
from bilevel_core.landscape.follower import solve_follower
from bilevel_core.landscape.grid import COLUMNS, ROWS, Grid, Point, around_feasible, grid_of
from bilevel_core.landscape.lattice import outer, relaxation_of, ticks, whole_of
from bilevel_core.landscape.probe import Probe, Report, part_of, silent
from bilevel_core.landscape.replies import Replies
from bilevel_core.landscape.window import Window, window_of
from bilevel_core.problem import Problem
from bilevel_core.search.outward import pressed

_REPLIES = 401
_SAME_F, _ZERO_F = 1e-4, 1e-6  # of a stated F, which is often rounded, and of a typical F


@dataclass(frozen=True, eq=False)
class Plane(Grid):
    problem: Problem
    window: Window
    replies: Replies
    """At rising x, with one at each of the `columns`."""
    best: Point | None
    """The best point found in the inducible region, or None if none was."""
    columns: Indices
    """Those of the grid that the leader can choose: for an integer, only whole ones."""
    relaxation: "Plane | None"
    """Of a problem with integers, the same view if fractions were allowed."""

    @property
    def best_is_optimum(self) -> bool:
        """Whether `best` has the F that the problem states as its optimum."""
        if self.best is None or self.problem.optimum is None:
            return False
        typical = np.quantile(np.abs(self.replies.F[self.replies.allowed]), 0.25)
        return math.isclose(self.best.F, self.problem.optimum.F, rel_tol=_SAME_F, abs_tol=_ZERO_F * typical)

    @property
    def dictated(self) -> Point | None:
        """`single`, unless the window holds it back or it need not be whole."""
        point, window = None if whole_of(self.problem).any() else self.single, self.window
        return (
            None if not point or pressed(np.r_[point.x, point.y], window.ranges, window.box).any() else point
        )


def plane_window(problem: Problem, report: Report = silent) -> Window:
    window = around_feasible(Probe(relaxation_of(problem) or problem, report), window_of(problem, report))
    return replace(window, ranges=outer(window.ranges, whole_of(problem), window.box))


def plane_of(problem: Problem, report: Report = silent, window: Window | None = None) -> Plane:
    window = window or plane_window(problem, part_of(report, 0, 0))
    (whole_x, whole_y), relaxed, relaxation = whole_of(problem), relaxation_of(problem), None
    if relaxed is not None and relaxed is not problem:
        relaxation, report = plane_of(relaxed, part_of(report, 0, 0.5), window), part_of(report, 0.5, 1)
    fine = ticks(window.x[0], _REPLIES, whole_x)
    replies = solve_follower(problem, fine, part_of(report, 0, 0.6), window.y)
    best = _best(problem, window, replies, part_of(report, 0.6, 0.8))
    choices, point = fine[:: max(math.ceil((len(fine) - 1) / (COLUMNS - 1)), 1)], None
    if best.allowed[0]:
        point = Point(float(best.x[0, 0]), float(best.y[0, 0]), float(best.F[0]))
        window = window.including(None, best.y[0])
        if point.x not in fine:
            choices, replies = np.union1d(choices, point.x), Replies.joined([replies, best])
        else:
            replies = replies.updated(np.flatnonzero(fine == point.x), best)
    x = np.union1d(choices, ticks(window.x[0], COLUMNS, False)) if whole_x else choices
    y = np.union1d(ticks(window.y[0], ROWS, False), ticks(window.y[0], ROWS, whole_y))
    grid = grid_of(Probe(relaxed or problem, part_of(report, 0.8, 1)), window, x, y)
    return Plane(
        **vars(grid),
        problem=problem,
        window=window,
        replies=replies[np.argsort(replies.x[:, 0])],
        best=point,
        columns=np.flatnonzero(np.isin(x, choices)),
        relaxation=relaxation,
    )


def _best(problem: Problem, window: Window, replies: Replies, report: Report) -> Replies:
    """Zoom in on the best few x. A stated optimum's x is tried too, but is not taken on trust."""
    low, high = window.x[0]
    step, rounds = (high - low) / (_REPLIES - 1), 7
    centres = replies.x[_best_first(problem, replies)[:3]]
    tried = replies
    for done in range(rounds):
        x = np.clip(centres + step * np.linspace(-1, 1, 17), low, high)
        near = solve_follower(problem, x, part_of(report, done / rounds, (done + 1) / rounds), window.y)
        groups = [near[rows] for rows in np.arange(x.size).reshape(x.shape)]
        centres = np.array([group.x[_best_first(problem, group)[0]] for group in groups])
        tried, step = Replies.joined([tried, near]), step / 8
    best = tried[_best_first(problem, tried)[:1]]

    # Prefer the stated x, or else a round one, unless that costs the leader more than rounding does.
    stated = [] if problem.optimum is None or problem.optimum.x is None else [problem.optimum.x[0]]
    rounded = round(float(best.x[0, 0]), 4 - int(np.floor(np.log10(high - low))))
    plain = solve_follower(problem, np.clip([*stated, rounded], low, high), window=window.y)
    loss = (best.F - plain.F) if problem.upper.maximize else (plain.F - best.F)
    as_good = np.flatnonzero(plain.allowed & ~(best.allowed & (loss > 1e-6 * (1 + np.abs(best.F)))))
    return plain[as_good[:1]] if len(as_good) else best


def _best_first(problem: Problem, replies: Replies) -> Indices:
    F = np.where(np.isnan(replies.F), np.inf, -replies.F if problem.upper.maximize else replies.F)
    return np.lexsort((F, np.where(replies.allowed, 0.0, replies.violation), ~replies.solvable))

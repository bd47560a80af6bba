"""The follower's best replies in its whole box, however wide, sought from a window outwards."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.arrays import Array, Mask, Matrix
from bilevel_core.errors import InputError
from bilevel_core.landscape.lattice import is_small, outer, why_not_drawn
from bilevel_core.landscape.probe import Probe, Report, part_of, silent
from bilevel_core.landscape.replies import Replies, solve_within
from bilevel_core.landscape.window import held_back, near_origin
from bilevel_core.problem import Problem, made_whole
from bilevel_core.search.base import clip, widths
from bilevel_core.search.blas import one_blas_thread
from bilevel_core.search.outward import FARTHEST, window_around

_GROWTH = 10  # of a window, per search: more saves searches, and makes the tolerance for ties coarser
# In windows, each 19% beyond the last: closer rungs find narrower dips, and further out rounding misleads.
_RUNGS = np.outer([-1, 1], 2.0 ** np.arange(-0.75, 24, 0.25)).ravel()
_GAIN = 1e-6  # of a spread or a violation: less may be the error of a search


def solve_follower(
    problem: Problem, x: ArrayLike, report: Report = silent, window: Matrix | None = None
) -> Replies:
    """Solve the follower's problem numerically at each row of `x`. The same input gives the same replies.

    The search begins in `window`, a part of y's box that sets its tolerances. Replies may lie outside it.

    >>> from bilevel_core.problems import get_problem
    >>> replies = solve_follower(get_problem("tp1"), [[20, 5], [3, -4]])
    >>> replies.y.round(4).tolist(), replies.allowed.tolist()
    ([[10.0, 5.0], [3.0, 0.0]], [True, False])
    """
    if reason := why_not_drawn(problem):
        raise InputError(reason)
    choices = made_whole(np.array(x, dtype=float).reshape(-1, problem.n_upper), problem.upper)
    bounds, whole = problem.lower.bounds, problem.lower.integrality
    window = near_origin(problem.lower) if window is None else window
    window = bounds if whole.all() and is_small(bounds) else outer(window, whole, bounds)
    with one_blas_thread(), np.errstate(all="ignore"):
        if np.array_equal(window, bounds):
            replies = solve_within(problem, choices, bounds, report)
        else:
            replies = solve_within(problem, choices, window, part_of(report, 0, 0.6))
            replies = _widened(Probe(problem, part_of(report, 0.6, 0.6)), replies, window)
            if np.isfinite(bounds).all():  # The box may be meant as it stands, with dips between the rungs.
                everywhere = solve_within(problem, choices, bounds, part_of(report, 0.6, 1))
                rows = np.flatnonzero(_improves(Probe(problem), everywhere, replies))
                replies = replies.updated(rows, everywhere[rows])
    report(1.0)
    return replies


def _widened(probe: Probe, replies: Replies, window: Matrix) -> Replies:
    """Solve again in ever wider windows, wherever the last may have cut a reply short."""
    bounds, rows = probe.problem.lower.bounds, np.arange(len(replies.x))
    replies, gained = _without_cut_other(replies, window, bounds), np.ones(len(rows), dtype=bool)
    while True:
        held = replies[rows]
        at_face = held_back(held.y, window, bounds) | ~held.solvable[:, None]
        cut = (gained[:, None] & at_face) | _beaten_outside(probe, held, window)
        rows = rows[cut.any(axis=1)]
        held = replies[rows]
        radii = _GROWTH * widths(window)
        wider = np.where(np.c_[cut.any(axis=0)], window_around(window.mean(axis=1), radii, bounds), window)
        if np.array_equal(wider, window):
            return replies
        if (np.isinf(bounds) & (np.abs(wider - window) > FARTHEST)).any():
            return replies.updated(rows, held.without_reply())
        window = wider
        found = solve_within(probe.problem, held.x, window, probe.report)
        gained = _improves(probe, found, held)
        found = _without_cut_other(found, window, bounds)
        replies = replies.updated(rows[gained], found[np.flatnonzero(gained)])


def _beaten_outside(probe: Probe, replies: Replies, window: Matrix) -> Mask:
    """By row and variable: whether moving that variable alone to a point beyond the window is better."""
    bounds, middle = probe.problem.lower.bounds, window.mean(axis=1)
    ladders = clip(middle + _RUNGS[:, None] * widths(window), bounds)
    starts = np.where(replies.solvable[:, None], replies.y, middle)
    f = np.where(replies.solvable, probe.lower_sign * replies.f - _least_gain(replies), np.inf)
    beaten = np.zeros(starts.shape, dtype=bool)
    for variable, (ladder, (low, high)) in enumerate(zip(ladders.T, window, strict=True)):
        if len(rungs := np.unique(ladder[(ladder < low) | (ladder > high)])):
            y = starts.repeat(len(rungs), axis=0)
            y[:, variable] = np.tile(rungs, len(starts))
            values = probe.lower(replies.x.repeat(len(rungs), axis=0), y)
            better = (values.violation == 0) & (values.objective < f.repeat(len(rungs)))
            beaten[:, variable] = better.reshape(-1, len(rungs)).any(axis=1)
    return beaten


def _improves(probe: Probe, found: Replies, held: Replies) -> Mask:
    """Where `found` is nearer to feasible, better for the follower, or a tie that the leader expects."""
    gain = probe.lower_sign * (held.f - found.f)
    hopeful = probe.problem.ties == "optimistic"
    helps = (1 if hopeful else -1) * probe.upper_sign * (held.F - found.F) > _GAIN * np.abs(held.F)
    helps = np.where(found.allowed == held.allowed, helps, found.allowed == hopeful)
    better = (gain > _least_gain(held)) | (held.tied & (gain >= 0) & helps)
    nearer = found.solvable | (found.violation < (1 - _GAIN) * held.violation)
    return np.where(held.solvable, better, nearer)


def _least_gain(replies: Replies) -> Array:
    least: Array = _GAIN * replies.spread + 16 * np.spacing(np.abs(replies.f))
    return least


def _without_cut_other(replies: Replies, window: Matrix, bounds: Matrix) -> Replies:
    """A tie that goes on beyond the window has no known opposite case."""
    cut = replies.tied & held_back(replies.other_y, window, bounds).any(axis=1)
    return replace(
        replies,
        other_y=np.where(cut[:, None], np.nan, replies.other_y),
        other_F=np.where(cut, np.nan, replies.other_F),
    )

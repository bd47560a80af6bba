"""TCEA's follower: predicted by a polynomial, and solved by a global search with a local polish."""

from functools import partial

import numpy as np

from bilevel_core.algorithms.repair import evaluate_populations
from bilevel_core.arrays import Array, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.follower.gains import really_better
from bilevel_core.follower.local_replies import batches, polished
from bilevel_core.follower.pairs import Pairs
from bilevel_core.follower.solver import solver_replies
from bilevel_core.search.base import clip, from_unit, to_unit, uniform_points, widths
from bilevel_core.search.de import DeStack, trial_points
from bilevel_core.search.isodata import nearest_centre
from bilevel_core.search.models.fitting import fit, nearest, richest_form, term_count
from bilevel_core.values import Values, ranking

_MEMBERS = 20
POLISH_ITERATIONS = 60
_SAME_BASIN = 5e-3
"""Starts that are closer than this share of the box are polished once."""
_NEARLY_FEASIBLE = 1e-6
_LINE_POINTS, _DIPS, _ZOOM_POINTS = 80, 5, 8
_HOPS_PER_VARIABLE, _MOST_HOPS = 5, 40
_ROUNDS = 5


def guesses(box: BlackBox, archive: Pairs, best: Pairs, x: Matrix) -> Array:
    """Likely replies to each x: the polynomial's (eq. 4 to 6), the best pair's and the nearest pair's."""
    bounds, size = box.upper_bounds, x.shape[1]
    nodes = archive[nearest(archive.x, best.x[0], 2 * term_count(size, richest_form(size)), widths(bounds))]
    polynomial = clip(np.nan_to_num(fit(nodes.x, nodes.y)(x)), box.lower_bounds)
    neighbours = archive.y[nearest_centre(to_unit(x, bounds), to_unit(archive.x, bounds))]
    return np.stack([polynomial, best.y.repeat(len(x), axis=0), neighbours], axis=1)


def predicted_replies(box: BlackBox, x: Matrix, guessed: Array, steps: int) -> Matrix:
    """The follower's favourite guess after some local steps, since F can magnify a small error in y."""
    y = _favourites(box, x, guessed) if guessed.shape[1] > 1 else guessed[:, 0]
    if not steps:
        return y
    return np.vstack([polished(box, x[rows], y[rows], steps)[0] for rows in batches(len(x), box, len(x))])


def _favourites(box: BlackBox, x: Matrix, guessed: Array) -> Matrix:
    """A local polynomial goes wild far from its nodes, so it competes on f with the other guesses."""
    count, each, size = guessed.shape
    values = box.lower(x.repeat(each, axis=0), guessed.reshape(-1, size))
    violation = np.maximum(values.violation, _NEARLY_FEASIBLE).reshape(count, each)
    return guessed[np.arange(count), ranking(values.objective.reshape(count, each), violation)[:, 0]]


def solve(box: BlackBox, x: Matrix, guessed: Array, limit: int, rng: Rng) -> tuple[Matrix, Values]:
    """Differential evolution for `limit` evaluations, then a polish of its best point and two guesses."""
    if box.has_follower_solver:
        return solver_replies(box, x)
    bounds, count = box.lower_bounds, len(x)
    members = uniform_points(bounds, count * _MEMBERS, rng).reshape(count, _MEMBERS, -1)
    members[:, : guessed.shape[1]] = guessed
    search = DeStack(*evaluate_populations(box, x, members))
    for _ in range(limit // _MEMBERS - 1):
        search.select(
            np.arange(count), *evaluate_populations(box, x, trial_points(search.members, bounds, rng))
        )

    starts = np.concatenate([search.members[search.best()][:, None], guessed[:, :2]], axis=1)
    apart = np.abs(starts[:, :, None] - starts[:, None]) / widths(bounds)
    owner, start = np.nonzero(~np.tril(apart.max(axis=3) < _SAME_BASIN, -1).any(axis=2))
    y, values = polished(box, x[owner], starts[owner, start], POLISH_ITERATIONS)
    order = values.ranking()
    winners = order[np.unique(owner[order], return_index=True)[1]]
    return y[winners], values[winners]


def better_reply(box: BlackBox, x: Vector, y: Vector, rng: Rng) -> tuple[Matrix, Values] | None:
    """Look beyond y's basin: along each variable's whole range, and by hops in two variables at a time."""
    held, found = box.lower(x, y), None
    # Hops are cheap only where BFGS polishes many small problems at once.
    costly = held.inequalities.size or held.equalities.size or len(y) > _MOST_HOPS / 2
    hops = 2 if costly else min(_HOPS_PER_VARIABLE * len(y), _MOST_HOPS)
    for _ in range(_ROUNDS):
        starts = np.vstack([_line_searches(box, x, y, held, rng), _hops(y, box.lower_bounds, hops, rng)])
        replies, values = polished(box, np.tile(x, (len(starts), 1)), starts, POLISH_ITERATIONS)
        row = values.best()
        if not really_better(partial(box.lower, x), replies[row], values[[row]], held, box.lower_bounds):
            break
        y, held = replies[row], values[[row]]
        found = y[None], held
    return found


def _line_searches(box: BlackBox, x: Vector, y: Vector, held: Values, rng: Rng) -> Matrix:
    """Starts that take the best move of one variable or of all."""
    bounds, size = box.lower_bounds, len(y)
    variables = np.arange(size)

    def along_each(positions: Matrix) -> tuple[Matrix, Values, Matrix]:
        """`positions` has a row per variable. Also returns each row sorted from best to worst."""
        moved = from_unit(positions.T, bounds).T
        points = np.where(np.eye(size, dtype=bool)[:, None], moved[:, :, None], y).reshape(-1, size)
        values = box.lower(x, points)
        order = ranking(values.objective.reshape(size, -1), values.violation.reshape(size, -1))
        return points, values, np.take_along_axis(positions, order, axis=1)

    *_, dips = along_each((np.arange(_LINE_POINTS) + rng.random((size, 1))) / _LINE_POINTS)
    closer = dips[:, :_DIPS, None] + np.linspace(-0.5, 0.5, _ZOOM_POINTS) / _LINE_POINTS
    points, fine, positions = along_each(closer.reshape(size, -1))
    gains = (fine.objective < held.objective[0]) & (fine.violation <= held.violation[0])
    together = np.where(gains.reshape(size, -1).any(axis=1), from_unit(positions[variables, 0], bounds), y)
    return np.unique([together, points[fine.best()] if gains.any() else y], axis=0)


def _hops(y: Vector, bounds: Matrix, count: int, rng: Rng) -> Matrix:
    moving = rng.random((count, len(y))).argsort(axis=1) < 2
    lengths = 10 ** rng.uniform(-2, -0.5, (count, 1))
    return clip(y + moving * lengths * rng.standard_normal(moving.shape) * widths(bounds), bounds)

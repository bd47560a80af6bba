"""Local follower solves for many x at once."""

from functools import partial

import numpy as np

from bilevel_core.arrays import Indices, Matrix
from bilevel_core.blackbox import BlackBox
from bilevel_core.follower.pairs import Pairs
from bilevel_core.follower.solver import solver_replies
from bilevel_core.search.equalities import onto_equalities
from bilevel_core.search.quasi_newton import bfgs
from bilevel_core.search.sqp import sqp
from bilevel_core.values import Values

_BATCH_CELLS = 1500


def batches(count: int, box: BlackBox, most: int) -> list[Indices]:
    """Rows in batches of at most `most`, and fewer for large followers, whose searches fill memory."""
    size = max(1, min(most, _BATCH_CELLS // len(box.lower_bounds)))
    return [np.arange(start, min(start + size, count)) for start in range(0, count, size)]


def polished(box: BlackBox, x: Matrix, starts: Matrix, iterations: int) -> tuple[Matrix, Values]:
    """A local follower solve from each start: BFGS on all at once, or under constraints SLSQP on each."""
    values = box.lower(x, starts)
    if not values.inequalities.size and not values.equalities.size:
        return bfgs(lambda rows, y: box.lower(x[rows], y), starts, values, box.lower_bounds, iterations)
    found = [
        sqp(partial(box.lower, choice), start, box.lower_bounds, max_iterations=iterations)
        for choice, start in zip(x, starts, strict=True)
    ]
    return np.array([result.point for result in found]), Values.joined([result.values for result in found])


def solved(box: BlackBox, x: Matrix, starts: Matrix, iterations: int) -> tuple[Matrix, Values]:
    """By the user's solver if there is one, and else `polished`."""
    return solver_replies(box, x) if box.has_follower_solver else polished(box, x, starts, iterations)


def settled(box: BlackBox, pairs: Pairs, iterations: int) -> Pairs:
    """Move solved pairs onto the leader's equalities, which an x repaired for a guessed y can still miss."""
    missed = np.flatnonzero((pairs.violation > 0) & np.isfinite(pairs.violation))
    if not box.upper_has_equalities or not len(missed):
        return pairs
    starts = pairs.y[missed]

    def leader_values(rows: Indices, x: Matrix) -> Values:
        return box.upper(x, solved(box, x, starts[rows], iterations)[0])

    x, _ = onto_equalities(leader_values, pairs.x[missed], box.upper_bounds)
    return pairs.replaced(missed, Pairs.evaluated(box, x, *solved(box, x, starts, iterations)))

"""Replies from the user's own solver, with the follower's values at them."""

import numpy as np

from bilevel_core.arrays import Matrix
from bilevel_core.blackbox import BlackBox
from bilevel_core.search.outward import origin_of
from bilevel_core.search.sqp import LocalResult
from bilevel_core.values import Values

FORGIVEN = 1e-6  # of violation, as in the check: solvers hold constraints less exactly than our searches


def solver_replies(box: BlackBox, x: Matrix) -> tuple[Matrix, Values]:
    """A call of the solver and an evaluation of f for each row. Without a reply, the row is infeasible."""
    y = box.solve_follower(x)
    missing = np.isnan(y[:, 0])
    y[missing] = origin_of(box.lower_bounds, box.lower_start)
    values = box.lower(x, y)
    holds = values.violation <= FORGIVEN
    values.violation[holds] = np.where(missing, np.inf, 0.0)[holds]
    return y, values


def solver_results(box: BlackBox, x: Matrix) -> list[LocalResult]:
    """The same, in the form that a local search gives."""
    y, values = solver_replies(box, x)
    return [LocalResult(y[row], values[[row]], converged=True) for row in range(len(x))]

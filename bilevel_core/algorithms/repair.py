"""How population methods cope with equality constraints. Without equalities, none of this adds a cost."""

import numpy as np

from bilevel_core.arrays import Array, Matrix
from bilevel_core.blackbox import BlackBox
from bilevel_core.search.equalities import onto_equalities
from bilevel_core.values import Values


def evaluate_replies(box: BlackBox, x: Array, y: Matrix) -> tuple[Matrix, Values]:
    """Evaluate sampled replies, moving them onto the follower's equalities first."""
    if not box.lower_has_equalities:
        return y, box.lower(x, y)
    x = np.broadcast_to(x, (len(y), x.shape[-1]))
    return onto_equalities(lambda rows, trials: box.lower(x[rows], trials), y, box.lower_bounds)


def evaluate_populations(box: BlackBox, x: Matrix, members: Array) -> tuple[Array, Values]:
    """`evaluate_replies` for a population at each x. `members` is (rows of x, members, variables)."""
    y, values = evaluate_replies(
        box, x.repeat(members.shape[1], axis=0), members.reshape(-1, members.shape[2])
    )
    return y.reshape(members.shape), values


def repair_choices(box: BlackBox, x: Matrix, expected_y: Array | None = None) -> Matrix:
    """Move sampled leader choices onto the leader's equalities, with y held as expected or else mid-box."""
    if not box.upper_has_equalities:
        return x
    held = box.lower_bounds.mean(axis=1) if expected_y is None else expected_y
    y = np.broadcast_to(held, (len(x), len(box.lower_bounds)))
    return onto_equalities(lambda rows, trials: box.upper(trials, y[rows]), x, box.upper_bounds)[0]

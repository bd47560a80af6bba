"""How population methods cope with equality constraints. Without equalities, neither function adds a cost."""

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


def repair_choices(box: BlackBox, x: Matrix, expected_y: Array) -> Matrix:
    """Move sampled leader choices onto the leader's equalities, with y held at the expected reply."""
    if not box.upper_has_equalities:
        return x
    y = np.broadcast_to(expected_y, (len(x), expected_y.shape[-1]))
    return onto_equalities(lambda rows, trials: box.upper(trials, y[rows]), x, box.upper_bounds)[0]

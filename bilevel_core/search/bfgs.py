"""The BFGS update of a Hessian, for one problem or a stack of them."""

import numpy as np

from bilevel_core.arrays import Array

_LEAST_CURVATURE = 0.2  # Powell's share of the modelled curvature; more keeps more of the old matrix


def damped_bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """A new matrix, given the gradient's `change` over `step`. Where they say nothing, a copy of the old.

    Powell's damping keeps it positive definite where the problem is flat or concave.
    """
    expected = np.matvec(hessian, step)
    modelled, measured = np.vecdot(step, expected)[..., None], np.vecdot(step, change)[..., None]
    least = _LEAST_CURVATURE * modelled
    with np.errstate(all="ignore"):
        share = (1 - _LEAST_CURVATURE) * modelled / (modelled - measured)
        damped = np.where(measured < least, share * change + (1 - share) * expected, change)
        added = damped[..., None] * (damped / np.maximum(measured, least))[..., None, :]
        updated = hessian + added - expected[..., None] * (expected / modelled)[..., None, :]
    usable = (modelled > 0) & np.isfinite(modelled) & np.isfinite(measured)
    return np.where(usable[..., None], updated, hessian)

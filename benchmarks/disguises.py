"""The hardest disguises: all of an experiment's with rescaled objectives, and a rotated follower."""

import numpy as np
from scipy.stats import special_ortho_group

from bilevel_core.arrays import Array
from bilevel_core.problem import Problem
from bilevel_core.runs import disguises
from bilevel_core.runs.disguises import seen_through


def disguised(problem: Problem, seed: int) -> Problem:
    return disguises.disguised(problem, seed, scale_objectives=True)


def rotated(problem: Problem, seed: int) -> Problem:
    """Rotate the follower's box about its centre, inside a larger box whose corners are undefined."""
    low, high = problem.lower.bounds.T
    rotation = special_ortho_group.rvs(problem.n_lower, random_state=np.random.default_rng([seed, 2]))
    reach = np.abs(rotation).sum(axis=1)

    def original_y(z: Array) -> Array:
        unit = z @ rotation
        y: Array = np.where(np.abs(unit) <= 1, low + (high - low) * (unit + 1) / 2, np.nan)
        return y

    assert problem.optimum is not None
    return Problem(
        seen_through(problem.upper, np.asarray, original_y),
        seen_through(
            problem.lower, np.asarray, original_y, bounds=np.column_stack([-reach, reach]), start=None
        ),
        name=f"rotated {problem.name}",
        optimum={"F": problem.optimum.F},
        vectorized=True,
    )

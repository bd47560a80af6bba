"""What whole numbers change in a landscape, and which problems have none."""

import copy
import math

import numpy as np

from bilevel_core.arrays import Array, Mask, Matrix, Vector
from bilevel_core.formulas.scalars import has_formulas
from bilevel_core.landscape.probe import Probe
from bilevel_core.problem import Problem
from bilevel_core.search.base import uniform_points, widths
from bilevel_core.search.outward import origin_of, window_around

MOST_REPLIES = 4096
"""Of an integer follower, all of which are tried at each x."""
_PAIRS, _RADIUS = 40, 1e3  # of the sample that shows whether y moves a constraint


def whole_of(problem: Problem) -> Mask:
    """Which variables are integers, x and then y."""
    return np.concatenate([problem.upper.integrality, problem.lower.integrality])


def why_not_drawn(problem: Problem) -> str:
    """Nothing, if the landscape's searches find the replies that the problem means."""
    whole, size = problem.lower.integrality, problem.n_lower
    if problem.is_game:
        cause = "the followers reply to each other, and the landscape does not solve for their equilibrium"
    elif whole.any() and not whole.all():
        cause = "the follower has both integer and continuous variables"
    elif whole.any() and size > 1 and not is_small(problem.lower.bounds):
        cause = f"the follower has more than {MOST_REPLIES:,} whole replies to try at each choice"
    elif (
        problem.ties == "pessimistic"
        and size > 1
        and not whole.any()
        and _reply_moves_leaders_constraints(problem)
    ):
        cause = "a pessimist's constraints must hold at every tie, and this follower may have too many"
    else:
        return ""
    return f"The landscape is not drawn: {cause}."


def _reply_moves_leaders_constraints(problem: Problem) -> bool:
    rng, levels = np.random.default_rng(0), (problem.upper, problem.lower)
    windows = (
        window_around(origin_of(level.bounds), np.full(len(level.bounds), _RADIUS), level.bounds)
        for level in levels
    )
    x, y = (uniform_points(window, _PAIRS, rng) for window in windows)
    probe = Probe(problem)
    return not np.array_equal(probe.upper(x, y).one_sided(), probe.upper(x, y[::-1]).one_sided())


def relaxation_of(problem: Problem) -> Problem | None:
    """The problem with fractions allowed. Python functions of integers may not take any, and have none."""
    if not whole_of(problem).any():
        return problem
    if not has_formulas(problem):
        return None
    relaxed = copy.copy(problem)
    relaxed.upper, relaxed.lower, relaxed.optimum = copy.copy(problem.upper), copy.copy(problem.lower), None
    for level in (relaxed.upper, relaxed.lower):
        level.integrality = np.zeros_like(level.integrality)
    return relaxed


def is_small(bounds: Matrix) -> bool:
    return math.prod((widths(_inner(bounds)) + 1).tolist()) <= MOST_REPLIES


def lattice_in(bounds: Matrix) -> Matrix:
    """Every point of whole numbers."""
    axes = [np.arange(low, high + 1) for low, high in _inner(bounds)]
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def ticks(ends: Vector, count: int, whole: bool) -> Vector:
    """`count` even values of a range. Of an integer's range, that many whole ones at most."""
    low, high = (_inner(ends) if whole else ends).tolist()
    even: Vector = np.linspace(low, high, count)
    return np.unique(even.round()) + 0.0 if whole else even


def outer(ranges: Matrix, whole: Mask, box: Matrix) -> Matrix:
    """With the ranges of integers widened to whole ends, as far as the box allows."""
    rounded = np.column_stack([np.floor(ranges[:, 0]), np.ceil(ranges[:, 1])])
    return np.where(whole[:, None], np.clip(rounded, box[:, :1], box[:, 1:]), ranges)


def _inner(ranges: Array) -> Array:
    return np.stack([np.ceil(ranges[..., 0]), np.floor(ranges[..., 1])], axis=-1)

"""The follower's GA, and the quadratic try that can make it needless."""

import itertools
import math
from collections import deque
from functools import partial
from typing import TypeAlias

import numpy as np

from bilevel_core.algorithms.bleaq.program import Program, exact_fit_tolerance
from bilevel_core.algorithms.bleaq.settings import FollowerGaSettings
from bilevel_core.algorithms.repair import evaluate_populations, evaluate_replies
from bilevel_core.arrays import Array, Matrix, Rng, Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.search.base import uniform_points
from bilevel_core.search.ga import GaStack, total_variance
from bilevel_core.search.models.fitting import fit, richest_form, term_count
from bilevel_core.search.sqp import LocalResult, sqp
from bilevel_core.values import Values

Reply: TypeAlias = LocalResult

_GENERATIONS_PER_TEST = 10


def evolve_replies(
    box: BlackBox, x: Matrix, members: Array, settings: FollowerGaSettings, tolerance: float, rng: Rng
) -> list[Reply]:
    """The GA of Table VI for every row of x at once, from `members`: (rows, population, variables).

    A search ends when its variance is `tolerance` times that of a uniform population (eq. 4), or when its
    latest generations made that share of all its progress. Replies carry no constraint values.
    """
    bounds, offspring = box.lower_bounds, settings.lower_offspring
    stack = GaStack(bounds, *evaluate_populations(box, x, members), settings.omegas, offspring)
    running, replies = np.arange(len(x)), {}

    def standing() -> Matrix:
        return np.minimum(np.column_stack([stack.objective[:, 0], stack.violation[:, 0]]), 1e300)

    first = standing()
    per_test = offspring * _GENERATIONS_PER_TEST
    history = deque([first], maxlen=1 + math.ceil(settings.lower_window / per_test))
    for spent in itertools.count(members.shape[1] + per_test, per_test):
        evaluate = partial(evaluate_replies, box, x[running].repeat(offspring, axis=0))
        stack.advance(evaluate, _GENERATIONS_PER_TEST, rng)
        now = first.copy()
        now[running] = standing()
        history.append(now)
        converged = total_variance(stack.points, bounds) < tolerance * len(bounds) / 12
        if len(history) == history.maxlen:
            stalled = (np.abs(now - history[0]) <= tolerance * np.abs(now - first))[running]
            converged |= stalled.all(axis=1)
        ended = converged | (spent + per_test > settings.lower_limit)
        for row in np.flatnonzero(ended):
            best = Values.of(stack.objective[row, :1].copy())
            best.violation[0] = stack.violation[row, 0]
            replies[running[row]] = Reply(stack.points[row, 0].copy(), best, bool(converged[row]))
        if ended.all():
            break
        stack.keep(~ended)
        running = running[~ended]
    return [replies[row] for row in range(len(x))]


def solve_if_convex_quadratic(box: BlackBox, x: Vector, start: Vector, rng: Rng) -> Reply | None:
    """The follower's exact reply, if a sample shows its problem to be a convex quadratic program.

    Among tied replies it is the one that SQP reaches from `start`.
    """
    bounds = box.lower_bounds
    form = richest_form(len(bounds))
    points = uniform_points(bounds, term_count(len(bounds), form) + len(bounds), rng)
    sample = box.lower(x, points)
    if not np.isfinite(sample.violation).all():
        return None
    observed = sample.columns()
    model, tolerance = fit(points, observed, form), exact_fit_tolerance(observed)
    if not (np.abs(model(points) - observed) <= tolerance).all():
        return None
    program = Program.of(model, start, sample.equalities.shape[1])
    if not program.is_convex(bounds):
        return None
    y, feasible = program.minimise(bounds)
    values = box.lower(x, y)
    if not (np.abs(model(y) - values.columns()) <= tolerance).all():
        return None
    if feasible and values.violation[0] > 0:  # outside by rounding
        return sqp(partial(box.lower, x), y, bounds, max_iterations=5)
    return Reply(y, values, converged=True)

"""The whole landscape of a problem with one variable at each level."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Array, Indices, Matrix, Vector
from bilevel_core.landscape.follower import Replies, solve_follower
from bilevel_core.landscape.probe import Probe, Report, feasible, part_of, silent
from bilevel_core.landscape.stacked_sqp import descend
from bilevel_core.problem import Problem
from bilevel_core.search.base import from_unit, to_unit
from bilevel_core.values import Values, ranking, with_constraints_of

_COLUMNS, _ROWS, _REPLIES = 101, 121, 401


@dataclass(frozen=True, eq=False)
class Point:
    x: float
    y: float
    F: float


@dataclass(frozen=True, eq=False)
class Surface:
    """One level on the grid: a row per y and a column per x."""

    objective: Matrix
    """In the problem's own sense; NaN where it is undefined."""
    excess: Matrix
    """The largest inequality, above 0 where one is broken or anything is undefined."""
    equalities: Array


@dataclass(frozen=True, eq=False)
class Plane:
    problem: Problem
    x: Vector
    y: Vector
    upper: Surface
    lower: Surface
    replies: Replies
    """At rising x, more finely than the grid, and at every x of the grid."""
    optimum: Point | None
    """The best point found in the inducible region, or None if that is empty."""
    single: Point | None
    """What one decision maker with the leader's aim and both levels' constraints would pick."""


def plane_of(problem: Problem, report: Report = silent) -> Plane:
    low, high = problem.upper.bounds[0]
    fine = np.linspace(low, high, _REPLIES)
    coarse = solve_follower(problem, fine, part_of(report, 0, 0.6))
    optimum = _optimum(problem, coarse, part_of(report, 0.6, 0.8))
    extra = [optimum.x] if optimum and np.abs(fine - optimum.x).min() > 0 else []
    x = np.union1d(fine[:: (_REPLIES - 1) // (_COLUMNS - 1)], extra)
    y = np.linspace(problem.lower.bounds[0, 0], problem.lower.bounds[0, 1], _ROWS)
    replies = Replies.joined([coarse, solve_follower(problem, extra)]) if extra else coarse

    probe = Probe(problem, part_of(report, 0.8, 1))
    pairs = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    upper, lower = probe.upper(pairs[:, :1], pairs[:, 1:]), probe.lower(pairs[:, :1], pairs[:, 1:])
    return Plane(
        problem,
        x,
        y,
        _surface(upper, probe.upper_sign, len(y)),
        _surface(lower, probe.lower_sign, len(y)),
        replies[np.argsort(replies.x[:, 0])],
        optimum,
        _single_decision(probe, pairs, with_constraints_of(lower, upper)),
    )


def _surface(values: Values, sign: float, rows: int) -> Surface:
    defined = np.isfinite(values.objective)
    excess = values.inequalities.max(axis=1) if values.inequalities.size else np.full(len(values), -1.0)
    largest = np.abs(excess[defined]).max(initial=1.0)
    return Surface(
        np.where(defined, sign * values.objective, np.nan).reshape(rows, -1),
        np.where(defined, excess, largest).reshape(rows, -1),
        values.equalities.reshape(rows, len(values) // rows, values.equalities.shape[1]),
    )


def _optimum(problem: Problem, replies: Replies, report: Report) -> Point | None:
    """Zoom in on the best few x. A stated optimum's x is tried too, but is not taken on trust."""
    low, high = problem.upper.bounds[0]
    step, rounds = (high - low) / (_REPLIES - 1), 7
    centres = replies.x[_best_first(problem, replies)[:3]]
    tried = replies
    for done in range(rounds):
        x = np.clip(centres + step * np.linspace(-1, 1, 17), low, high)
        near = solve_follower(problem, x, part_of(report, done / rounds, (done + 1) / rounds))
        groups = [near[rows] for rows in np.arange(x.size).reshape(x.shape)]
        centres = np.array([group.x[_best_first(problem, group)[0]] for group in groups])
        tried, step = Replies.joined([tried, near]), step / 8
    best = tried[_best_first(problem, tried)[:1]]

    # Prefer the stated x, or else a round one, unless that costs the leader more than rounding does.
    stated = [] if problem.optimum is None or problem.optimum.x is None else [problem.optimum.x[0]]
    rounded = round(float(best.x[0, 0]), 4 - int(np.floor(np.log10(high - low))))
    plain = solve_follower(problem, np.clip([*stated, rounded], low, high))
    loss = (best.F - plain.F) if problem.upper.maximize else (plain.F - best.F)
    as_good = np.flatnonzero(plain.allowed & ~(best.allowed & (loss > 1e-6 * (1 + np.abs(best.F)))))
    best = plain[as_good[:1]] if len(as_good) else best
    return Point(float(best.x[0, 0]), float(best.y[0, 0]), float(best.F[0])) if best.allowed[0] else None


def _best_first(problem: Problem, replies: Replies) -> Indices:
    F = np.where(np.isnan(replies.F), np.inf, -replies.F if problem.upper.maximize else replies.F)
    return np.lexsort((F, np.where(replies.allowed, 0.0, replies.violation), ~replies.solvable))


def _single_decision(probe: Probe, pairs: Matrix, values: Values) -> Point | None:
    bounds = np.vstack([probe.problem.upper.bounds, probe.problem.lower.bounds])

    def evaluate(_: Indices, unit: Matrix) -> Values:
        x, y = np.hsplit(from_unit(unit, bounds), 2)
        return with_constraints_of(probe.lower(x, y), probe.upper(x, y))

    order = ranking(values.objective, values.violation)
    starts = to_unit(pairs[[*order[:3], *order[:: len(order) // 5]]], bounds)
    best = descend(evaluate, starts[None], iterations=50).best(slack=1e-8)
    if not feasible(best.violation[0, 0]):
        return None
    x, y = from_unit(best.points[0, 0], bounds)
    return Point(float(x), float(y), probe.upper_sign * float(best.objective[0, 0]))

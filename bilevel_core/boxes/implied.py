"""The box that a problem's constraints imply, where it states a wide or an open one.

The leader's box is narrowed by both levels' constraints. The follower's is narrowed only by its own, over the
leader's narrowed box: the leader's constraints do not bind it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linprog

from bilevel_core.arrays import Mask, Matrix, Rng, Vector
from bilevel_core.boxes.joint import JointBox
from bilevel_core.search.base import from_unit
from bilevel_core.search.outward import has_run_away, is_wide, outward_sqp, window_around
from bilevel_core.values import Objective, Values

_TEST_RADII = np.repeat([0.3, 3, 30, 1e3, 1e6], 2)  # of random points, at which a linear fit must hold
_LINEAR = 1e-9  # of a constraint's terms: a larger misfit is more than rounding
_MARGIN = 0.05  # of an implied range, so that a point on its end is an ordinary one
_CURVED_STARTS = (1, 3, 10, 100)  # radii of random starts: more find more pieces of a disconnected set

Extreme = Callable[[Vector, Matrix], float]
"""The least value of a weighted sum of the variables within a box, under the constraints."""


def implied_box(joint: JointBox, rng: Rng, *, curved: bool) -> Matrix:
    """Linear constraints are found by a fit and bound the variables exactly.

    With `curved`, local searches on all constraints close the sides that are still open. They can overlook a
    separate piece of the feasible set.
    """
    upper, lower = (_Linear.of(level, joint, rng) for level in (joint.upper, joint.lower))
    bounds = joint.bounds
    for variables, fits, level in (
        (joint.is_x, (upper, lower), joint.both),
        (~joint.is_x, (lower,), joint.lower),
    ):
        sides = (variables & is_wide(bounds))[:, None].repeat(2, axis=1)
        bounds = _narrowed(bounds, sides, partial(_linear_extreme, fits))
        if curved and not all(fit.whole for fit in fits) and (sides := sides & np.isinf(bounds)).any():
            starts = _feasible_points(level, joint.origin, bounds, rng)
            bounds = _narrowed(bounds, sides, partial(_curved_extreme, level, starts))
    return bounds


def _narrowed(bounds: Matrix, sides: Mask, extreme: Extreme) -> Matrix:
    found = bounds.copy()
    for variable, side in np.argwhere(sides):
        weights = np.zeros(len(bounds))
        weights[variable] = sign = -1.0 if side else 1.0
        found[variable, side] = sign * extreme(weights, bounds)
    finite = np.where(np.isfinite(found), found, 0.0)
    size = np.maximum(np.abs(finite[:, 1] - finite[:, 0]), 0.01 * np.abs(finite).max(axis=1))
    padded = found + _MARGIN * np.where(size > 1e-9, size, 1.0)[:, None] * [-1, 1]
    return np.column_stack([np.maximum(padded[:, 0], bounds[:, 0]), np.minimum(padded[:, 1], bounds[:, 1])])


@dataclass(frozen=True)
class _Linear:
    """A level's linear constraints as `slopes @ point <= limits`. An equality makes two."""

    slopes: Matrix
    limits: Vector
    whole: bool
    """Whether the level has no others."""

    @classmethod
    def of(cls, level: Objective, joint: JointBox, rng: Rng) -> "_Linear":
        size = len(joint.bounds)
        near = joint.window(np.ones(size))
        base = from_unit(rng.uniform(0.3, 0.5, size), near)
        if not (here := level(base[None]).one_sided()).size:
            return cls(np.empty((0, size)), np.empty(0), whole=True)
        steps = (near[:, 1] - base) / 2
        tests = [from_unit(rng.random(size), joint.window(np.full(size, radius))) for radius in _TEST_RADII]
        rows = level(np.vstack([base + np.diag(steps), *tests])).one_sided()
        with np.errstate(all="ignore"):
            slopes, moves = (rows[:size] - here) / steps[:, None], np.array(tests) - base
            # A slope's rounding error grows with the constraint's value and with the way that it is carried.
            terms = np.abs(moves) @ (np.abs(slopes) + 1e-5 * np.abs(here) / steps[:, None]) + np.abs(here)
            holds = np.abs(here + moves @ slopes - rows[size:]) <= _LINEAR * terms
        defined = np.isfinite(rows[size:])
        linear = np.isfinite(slopes).all(axis=0) & (holds | ~defined).all(axis=0) & (defined.sum(axis=0) > 2)
        slopes = np.where(np.abs(slopes * steps[:, None]) > 1e-14 * np.abs(here), slopes, 0.0).T[linear]
        return cls(slopes, slopes @ base - here[0, linear], whole=bool(linear.all()))


def _linear_extreme(fits: tuple[_Linear, ...], weights: Vector, bounds: Matrix) -> float:
    slopes, limits = np.vstack([fit.slopes for fit in fits]), np.concatenate([fit.limits for fit in fits])
    if not slopes[:, weights != 0].any():
        return -np.inf
    lengths = np.abs(slopes).max(axis=1, initial=1e-300)
    solved = linprog(weights, slopes / lengths[:, None], limits / lengths, bounds=bounds)
    return float(solved.fun) if solved.status == 0 else -np.inf  # if nothing is feasible, the search will say


def weighted(level: Objective, weights: Vector) -> Objective:
    def objective(points: Matrix) -> Values:
        values = level(points)
        return Values.of(points @ weights + 0 * values.violation, values.inequalities, values.equalities)

    return np.errstate(invalid="ignore")(objective)


def _feasible_points(level: Objective, origin: Vector, bounds: Matrix, rng: Rng) -> list[Vector]:
    ends = []
    for radius in _CURVED_STARTS:
        radii, unit = np.full(len(bounds), float(radius)), rng.random(len(bounds))
        window = window_around(origin.clip(*bounds.T), radii, bounds)
        for start in from_unit(np.array([unit, 1 - unit]), window):
            ends.append(outward_sqp(weighted(level, 0 * radii), start, bounds, radii))
    return [end.point for end in ends if end.violation < 1e-6]


def _curved_extreme(level: Objective, starts: list[Vector], weights: Vector, bounds: Matrix) -> float:
    least = np.inf if starts else -np.inf
    for start in sorted(starts, key=lambda start: float(start @ weights))[:3]:
        end = outward_sqp(weighted(level, weights), start, bounds, np.maximum(np.abs(start), 1.0))
        if has_run_away(end.point, start, bounds).any():
            return -np.inf
        least = min(least, end.objective)
    return least

"""Fits a function as a sum of one term per variable, and minimises the fit with SciPy's `milp`.

The fit is exact for a linear or separable function. What it proposes is evaluated like any other point.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.follower_check.lengths import Lengths
from bilevel_core.values import Objective

_REACH = 1e6  # lengths, or units of an integer: beyond it the solver's tolerances blur whole numbers
_EVERY_VALUE = 64  # steps: a longer range of integers is probed at geometric distances
_RUNGS = np.r_[1:8, 8 * 1.5 ** np.arange(64)].round()
_SHARES = np.r_[2 ** np.arange(-6, 6, 1 / 3), 4.0 ** np.arange(3, 11)]  # of a continuous length
_MISFIT = 1e-11  # of the values compared: less takes rounding for curvature
_TRIALS = 8  # random points at which the fit must hold to count as exact
_COEFFICIENT = 1e3  # rows are scaled up to this, so that the solver's 1e-6 becomes the evaluator's 1e-9
_MARGIN = 1e-2  # by which a row so scaled is tightened, once the solver has leant on its tolerance
_LIMITS = {"node_limit": 2000, "time_limit": 10.0, "mip_rel_gap": 0.0}  # more solves harder followers


def integer_steps(value: float, low: float, high: float) -> Vector:
    """The moves of one integer: to every other value of a short range, else along a ladder to the ends."""
    if high - low <= _EVERY_VALUE:
        steps = np.arange(low, high + 1) - value
    else:
        steps = np.unique(np.clip(np.r_[-_RUNGS, _RUNGS], low - value, high - value))
    moving: Vector = steps[steps != 0]
    return moving


@dataclass(frozen=True, eq=False)
class _Term:
    """One variable's part of the fit: a column for each step, with what it does to the values."""

    variable: int
    steps: Vector
    changes: sparse.csr_array
    limits: tuple[float, float] | None
    """How many times a linear term's one step may be taken. Of any other term's steps, at most one is."""


class SeparableFit:
    """Along the axes through `base`, where `objective` must be defined. It must have only inequalities."""

    def __init__(self, objective: Objective, base: Vector, lengths: Lengths, rng: Rng) -> None:
        self._objective, self._base, self._lengths = objective, base, lengths
        self._here = objective(base[None]).columns()[0]
        self._terms: list[_Term] = []
        self.is_exact = True
        """Whether the fit covers the box, has held at random points, and was solved to the end."""
        trials, changes = np.tile(base, (_TRIALS, 1)), np.zeros((_TRIALS, len(self._here)))
        sizes = np.tile(np.abs(self._here), (_TRIALS, 1))
        for variable, length in enumerate(lengths.at(base)):
            steps, rises = self._add_term(variable, length)
            near = np.flatnonzero(np.abs(steps) <= _EVERY_VALUE * length)
            picks = rng.choice(near, _TRIALS)
            trials[:, variable] += steps[picks]
            changes, sizes = changes + rises[picks], sizes + np.abs(rises[picks])
        misfit = np.abs(objective(trials).columns() - self._here - changes)
        self.is_exact &= bool((misfit <= len(base) * _MISFIT * (1 + sizes)).all())

    def minimum(self) -> Vector | None:
        """The fit's best point, or None if the solver finds none."""
        if not self._terms:
            return None
        changes = sparse.vstack([term.changes for term in self._terms]).T.tocsr()
        cost, rows = changes[[0]].toarray()[0], changes[1:]
        cost *= _COEFFICIENT / (np.median(np.abs(cost[cost != 0])) if cost.any() else 1.0)
        largest = abs(rows).max(axis=1).toarray().ravel() if rows.shape[0] else np.empty(0)
        factors = np.maximum(_COEFFICIENT / np.where(largest > 0, largest, np.inf), 1.0)
        rows, room = sparse.diags_array(factors) @ rows, -factors * self._here[1:]
        point = self._solve(cost, rows, room)
        if point is not None and self.is_exact and (values := self._objective(point[None])).violation[0] > 0:
            self.is_exact = False
            tighter = self._solve(cost, rows, room - _MARGIN * (values.inequalities[0] > 0))
            return tighter if tighter is not None and self._lengths.whole.all() else point
        return point

    def _add_term(self, variable: int, length: float) -> tuple[Vector, Matrix]:
        """Returns the steps probed, with that of zero, and what each changes."""
        value, whole = self._base[variable], self._lengths.whole[variable]
        reach = _REACH * (1.0 if whole else length)
        low, high = np.clip(self._lengths.bounds[variable], value - reach, value + reach)
        if whole:
            low, high = np.ceil(low), np.floor(high)
            steps = integer_steps(value, low, high)
        else:
            steps = np.unique(np.clip(length * np.r_[-_SHARES, _SHARES], low - value, high - value))
        steps = np.r_[0.0, steps[steps != 0]]
        points = np.tile(self._base, (len(steps), 1))
        points[:, variable] = np.clip(value + steps, low, high)
        rises = self._objective(points).columns() - self._here
        defined = np.isfinite(rises).all(axis=1)
        defined[0], rises[0] = True, 0.0
        steps, rises = steps[defined], rises[defined]
        self.is_exact &= bool(defined.all())
        if len(steps) == 1:
            return steps, rises
        noise = _MISFIT * (np.abs(rises) + np.abs(self._here))
        rises[np.abs(rises) <= 1e-3 * noise] = 0.0
        slope = rises[far := np.abs(steps).argmax()] / steps[far]
        if (np.abs(rises - np.outer(steps, slope)) <= noise).all():
            unit = 1.0 if whole else length
            limits = steps.min() / unit, steps.max() / unit
            self._terms.append(
                _Term(variable, np.array([unit]), sparse.csr_array(unit * slope[None]), limits)
            )
        else:
            self.is_exact &= bool(whole and high - low <= _EVERY_VALUE)
            near = (steps != 0) & (np.abs(steps) <= _EVERY_VALUE * max(length, whole))
            if near.any():
                self._terms.append(_Term(variable, steps[near], sparse.csr_array(rises[near]), None))
        return steps, rises

    def _solve(self, cost: Vector, rows: sparse.csr_array, room: Vector) -> Vector | None:
        terms, counts = self._terms, [len(term.steps) for term in self._terms]
        owners = np.repeat([term.variable for term in terms], counts)
        low, high = np.repeat([term.limits or (0.0, 1.0) for term in terms], counts, axis=0).T
        whole = self._lengths.whole[owners]
        choices = np.repeat([float(term.limits is None) for term in terms], counts)
        one_step = sparse.csr_array((choices, (owners, np.arange(len(owners)))))
        constraints = LinearConstraint(
            sparse.vstack([rows, one_step]), ub=np.r_[room, [1] * one_step.shape[0]]
        )
        found = milp(
            cost,
            constraints=constraints,
            integrality=whole,
            bounds=Bounds(low, high),
            options=dict(_LIMITS),
        )
        self.is_exact &= found.status == 0
        if found.x is None:
            return None
        taken = np.where(whole, found.x.round(), found.x) * np.concatenate([term.steps for term in terms])
        point: Vector = np.clip(
            self._base + np.bincount(owners, taken, len(self._base)), *self._lengths.bounds.T
        )
        return point

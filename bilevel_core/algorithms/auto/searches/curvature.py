"""The Hessian of the Lagrangian as a descent learns it."""

import numpy as np

from bilevel_core.algorithms.auto.searches.local_model import LocalModel, Step
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.search.bfgs import damped_bfgs

_LINEAR = 1e-5  # curvature per unit of slope given to a linear problem; less loses the step's digits
_FLOOR = 1e-7  # of the slope, added to every learnt curvature; more shortens the steps
_STALE = 100  # times the measured curvature, from which the learnt one is reset
_MAX_RESETS = 2  # per descent; each forgets what BFGS has learnt


class Curvature:
    """BFGS, helped by the second derivatives along each variable where the differences give them."""

    hessian: Matrix

    def __init__(self, inherited: Matrix | None) -> None:
        self._inherited = inherited
        self._guessed = False
        self._resets = 0

    def begin(self, model: LocalModel) -> None:
        self.hessian = np.diag(_fresh_diagonal(model)) if self._inherited is None else self._inherited
        self._guessed = self._inherited is None and model.hessian_diagonal is None

    def learn(self, before: LocalModel, step: Step, model: LocalModel) -> None:
        move = model.point - before.point
        change = model.gradient - before.gradient + step.multipliers @ (model.jacobian - before.jacobian)
        if (diagonal := _separable_diagonal(before, step, model, change)) is not None:
            self.hessian = np.diag(diagonal)
            return
        if self._guessed and move @ change > 0:
            self.hessian = np.eye(len(move)) * (move @ change) / (move @ move)
        self._guessed = False
        self.hessian = damped_bfgs(self.hessian, move, change)
        # Linear problems drive the curvature to zero, where the step would lose its digits.
        self.hessian.flat[:: len(move) + 1] += _FLOOR * np.abs(model.gradient).max()

    def drop_if_stale(self, model: LocalModel, step: Step) -> bool:
        """Curvature remembered from a steep place makes steps look final when they are not."""
        if self._resets == _MAX_RESETS or model.hessian_diagonal is None or step.restoring:
            return False
        fresh = _fresh_diagonal(model, step.multipliers)
        if (self.hessian.diagonal() < _STALE * fresh).all():
            return False
        self._inherited = self.hessian = np.diag(fresh)
        self._resets += 1
        return True


def _fresh_diagonal(model: LocalModel, multipliers: Vector | None = None) -> Vector:
    """The measured curvatures, raised where a step would be longer than the box."""
    steepness = np.abs(model.gradient)
    steepest = steepness.max()
    if model.hessian_diagonal is None:
        return np.full(len(steepness), 4 * steepest or 1.0)
    measured = np.abs(model.hessian_diagonal)
    own, of_constraints = measured[:, OBJECTIVE], measured[:, FIRST_CONSTRAINT:]
    linear = (of_constraints.max(axis=0) <= 1e-3 * model.lengths).all()
    if linear and own.max() <= max(model.curvature_noise, 1e-3 * steepest) < steepest:
        return np.full(len(steepness), _LINEAR * steepest)  # one step then reaches the best vertex
    if multipliers is not None:
        own = own + of_constraints @ np.abs(multipliers)
    curvatures: Vector = np.maximum(own * (own > model.curvature_noise), steepness)
    flat = curvatures <= 1e-10 * curvatures.max()
    if flat.any():
        curvatures[flat] = 1.0 if flat.all() else curvatures[~flat].min()
    return curvatures


def _separable_diagonal(before: LocalModel, step: Step, model: LocalModel, change: Vector) -> Vector | None:
    """The measured curvatures, if they alone explain how each slope changed. Steps are then Newton's."""
    if before.hessian_diagonal is None or model.hessian_diagonal is None or len(change) == 1:
        return None
    move, weights = model.point - before.point, np.concatenate([[1.0, 0.0], step.multipliers])
    now: Vector = model.hessian_diagonal @ weights
    first, last = (before.hessian_diagonal @ weights) * move, now * move
    unexplained = np.maximum(np.minimum(first, last) - change, change - np.maximum(first, last)).clip(0.0)
    explained = unexplained @ np.abs(move) < 0.02 * np.abs(change) @ np.abs(move)
    return now if explained and now.min() > model.curvature_noise else None

"""Sequential quadratic programming as a task, which SciPy's cannot be: it shares batches and takes a Hessian."""

import math
from collections.abc import Sequence

import numpy as np

from bilevel_core.algorithms.auto.differences import Derivatives, Stencil, differentiate, is_kinked
from bilevel_core.algorithms.auto.landscape import (
    FIRST_CONSTRAINT,
    OBJECTIVE,
    VIOLATION,
    Landscape,
    Minimum,
    rank_of,
)
from bilevel_core.algorithms.auto.line_search import LineSearch, Merit, inside
from bilevel_core.algorithms.auto.local_model import LocalModel, Step
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Matrix, Vector

_SAME_BASIN = 3e-3
_CROSSING = 1e-4
_STALE_CURVATURE = 100
_RESTORATIONS = 6
_SLOW_WINDOW = 8
_HOPE = 30


class Descent:
    """One local search. It ends early once it is heading for a `known` minimum, or cannot catch the best."""

    def __init__(
        self,
        landscape: Landscape,
        stencil: Stencil,
        hessian: Matrix | None = None,
        known: Sequence[Minimum] = (),
    ) -> None:
        self._landscape, self._stencil, self._hessian, self._known = landscape, stencil, hessian, known
        self._merit = Merit(landscape)
        self._tolerance = (1e-7 if landscape.nested else 1e-9) if stencil.central else 3 * stencil.step
        self._last: tuple[LocalModel, Step] | None = None
        self._guessed = False
        self._resets = 2
        self._struggles: list[int] = []
        self._values: list[float] = []
        self._beyond: Vector | None = None
        self._feasible: tuple[Vector, Vector] | None = None
        self._bends: Matrix | None = None

    def run(self, point: Vector, row: Vector | None = None, max_steps: int | None = None) -> Task[Minimum]:
        landscape = self._landscape
        self._point = point
        self._row = (yield from landscape.row(point)) if row is None else row
        if self._row[VIOLATION] == math.inf:
            return Minimum(point, self._row, smooth=False)
        converged = False
        for _ in range(max_steps or 60 + 12 * landscape.size):
            if self._row[VIOLATION] == 0:
                self._feasible = self._point, self._row
                if twin := self._twin():
                    return twin
            derivatives = yield from differentiate(landscape, self._point, self._row, self._stencil)
            model = LocalModel(landscape, self._point, self._row, derivatives.slopes, self._stencil.step)
            self._learn(model, derivatives)
            moved, converged = yield from self._advance(model)
            if (converged or not moved) and not self._reset(model, derivatives):
                break
            self._values.append(float(self._row[VIOLATION] or self._row[OBJECTIVE]))
            if self._is_crawling() or self._is_hopeless():
                break
        smooth = max_steps is not None or (converged and (yield from self._is_smooth(model, derivatives)))
        if self._row[VIOLATION] > 0 and self._last is not None and not self._last[1].restoring:
            yield from self._restore()
        if self._row[VIOLATION] > 0 and self._feasible is not None:
            return Minimum(*self._feasible, smooth=False)
        return self._minimum(smooth)

    def _minimum(self, smooth: bool) -> Minimum:
        multipliers = None
        if self._last is not None:
            step = self._last[1]
            own = step.multipliers[: self._landscape.constraints]
            multipliers = np.concatenate([own, step.bound_multipliers])
        hessian = self._hessian if smooth else None
        return Minimum(self._point, self._row, smooth, multipliers, hessian, self._beyond)

    def _twin(self) -> Minimum | None:
        for minimum in self._known:
            close = np.abs(minimum.point - self._point).max() < _SAME_BASIN
            if close and minimum.rank <= rank_of(self._row):
                return minimum
        return None

    def _advance(self, model: LocalModel) -> Task[tuple[bool, bool]]:
        """Take one step, and tell whether it moved and whether the search has converged."""
        assert self._hessian is not None
        model.curve(self._hessian)
        step, margin, rival = model.step(), None, None
        self._beyond = None
        if self._row[VIOLATION] == 0 and model.leaves_piece(step.move):
            # The model holds only up to the next guide, so the whole step competes with one that stays within.
            self._merit.adapt(model, step)
            rival = yield from LineSearch(self._landscape, model, step, self._merit).whole_step()
            crossing = step.move * (_CROSSING / np.abs(step.move).max())
            margin = 3 * self._stencil.step
            step = model.step(margin)
            self._beyond = inside(self._point + crossing)
        self._last = model, step
        self._merit.adapt(model, step)
        search = LineSearch(self._landscape, model, step, self._merit, margin)
        final = np.abs(step.move).max() <= self._tolerance or search.is_lost_in_noise()
        found = yield from (search.last_step() if final else search.run(self._tolerance))
        self._struggles.append(search.retreats)
        if rival is not None and self._merit(rival[1]) < self._merit(
            self._row if found is None else found[1]
        ):
            found, final = rival, False
        if found is None:
            final = final or np.abs(step.move).max() <= 30 * self._tolerance
        else:
            self._point, self._row = found
        if final and margin is not None:
            yield from self._touch_guides(model)
        unfinished = found is not None and self._row[VIOLATION] > 0 and not step.restoring
        return found is not None, bool(final) and not (unfinished and len(self._struggles) < 3)

    def _touch_guides(self, model: LocalModel) -> Task[None]:
        """Give up the margin that kept the finite differences within one piece."""
        points = np.array([inside(model.point + model.step(margin).move) for margin in (1e-8, 1e-11)])
        for point, row in zip(points, (yield from self._landscape.rows(points)), strict=True):
            if rank_of(row) < rank_of(self._row):
                self._point, self._row = point, row

    def _learn(self, model: LocalModel, derivatives: Derivatives) -> None:
        if self._hessian is None:
            self._hessian = np.diag(_first_curvatures(model, derivatives, None, self._noise_bend()))
            self._guessed = derivatives.bends is None
        elif self._last is not None and not self._last[1].restoring:
            before, step = self._last
            move = model.point - before.point
            change = model.gradient - before.gradient + step.multipliers @ (model.jacobian - before.jacobian)
            if (diagonal := self._separable_curvatures(model, derivatives, move, change)) is not None:
                self._hessian, self._bends = np.diag(diagonal), derivatives.bends
                return
            if self._guessed and move @ change > 0:
                self._hessian = np.eye(len(move)) * (move @ change) / (move @ move)
            self._guessed = False
            self._hessian = _damped_bfgs(self._hessian, move, change)
            # Linear problems drive the curvature to zero, where the step would lose its digits.
            self._hessian.flat[:: len(move) + 1] += 1e-7 * np.abs(model.gradient).max()
        self._bends = derivatives.bends

    def _separable_curvatures(
        self, model: LocalModel, derivatives: Derivatives, move: Vector, change: Vector
    ) -> Vector | None:
        """The measured curvatures, if they alone explain how each slope changed. Steps are then Newton's."""
        if self._bends is None or derivatives.bends is None or self._last is None or len(move) == 1:
            return None
        weights = np.concatenate([[1.0, 0.0], self._last[1].multipliers])
        before, now = self._bends @ weights, derivatives.bends @ weights
        low, high = np.minimum(before * move, now * move), np.maximum(before * move, now * move)
        unexplained = np.maximum(np.maximum(low - change, change - high), 0.0) @ np.abs(move)
        if not unexplained < 0.02 * np.abs(change) @ np.abs(move) or now.min() <= self._noise_bend():
            return None
        return now

    def _reset(self, model: LocalModel, derivatives: Derivatives) -> bool:
        """Curvature remembered from a steep place makes steps look final, so drop it and go on."""
        if not self._resets or self._hessian is None or self._last is None or len(self._struggles) < 2:
            return False
        step = self._last[1]
        if derivatives.bends is None or step.restoring:
            return False
        fresh = _first_curvatures(model, derivatives, step.multipliers, self._noise_bend())
        if (self._hessian.diagonal() < _STALE_CURVATURE * fresh).all():
            return False
        self._hessian, self._last = np.diag(fresh), None
        self._resets -= 1
        return True

    def _noise_bend(self) -> float:
        return 4 * self._landscape.noise(self._row[OBJECTIVE]) / self._stencil.step**2

    def _is_crawling(self) -> bool:
        """Whether many hard-won steps in a row have gained next to nothing."""
        window = _SLOW_WINDOW + self._landscape.size // 2
        if len(self._values) <= window or sum(self._struggles[-window:]) < window:
            return False
        recent, share = self._values[-window:], 1e-3 if self._row[VIOLATION] else 1e-10
        return max(recent) - min(recent) <= share * (max(self._values) - min(self._values))

    def _is_hopeless(self) -> bool:
        """Whether the best known minimum is out of reach at the present pace."""
        if len(self._values) < 4 or not self._known or self._known[0].rank[0] > 0:
            return False
        gap = self._values[-1] - (0.0 if self._row[VIOLATION] else self._known[0].rank[1])
        recent = self._values[-4:]
        return _HOPE * (max(recent) - min(recent)) < gap - 100 * self._landscape.noise(self._values[-1])

    def _is_smooth(self, model: LocalModel, derivatives: Derivatives) -> Task[bool]:
        if derivatives.bends is None:
            return sum(self._struggles[-3:]) < 4 and (self._landscape.nested or not derivatives.blocked)
        bends = derivatives.bends[:, OBJECTIVE]
        return not (yield from is_kinked(self._landscape, model.point, model.row, bends, self._stencil.step))

    def _restore(self) -> Task[None]:
        for _ in range(_RESTORATIONS):
            derivatives = yield from differentiate(self._landscape, self._point, self._row, self._stencil)
            model = LocalModel(
                self._landscape, self._point, self._row, derivatives.slopes, self._stencil.step
            )
            point = inside(self._point + model.restoration().move)
            row = yield from self._landscape.row(point)
            if not row[VIOLATION] < self._row[VIOLATION]:
                return
            self._point, self._row = point, row
            if row[VIOLATION] == 0:
                return


def _first_curvatures(
    model: LocalModel, derivatives: Derivatives, multipliers: Vector | None, noise: float
) -> Vector:
    """A diagonal Hessian: the measured curvatures, but no step longer than the box."""
    steepness = np.abs(model.gradient)
    if derivatives.bends is None:
        return np.full(len(steepness), 4 * steepness.max() or 1.0)
    bends = derivatives.bends[:, OBJECTIVE]
    if multipliers is not None:
        bends = np.abs(bends) + np.abs(derivatives.bends[:, FIRST_CONSTRAINT:]) @ np.abs(multipliers)
    curvatures = np.maximum(np.abs(bends) * (np.abs(bends) > noise), steepness)
    flat = curvatures <= 1e-10 * curvatures.max()
    if flat.any():
        curvatures[flat] = 1.0 if flat.all() else curvatures[~flat].min()
    return curvatures


def _damped_bfgs(hessian: Matrix, move: Vector, change: Vector) -> Matrix:
    """Powell's (1978) update, which stays positive definite where the curvature is not."""
    expected = hessian @ move
    believed, seen = float(move @ expected), float(move @ change)
    if not (0 < believed < math.inf and math.isfinite(seen)):
        return hessian.copy()
    if seen < 0.2 * believed:
        share = 0.8 * believed / (believed - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * believed
    updated: Matrix = hessian + change[:, None] * (change / seen) - expected[:, None] * (expected / believed)
    return updated

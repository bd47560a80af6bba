"""Sequential quadratic programming as a task. Unlike SciPy's, it shares batches and can inherit a Hessian."""

import math
from collections.abc import Sequence

import numpy as np

from bilevel_core.algorithms.auto.searches.curvature import Curvature
from bilevel_core.algorithms.auto.searches.differences import differentiate, is_kinked
from bilevel_core.algorithms.auto.searches.landscape import Landscape, inside
from bilevel_core.algorithms.auto.searches.line_search import LineSearch, Merit
from bilevel_core.algorithms.auto.searches.local_model import LocalModel, Step
from bilevel_core.algorithms.auto.searches.profiles import Stencil
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, Minimum, rank_of
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Matrix, Vector

_SAME_BASIN = 3e-3  # a descent this near a known minimum ends; more saves steps, and merges close minima
_CROSSING = 1e-4  # how far past a change of active set the next descent starts
_RESTORATIONS = 6  # steps towards feasibility after a descent that ended outside
_SLOW_WINDOW = 8  # steps over which a stall is judged; fewer give up on a kink sooner
_PRUNING_FACTOR = 30  # times its recent gain that a descent may lag the best; less prunes slow winners


class Descent:
    """One local search. It ends early once it is heading for a `known` minimum, or lags far behind."""

    def __init__(
        self,
        landscape: Landscape,
        stencil: Stencil,
        hessian: Matrix | None = None,
        known: Sequence[Minimum] = (),
    ) -> None:
        self._landscape, self._stencil, self._known = landscape, stencil, known
        self._curvature, self._merit = Curvature(hessian), Merit(landscape)
        finest = 100 * landscape.profile.resolution
        self._tolerance = finest if stencil.central else min(3 * stencil.step, 1e-4)
        self._backtracks: list[int] = []
        self._values: list[float] = []
        self._beyond: Vector | None = None

    def run(self, point: Vector, row: Vector | None = None, max_steps: int | None = None) -> Task[Minimum]:
        """With `max_steps`, smoothness is assumed and not tested."""
        landscape = self._landscape
        self._point = point
        self._row = (yield from landscape.row(point)) if row is None else row
        if self._row[VIOLATION] == math.inf:
            return Minimum(point, self._row, smooth=False)
        feasible: Minimum | None = None
        last: tuple[LocalModel, Step] | None = None
        for _ in range(max_steps or 60 + 12 * landscape.size):
            if self._row[VIOLATION] == 0:
                feasible = Minimum(self._point, self._row, smooth=False)
                if known := self._known_nearby():
                    return known
            model = yield from self._model()
            if last is None:
                self._curvature.begin(model)
            elif not last[1].restoring:
                self._curvature.learn(*last, model)
            step, converged = yield from self._advance(model)
            last = model, step
            if converged or self._point is model.point:
                if len(self._backtracks) < 2 or not self._curvature.drop_if_stale(model, step):
                    break
                last = None
            self._values.append(float(self._row[VIOLATION] or self._row[OBJECTIVE]))
            if self._has_stalled() or self._can_prune():
                break
        smooth = max_steps is not None or (converged and (yield from self._is_smooth(model)))
        if self._row[VIOLATION] > 0 and not step.restoring:
            yield from self._restore()
        return feasible if feasible and self._row[VIOLATION] > 0 else self._minimum(step, smooth)

    def _model(self) -> Task[LocalModel]:
        landscape, step, central = self._landscape, self._stencil.step, self._stencil.central
        derivatives = yield from differentiate(landscape, self._point, self._row, step, central)
        return LocalModel(landscape, self._point, self._row, derivatives, step)

    def _minimum(self, step: Step, smooth: bool) -> Minimum:
        count = self._landscape.constraints
        multipliers = np.concatenate([step.multipliers[:count], step.bound_multipliers])
        hessian = self._curvature.hessian if smooth else None
        pruned = self._can_prune() and not any(self._backtracks[-2:])
        return Minimum(self._point, self._row, smooth, multipliers, hessian, self._beyond, pruned=pruned)

    def _known_nearby(self) -> Minimum | None:
        for minimum in self._known:
            close = np.abs(minimum.point - self._point).max() < _SAME_BASIN
            if close and minimum.rank <= rank_of(self._row):
                return minimum
        return None

    def _advance(self, model: LocalModel) -> Task[tuple[Step, bool]]:
        """Take one step. Return what the model proposed, and whether the search has converged."""
        model.set_hessian(self._curvature.hessian)
        step, clearance, full = model.step(), None, None
        self._beyond = None
        if self._row[VIOLATION] == 0 and model.changes_active_set(step.move):
            # The model holds for one active set only, so the full step competes with one that stops short.
            self._merit.adapt(model, step)
            full = yield from LineSearch(self._landscape, model, step, self._merit).full_step()
            self._beyond = inside(self._point + step.move * (_CROSSING / np.abs(step.move).max()))
            clearance = 3 * self._stencil.step
            step = model.step(clearance)
        self._merit.adapt(model, step)
        search = LineSearch(self._landscape, model, step, self._merit, clearance)
        length = float(np.abs(step.move).max())
        final = length <= self._tolerance or search.is_lost_in_noise()
        found = yield from (search.last_step() if final else search.run(self._tolerance))
        self._backtracks.append(search.backtracks)
        if found is not None:
            self._point, self._row = found
        if full is not None and self._merit(full[1]) < self._merit(self._row):
            self._point, self._row = full
            return step, False
        final = final or (found is None and (length <= 30 * self._tolerance or search.at_noise_floor))
        if final and clearance is not None:
            yield from self._drop_clearance(model)
        still_outside = found is not None and self._row[VIOLATION] > 0 and not step.restoring
        return step, final and not (still_outside and len(self._backtracks) < 3)

    def _drop_clearance(self, model: LocalModel) -> Task[None]:
        """Give up the clearance that kept the finite differences within one active set."""
        points = np.array([inside(model.point + model.step(clearance).move) for clearance in (1e-8, 1e-11)])
        for point, row in zip(points, (yield from self._landscape.rows(points)), strict=True):
            if rank_of(row) < rank_of(self._row):
                self._point, self._row = point, row

    def _has_stalled(self) -> bool:
        """Whether many steps in a row have backtracked and gained next to nothing."""
        window = _SLOW_WINDOW + self._landscape.size // 2
        if len(self._values) <= window or sum(self._backtracks[-window:]) < window:
            return False
        recent, share = self._values[-window:], 1e-3 if self._row[VIOLATION] else 1e-10
        return max(recent) - min(recent) <= share * (max(self._values) - min(self._values))

    def _can_prune(self) -> bool:
        """Whether the best known minimum is out of reach at the present pace."""
        if len(self._values) < 4 or not self._known or self._known[0].rank[0] > 0:
            return False
        gap = self._values[-1] - (0.0 if self._row[VIOLATION] else self._known[0].rank[1])
        recent, noise = self._values[-4:], self._landscape.noise(self._values[-1])
        return _PRUNING_FACTOR * (max(recent) - min(recent)) < gap - 100 * noise

    def _is_smooth(self, model: LocalModel) -> Task[bool]:
        if model.hessian_diagonal is None:
            return sum(self._backtracks[-3:]) < 4 and not self._landscape.profile.stencil.central
        diagonal, step = model.hessian_diagonal[:, OBJECTIVE], self._stencil.step
        return not (yield from is_kinked(self._landscape, model.point, model.row, diagonal, step))

    def _restore(self) -> Task[None]:
        for _ in range(_RESTORATIONS):
            point = inside(self._point + (yield from self._model()).restoration().move)
            row = yield from self._landscape.row(point)
            if not row[VIOLATION] < self._row[VIOLATION]:
                return
            self._point, self._row = point, row
            if row[VIOLATION] == 0:
                return

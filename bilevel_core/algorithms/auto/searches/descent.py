"""Sequential quadratic programming as a task. Unlike SciPy's, it shares batches and can inherit a Hessian."""

import math
from collections.abc import Sequence

import numpy as np

from bilevel_core.algorithms.auto.searches.curvature import Curvature
from bilevel_core.algorithms.auto.searches.differences import Stencil, differentiate, is_kinked
from bilevel_core.algorithms.auto.searches.landscape import Landscape, inside
from bilevel_core.algorithms.auto.searches.line_search import LineSearch, Merit
from bilevel_core.algorithms.auto.searches.local_model import LocalModel, Step
from bilevel_core.algorithms.auto.searches.minimum import Minimum
from bilevel_core.algorithms.auto.searches.rows import OBJECTIVE, VIOLATION, rank_of
from bilevel_core.algorithms.auto.tasks import Task
from bilevel_core.arrays import Matrix, Vector

_SAME_BASIN = 3e-3
_CROSSING = 1e-4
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
        self._landscape, self._stencil, self._known = landscape, stencil, known
        self._curvature, self._merit = Curvature(hessian), Merit(landscape)
        finest = 1e-7 if landscape.nested else 1e-9
        self._tolerance = finest if stencil.central else min(3 * stencil.step, 1e-4)
        self._retreats: list[int] = []
        self._values: list[float] = []
        self._beyond: Vector | None = None

    def run(self, point: Vector, row: Vector | None = None, max_steps: int | None = None) -> Task[Minimum]:
        """With `max_steps`, the caller vouches for smoothness and it is not tested."""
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
                if twin := self._twin():
                    return twin
            model = yield from self._model()
            if last is None:
                self._curvature.begin(model)
            elif not last[1].restoring:
                self._curvature.learn(*last, model)
            step, converged = yield from self._advance(model)
            last = model, step
            if converged or self._point is model.point:
                if len(self._retreats) < 2 or not self._curvature.drop_if_stale(model, step):
                    break
                last = None
            self._values.append(float(self._row[VIOLATION] or self._row[OBJECTIVE]))
            if self._is_crawling() or self._is_hopeless():
                break
        smooth = max_steps is not None or (converged and (yield from self._is_smooth(model)))
        if self._row[VIOLATION] > 0 and not step.restoring:
            yield from self._restore()
        return feasible if feasible and self._row[VIOLATION] > 0 else self._minimum(step, smooth)

    def _model(self) -> Task[LocalModel]:
        derivatives = yield from differentiate(self._landscape, self._point, self._row, self._stencil)
        return LocalModel(self._landscape, self._point, self._row, derivatives, self._stencil.step)

    def _minimum(self, step: Step, smooth: bool) -> Minimum:
        multipliers = np.concatenate(
            [step.multipliers[: self._landscape.constraints], step.bound_multipliers]
        )
        hessian = self._curvature.hessian if smooth else None
        dropped = self._is_hopeless() and not any(self._retreats[-2:])
        return Minimum(self._point, self._row, smooth, multipliers, hessian, self._beyond, dropped=dropped)

    def _twin(self) -> Minimum | None:
        for minimum in self._known:
            close = np.abs(minimum.point - self._point).max() < _SAME_BASIN
            if close and minimum.rank <= rank_of(self._row):
                return minimum
        return None

    def _advance(self, model: LocalModel) -> Task[tuple[Step, bool]]:
        """Take one step. Return what the model proposed, and whether the search has converged."""
        model.curve(self._curvature.hessian)
        step, margin, bold = model.step(), None, None
        self._beyond = None
        if self._row[VIOLATION] == 0 and model.leaves_piece(step.move):
            # The model holds only up to the next guide, so the whole step competes with one that stops short.
            self._merit.adapt(model, step)
            bold = yield from LineSearch(self._landscape, model, step, self._merit).whole_step()
            self._beyond = inside(self._point + step.move * (_CROSSING / np.abs(step.move).max()))
            margin = 3 * self._stencil.step
            step = model.step(margin)
        self._merit.adapt(model, step)
        search = LineSearch(self._landscape, model, step, self._merit, margin)
        length = float(np.abs(step.move).max())
        final = length <= self._tolerance or search.is_lost_in_noise()
        found = yield from (search.last_step() if final else search.run(self._tolerance))
        self._retreats.append(search.retreats)
        if found is not None:
            self._point, self._row = found
        if bold is not None and self._merit(bold[1]) < self._merit(self._row):
            self._point, self._row = bold
            return step, False
        final = final or (found is None and (length <= 30 * self._tolerance or search.at_floor))
        if final and margin is not None:
            yield from self._touch_guides(model)
        still_outside = found is not None and self._row[VIOLATION] > 0 and not step.restoring
        return step, final and not (still_outside and len(self._retreats) < 3)

    def _touch_guides(self, model: LocalModel) -> Task[None]:
        """Give up the margin that kept the finite differences within one piece."""
        points = np.array([inside(model.point + model.step(margin).move) for margin in (1e-8, 1e-11)])
        for point, row in zip(points, (yield from self._landscape.rows(points)), strict=True):
            if rank_of(row) < rank_of(self._row):
                self._point, self._row = point, row

    def _is_crawling(self) -> bool:
        """Whether many hard-won steps in a row have gained next to nothing."""
        window = _SLOW_WINDOW + self._landscape.size // 2
        if len(self._values) <= window or sum(self._retreats[-window:]) < window:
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

    def _is_smooth(self, model: LocalModel) -> Task[bool]:
        if model.bends is None:
            return sum(self._retreats[-3:]) < 4 and (self._landscape.nested or not model.blocked)
        bends = model.bends[:, OBJECTIVE]
        return not (yield from is_kinked(self._landscape, model.point, model.row, bends, self._stencil.step))

    def _restore(self) -> Task[None]:
        for _ in range(_RESTORATIONS):
            point = inside(self._point + (yield from self._model()).restoration().move)
            row = yield from self._landscape.row(point)
            if not row[VIOLATION] < self._row[VIOLATION]:
                return
            self._point, self._row = point, row
            if row[VIOLATION] == 0:
                return

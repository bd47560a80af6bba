"""SciPy's SLSQP on a black box: scaled to the box, with finite differences evaluated as one batch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.search.base import clip, to_unit, widths
from bilevel_core.search.differences import CENTRAL_STEP, central_slopes, forward_slopes
from bilevel_core.values import Objective, Values

_UNDEFINED = 1e30  # stands in for infinity, so that the line search backs off


@dataclass(frozen=True, eq=False)
class LocalResult:
    """The best point that the search evaluated, by the feasibility rule."""

    point: Vector
    values: Values
    converged: bool

    @property
    def objective(self) -> float:
        return float(self.values.objective[0])

    @property
    def violation(self) -> float:
        return float(self.values.violation[0])

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.objective


def sqp(
    objective: Objective,
    start: Vector,
    bounds: Matrix,
    *,
    max_iterations: int = 100,
    tolerance: float = 1e-10,
    central: bool = False,
    step: float = 0.0,
) -> LocalResult:
    """Minimise locally from `start`. The objective and constraints at a point cost one evaluation together.

    `tolerance` is relative to the objective's steepness at the start, so scale and offset do not matter.
    Central differences cost twice as much and locate a smooth optimum far more exactly. For a noisy
    objective, `step` makes them central and that long, as a share of the box.
    """
    model = _UnitProblem(objective, clip(start, bounds), bounds, step or CENTRAL_STEP * central)
    first = model.first
    if not np.isfinite(first.violation[0]):
        return model.result(converged=False)
    offset = float(first.objective[0])
    scale = float(np.abs(model.jacobian(model.start)[0]).max()) or 1.0
    constraints = slsqp_constraints(
        lambda unit, rows: model.row(unit)[rows],
        lambda unit, rows: model.jacobian(unit)[rows],
        model.first_equality,
        model.first_equality + first.equalities.shape[1],
    )
    outcome = minimize(
        lambda unit: (model.row(unit)[0] - offset) / scale,
        model.start,
        jac=lambda unit: model.jacobian(unit)[0] / scale,
        method="SLSQP",
        bounds=[(0.0, 1.0)] * len(bounds),
        constraints=constraints,
        options={"maxiter": max_iterations, "ftol": tolerance},
    )
    model.restore_feasibility(outcome.x)
    return model.result(bool(outcome.success))


def polish(objective: Objective, start: Vector, bounds: Matrix) -> LocalResult:
    """A local search to the limit of precision."""
    return sqp(objective, start, bounds, tolerance=1e-14, central=True)


def slsqp_constraints(
    values: Callable[[Vector, slice], Vector],
    slopes: Callable[[Vector, slice], Matrix],
    first_equality: int,
    count: int,
) -> list[dict[str, Any]]:
    """SciPy's form of `count` rows: the objective's, which is left out, then inequalities and equalities."""
    return [
        {
            "type": kind,
            "fun": lambda point, rows=rows: -values(point, rows),
            "jac": lambda point, rows=rows: -slopes(point, rows),
        }
        for kind, rows in (("ineq", slice(1, first_equality)), ("eq", slice(first_equality, count)))
        if rows.start < rows.stop
    ]


class _UnitProblem:
    """The problem on the unit cube, as rows of (objective, inequalities, equalities), evaluated once each."""

    def __init__(self, objective: Objective, start: Vector, bounds: Matrix, central_step: float) -> None:
        self._objective, self._central_step = objective, central_step
        self._low, self._high, self._width = bounds[:, 0].copy(), bounds[:, 1].copy(), widths(bounds)
        self.start, self.first = to_unit(start, bounds), objective(start[None])
        self.first_equality = 1 + self.first.inequalities.shape[1]
        self._best_rank = self.first.violation.item(), self.first.objective.item()
        self._best = start[None], self.first, 0
        """The batch that holds the best point so far, and its row."""
        self._rows: dict[bytes, Vector] = {self.start.tobytes(): _as_rows(self.first)[0]}
        self._last_jacobian = (b"", np.empty(0))

    def result(self, converged: bool) -> LocalResult:
        points, values, row = self._best
        return LocalResult(points[row].copy(), values[np.array([row])], converged)

    def row(self, unit: Vector) -> Vector:
        # SciPy asks for each part of a row in turn, so most calls end here.
        if (known := self._rows.get(unit.tobytes())) is not None:
            return known
        unit = _inside(unit)
        key = unit.tobytes()
        if key not in self._rows:
            self._rows[key] = self._evaluate(unit[None])[0]
        return self._rows[key]

    def jacobian(self, unit: Vector) -> Matrix:
        if self._last_jacobian[0] != (key := unit.tobytes()):
            if key not in self._rows:  # a point that has been evaluated is inside already
                unit = _inside(unit)
            if self._last_jacobian[0] != (key := unit.tobytes()):
                self._last_jacobian = key, np.ascontiguousarray(self._slopes(unit).T)
        return self._last_jacobian[1]

    def restore_feasibility(self, unit: Vector) -> None:
        """SLSQP often ends just outside a curved constraint; Newton steps bring it back."""
        split, unit = self.first_equality, _inside(unit)
        for _ in range(3):
            row = self.row(unit)
            violation = Values.of(row[:1], row[None, 1:split], row[None, split:]).violation[0]
            if not 0 < violation < 1e-2:
                return
            broken, free = row > 0, (unit > 0) & (unit < 1)
            broken[0], broken[split:] = False, True
            step = np.linalg.lstsq(self.jacobian(unit)[broken] * free, -row[broken])[0]
            unit = _inside(unit + step)

    def _slopes(self, unit: Vector) -> Matrix:
        """Zero beside an undefined point, so that the search slides along such an edge as along a bound."""
        here = self.row(unit)
        if self._central_step:
            return central_slopes(self._evaluate, unit, limit=_UNDEFINED / 2, step=self._central_step)
        return forward_slopes(self._evaluate, unit, here, limit=_UNDEFINED / 2)

    def _evaluate(self, units: Matrix) -> Matrix:
        points = np.minimum(np.maximum(self._low + units * self._width, self._low), self._high)
        values = self._objective(points)
        row = values.best() if len(points) > 1 else 0
        if (rank := (values.violation.item(row), values.objective.item(row))) < self._best_rank:
            self._best_rank, self._best = rank, (points, values, row)
        return _as_rows(values)


def _inside(unit: Vector) -> Vector:
    inside: Vector = np.fmin(np.fmax(unit, 0.0), 1.0)  # also replaces NaN
    return inside


def _as_rows(values: Values) -> Array:
    capped: Array = np.minimum(values.columns(), _UNDEFINED)
    return capped

"""SciPy's SLSQP on a black box: scaled to the box, with finite differences evaluated as one batch."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.search.base import clip, from_unit, to_unit
from bilevel_core.values import Objective, Values

_FORWARD_STEP = 1e-8
_CENTRAL_STEP = 1e-6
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
) -> LocalResult:
    """Minimise locally from `start`. The objective and constraints at a point cost one evaluation together.

    `tolerance` is relative to the objective's steepness at the start, so scale and offset do not matter.
    Central differences cost twice as much and locate a smooth optimum far more exactly.
    """
    model = _UnitProblem(objective, clip(start, bounds), bounds, central)
    first = model.best_values
    if not np.isfinite(first.violation[0]):
        return LocalResult(model.best_point, first, converged=False)
    offset = float(first.objective[0])
    scale = float(np.abs(model.jacobian(model.start)[0]).max()) or 1.0
    split = 1 + first.inequalities.shape[1]
    constraints = [
        {
            "type": kind,
            "fun": lambda unit, rows=rows: -model.row(unit)[rows],
            "jac": lambda unit, rows=rows: -model.jacobian(unit)[rows],
        }
        for kind, rows, present in (
            ("ineq", slice(1, split), first.inequalities.size),
            ("eq", slice(split, None), first.equalities.size),
        )
        if present
    ]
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
    return LocalResult(model.best_point, model.best_values, bool(outcome.success))


class _UnitProblem:
    """The problem on the unit cube, as rows of (objective, inequalities, equalities), evaluated once each."""

    def __init__(self, objective: Objective, start: Vector, bounds: Matrix, central: bool) -> None:
        self._objective, self._bounds, self._central = objective, bounds, central
        self.start = to_unit(start, bounds)
        self.best_point, self.best_values = start, objective(start[None])
        self._rows: dict[bytes, Vector] = {self.start.tobytes(): _as_rows(self.best_values)[0]}
        self._last_jacobian = (b"", np.empty(0))

    def row(self, unit: Vector) -> Vector:
        unit = _inside(unit)
        key = unit.tobytes()
        if key not in self._rows:
            self._rows[key] = self._evaluate(unit[None])[0]
        return self._rows[key]

    def jacobian(self, unit: Vector) -> Matrix:
        unit = _inside(unit)
        if self._last_jacobian[0] != unit.tobytes():
            self._last_jacobian = unit.tobytes(), np.ascontiguousarray(self._slopes(unit).T)
        return self._last_jacobian[1]

    def restore_feasibility(self, unit: Vector) -> None:
        """SLSQP often ends just outside a curved constraint; Newton steps bring it back."""
        split = 1 + self.best_values.inequalities.shape[1]
        unit = _inside(unit)
        for _ in range(3):
            row = self.row(unit)
            broken = row > 0
            broken[0], broken[split:] = False, True
            violation = Values.of(row[:1], row[None, 1:split], row[None, split:]).violation[0]
            if not 0 < violation < 1e-2:
                return
            free = (unit > 0) & (unit < 1)
            step = np.linalg.lstsq(self.jacobian(unit)[broken] * free, -row[broken])[0]
            unit = _inside(unit + step)

    def _slopes(self, unit: Vector) -> Matrix:
        size, here = len(unit), self.row(unit)
        if self._central:
            ahead, behind = np.minimum(_CENTRAL_STEP, 1 - unit), np.minimum(_CENTRAL_STEP, unit)
            rows = self._evaluate(unit + np.vstack([np.diag(ahead), -np.diag(behind)]))
            rise, run = rows[:size] - rows[size:], ahead + behind
        else:
            run = np.where(unit + _FORWARD_STEP <= 1, _FORWARD_STEP, -_FORWARD_STEP)
            rise = self._evaluate(unit + np.diag(run)) - here
        slopes: Matrix = np.where(np.abs(rise) < _UNDEFINED / 2, rise, 0.0) / run[:, None]
        return slopes

    def _evaluate(self, units: Matrix) -> Matrix:
        points = from_unit(units, self._bounds)
        values = self._objective(points)
        best, held = values.best(), self.best_values
        if (values.violation[best], values.objective[best]) < (held.violation[0], held.objective[0]):
            self.best_point, self.best_values = points[best].copy(), values[[best]]
        return _as_rows(values)


def _inside(unit: Vector) -> Vector:
    inside: Vector = np.fmin(np.fmax(unit, 0.0), 1.0)  # also replaces NaN
    return inside


def _as_rows(values: Values) -> Array:
    rows = np.concatenate([values.objective[:, None], values.inequalities, values.equalities], axis=1)
    capped: Array = np.minimum(rows, _UNDEFINED)
    return capped

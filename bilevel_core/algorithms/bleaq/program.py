"""Problems whose objective and constraints are all quadratic models. Solving them costs no evaluation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.search.base import clip, widths
from bilevel_core.search.models.fitting import Quadratic
from bilevel_core.search.sqp import slsqp_constraints
from bilevel_core.values import Values

_NEARLY_FEASIBLE = 1e-7  # of a constraint's change across the box
_EXACT = 1e-8
_ROUNDING = 1e-13
_OPTIONS = {"maxiter": 60, "ftol": 1e-14}


def exact_fit_tolerance(observed: Matrix) -> Vector:
    """How far a model may miss each column and still count as the function itself."""
    tolerance: Vector = _EXACT * np.ptp(observed, axis=0) + _ROUNDING * np.abs(observed).max(axis=0)
    return tolerance


@dataclass(frozen=True, eq=False)
class Program:
    """Quadratics about `origin`, a row each: the objective, then inequalities, then `equalities` more."""

    origin: Vector
    values: Vector
    gradients: Matrix
    hessians: Array
    equalities: int

    @classmethod
    def of(cls, model: Quadratic, origin: Vector, equalities: int) -> "Program":
        return cls(origin, *model.expansion(origin), equalities)

    @property
    def first_equality(self) -> int:
        return len(self.values) - self.equalities

    def __call__(self, points: Matrix) -> Values:
        offsets = points - self.origin
        rows = self.values + offsets @ self.gradients.T + np.vecdot(offsets @ self.hessians, offsets).T / 2
        return Values.of(rows[:, 0], rows[:, 1 : self.first_equality], rows[:, self.first_equality :])

    def over(self, free: slice) -> "Program":
        """The same program with the other variables held at the origin."""
        gradients, hessians = self.gradients[:, free], self.hessians[:, free, free]
        return Program(self.origin[free], self.values, gradients, hessians, self.equalities)

    def subject_to(self, other: "Program", ceiling: float | None = None) -> "Program":
        """Add the constraints of `other`, and if a ceiling is given, that its objective stay below it."""
        capped = other.values.copy()
        capped[0] -= ceiling or 0.0
        mine, theirs, first = self.first_equality, other.first_equality, int(ceiling is None)

        def merged(own: Array, added: Array) -> Array:
            return np.concatenate([own[:mine], added[first:theirs], own[mine:], added[theirs:]])

        return Program(
            self.origin,
            merged(self.values, capped),
            merged(self.gradients, other.gradients),
            merged(self.hessians, other.hessians),
            self.equalities + other.equalities,
        )

    def is_convex(self, bounds: Matrix) -> bool:
        curvatures = np.linalg.eigvalsh(self._normalised(bounds).hessians)
        return bool(curvatures.min() > -_EXACT and (curvatures[self.first_equality :] < _EXACT).all())

    def minimise(self, bounds: Matrix) -> tuple[Vector, bool]:
        """A local minimum from the origin and True, or else a point of least violation and False.

        Along directions in which nothing changes, the point stays at the origin.
        """
        scaled, box = self._normalised(bounds), (bounds - self.origin[:, None]) / widths(bounds)[:, None]
        step, converged = scaled._descend(scaled.origin, box)
        if not (converged and scaled._holds(step)):
            step = scaled._approach(step, box)
            if scaled._holds(step):
                # SLSQP gives up on a feasible set that rounding has made empty, so widen it to hold `step`.
                widened = scaled.values - np.concatenate([[0.0], scaled._excess(step)])
                widened[1 : self.first_equality] -= _ROUNDING
                step = replace(scaled, values=widened)._descend(step, box)[0]
        return clip(self.origin + step * widths(bounds), bounds), scaled._holds(step)

    def nearby_feasible(self, bounds: Matrix) -> Vector:
        """A point near the origin that meets the constraints, as far as they can be met."""
        gradients, hessians = self.gradients.copy(), self.hessians.copy()
        gradients[0], hessians[0] = 0.0, 0.0
        return replace(self, gradients=gradients, hessians=hessians).minimise(bounds)[0]

    def _normalised(self, bounds: Matrix) -> "Program":
        """In steps from the origin over a box of unit widths, with every row's slope near 1."""
        width = widths(bounds)
        with np.errstate(all="ignore"):
            gradients, hessians = self.gradients * width, self.hessians * np.outer(width, width)
            size = np.maximum(np.abs(gradients).max(axis=1), np.abs(hessians).max(axis=(1, 2)))
            size = np.maximum(size, np.abs(self.values) * 1e-6 * (np.arange(len(size)) > 0)) + 1e-300
            values = np.concatenate([[0.0], self.values[1:]]) / size
            parts = values, gradients / size[:, None], hessians / size[:, None, None]
        values, gradients, hessians = (np.where(np.isfinite(part), part, 0.0) for part in parts)
        return Program(np.zeros(len(width)), values, gradients, hessians, self.equalities)

    def _at(self, step: Vector, rows: slice) -> Vector:
        return self.values[rows] + (self.gradients[rows] + self.hessians[rows] @ step / 2) @ step

    def _slopes(self, step: Vector, rows: slice) -> Matrix:
        return self.gradients[rows] + self.hessians[rows] @ step

    def _excess(self, step: Vector) -> Vector:
        excess = self._at(step, slice(1, None))
        excess[: self.first_equality - 1] = np.maximum(excess[: self.first_equality - 1], 0.0)
        return excess

    def _holds(self, step: Vector) -> bool:
        return bool((np.abs(self._excess(step)) <= _NEARLY_FEASIBLE).all())

    def _descend(self, start: Vector, box: Matrix) -> tuple[Vector, bool]:
        end = minimize(
            lambda step: self._at(step, slice(1))[0],
            start,
            jac=lambda step: self._slopes(step, slice(1))[0],
            method="SLSQP",
            bounds=box,
            constraints=slsqp_constraints(self._at, self._slopes, self.first_equality, len(self.values)),
            options=_OPTIONS,
        )
        return (clip(end.x, box), bool(end.success)) if np.isfinite(end.x).all() else (start, False)

    def _approach(self, start: Vector, box: Matrix) -> Vector:
        """Minimise the sum of squared violations."""
        end = minimize(
            lambda step: (self._excess(step) ** 2).sum() / 2,
            start,
            jac=lambda step: self._excess(step) @ self._slopes(step, slice(1, None)),
            method="SLSQP",
            bounds=box,
            options={**_OPTIONS, "ftol": 1e-18},
        ).x
        return clip(end, box) if np.isfinite(end).all() else start

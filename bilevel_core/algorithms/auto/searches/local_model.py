"""The quadratic model of a landscape at one point, and the steps that it proposes."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.searches.differences import Derivatives
from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE, VIOLATION
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.search.qp import QuadraticProgram

_RESTORATION_DAMPING = 1e-3  # less removes more violation per step, by longer steps


@dataclass(slots=True, eq=False)
class Step:
    move: Vector
    multipliers: Vector
    """Of the constraints and active-set margins, in the order of their columns."""
    bound_multipliers: Vector
    restoring: bool = False
    """No step meets the linearised constraints, so this one only comes closer."""


class LocalModel:
    """Holds each linearised constraint as a unit normal and a limit. An equality gives two."""

    def __init__(
        self, landscape: Landscape, point: Vector, row: Vector, derivatives: Derivatives, step: float
    ) -> None:
        slopes, error = derivatives.slopes, landscape.profile.constraint_error
        self.hessian_diagonal = derivatives.hessian_diagonal
        self.point, self.row, self.gradient = point, row, slopes[:, OBJECTIVE]
        self.curvature_noise = 4 * landscape.noise(row.item(OBJECTIVE)) / step**2
        self.jacobian = slopes[:, FIRST_CONSTRAINT:].T
        count = landscape.constraints
        if error and count:
            # A constraint that the follower keeps active is constant, and its slopes are noise.
            own, active = self.jacobian[:count], np.abs(row[FIRST_CONSTRAINT:][:count]) <= error
            own[active & (np.abs(own).max(axis=1) * step <= error)] = 0.0
        self.lengths = np.sqrt(np.vecdot(self.jacobian, self.jacobian))
        self._columns = self.lengths[:count].nonzero()[0]
        self._scales = 1 / self.lengths[self._columns]
        if landscape.equalities:
            equalities = self._columns >= landscape.inequalities
            self._columns = np.concatenate([self._columns, self._columns[equalities]])
            self._scales = np.concatenate([self._scales, -self._scales[equalities]])
        identity = np.eye(len(point))
        self._normals = np.concatenate(
            [self.jacobian[self._columns] * self._scales[:, None], -identity, identity]
        )
        limits = row[FIRST_CONSTRAINT + self._columns] * -self._scales
        if len(limits) and self.lengths.max() > 1e4:
            # Steep inequalities are aimed at from inside, since rounding alone would break them.
            steep = (self._columns < landscape.inequalities) & (self._scales < 1e-4)
            limits -= steep * (30 * landscape.profile.rounding)
        self._limits = np.concatenate([limits, point, 1 - point])
        self._margins = count + self.lengths[count:].nonzero()[0]

    def set_hessian(self, hessian: Matrix) -> None:
        self._program = QuadraticProgram(hessian, self.gradient)

    def step(self, clearance: float | None = None) -> Step:
        """The model's best step. With a `clearance`, it stops that far before the active set changes."""
        step = self._solve(self._limits, clearance)
        if step is None and self.row[VIOLATION] == 0:
            step = self._solve(np.maximum(self._limits, 0.0), clearance)
        return step or self.restoration()

    def linearisation_error(self, step: Step, length: float, reached: Vector) -> Vector:
        """How far each constraint that is active in the step lies from its linear prediction."""
        linear = self.row[FIRST_CONSTRAINT:] + length * (self.jacobian @ step.move)
        error: Vector = np.where(step.multipliers != 0, reached[FIRST_CONSTRAINT:] - linear, 0.0)
        return error

    def second_order_correction(self, step: Step, error: Vector) -> Vector:
        """The shortest move that undoes a linearisation `error` and leaves no bound."""
        active, size = step.multipliers != 0, len(self.point)
        free = (step.bound_multipliers[:size] == 0) & (step.bound_multipliers[size:] == 0)
        lengths = self.lengths[active]
        move: Vector = np.linalg.lstsq(
            self.jacobian[active] * free / lengths[:, None], -error[active] / lengths
        )[0]
        return move

    def restoration(self) -> Step:
        """A short step within the box that leaves the least squared violation."""
        size, count = len(self.point), len(self._columns)
        slack = np.eye(len(self._normals), count) * -_RESTORATION_DAMPING
        program = QuadraticProgram(np.eye(size + count), np.zeros(size + count))
        solution = program.solve(np.hstack([self._normals, slack]), self._limits)
        move = np.zeros(size) if solution is None else solution[0][:size]
        return Step(move, np.zeros(len(self.lengths)), np.zeros(2 * size), restoring=True)

    def max_length(self, move: Vector, clearance: float | None) -> float:
        """How many times `move` can be taken before a linearised limit is met."""
        normals, limits = self._with_margins(self._limits, clearance)
        rates = normals @ move
        closing = rates > 1e-9 * np.abs(move).max()
        return float((limits[closing] / rates[closing]).min(initial=np.inf))

    def changes_active_set(self, move: Vector) -> bool:
        columns = self._margins
        if not len(columns):
            return False
        return bool((self.row[FIRST_CONSTRAINT + columns] + self.jacobian[columns] @ move).max() > 0)

    def _with_margins(self, limits: Vector, clearance: float | None) -> tuple[Matrix, Vector]:
        if clearance is None:
            return self._normals, limits
        margins, lengths = self._margins, self.lengths[self._margins]
        distances = np.maximum(-self.row[FIRST_CONSTRAINT + margins] / lengths - clearance, 0.0)
        normals = np.concatenate([self._normals, self.jacobian[margins] / lengths[:, None]])
        return normals, np.concatenate([limits, distances])

    def _solve(self, limits: Vector, clearance: float | None) -> Step | None:
        solution = self._program.solve(*self._with_margins(limits, clearance))
        if solution is None:
            return None
        move, weights = solution
        count, end = len(self._columns), len(self._normals)
        multipliers = np.zeros(len(self.lengths))
        np.add.at(multipliers, self._columns, weights[:count] * self._scales)
        if clearance is not None:
            multipliers[self._margins] = weights[end:] / self.lengths[self._margins]
        return Step(move, multipliers, weights[count:end])

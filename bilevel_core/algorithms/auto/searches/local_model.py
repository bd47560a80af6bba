"""The quadratic model of a landscape at one point, and the steps that it proposes."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.searches.differences import Derivatives
from bilevel_core.algorithms.auto.searches.landscape import Landscape
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE, VIOLATION
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.search.qp import QuadraticProgram
from bilevel_core.values import INEQUALITY_TOLERANCE

_NESTED_NOISE = 2 * INEQUALITY_TOLERANCE
_RESTORATION_DAMPING = 1e-3


@dataclass(slots=True, eq=False)
class Step:
    move: Vector
    multipliers: Vector
    """Of the constraints and guides, in the order of their columns."""
    bound_multipliers: Vector
    restoring: bool = False
    """No step meets the linearised constraints, so this one only comes closer."""


class LocalModel:
    """Holds each linearised constraint as a unit normal and a limit. An equality gives two."""

    def __init__(
        self, landscape: Landscape, point: Vector, row: Vector, derivatives: Derivatives, step: float
    ) -> None:
        slopes, self.bends, self.blocked = derivatives.slopes, derivatives.bends, derivatives.blocked
        self.point, self.row, self.gradient = point, row, slopes[:, OBJECTIVE]
        self.bend_noise = 4 * landscape.noise(row.item(OBJECTIVE)) / step**2
        self._landscape = landscape
        self.jacobian = slopes[:, FIRST_CONSTRAINT:].T
        count = landscape.constraints
        if landscape.nested and count:
            # A constraint that the follower keeps active is constant, and its slopes are noise.
            own, active = self.jacobian[:count], np.abs(row[FIRST_CONSTRAINT:][:count]) <= _NESTED_NOISE
            own[active & (np.abs(own).max(axis=1) * step <= _NESTED_NOISE)] = 0.0
        self.lengths = np.sqrt(np.vecdot(self.jacobian, self.jacobian))
        self._columns = self.lengths[:count].nonzero()[0]
        self._scales = 1 / self.lengths[self._columns]
        if landscape.equalities:
            twins = self._columns >= landscape.inequalities
            self._columns = np.concatenate([self._columns, self._columns[twins]])
            self._scales = np.concatenate([self._scales, -self._scales[twins]])
        identity = np.eye(len(point))
        self._normals = np.concatenate(
            [self.jacobian[self._columns] * self._scales[:, None], -identity, identity]
        )
        self._limits = self._limits_at(row[FIRST_CONSTRAINT:])
        self._guides = count + self.lengths[count:].nonzero()[0]

    def curve(self, hessian: Matrix) -> None:
        self._program = QuadraticProgram(hessian, self.gradient)

    def step(self, margin: float | None = None) -> Step:
        """The model's best step. With a `margin`, it stays that far within the guides."""
        step = self._solve(self._limits, margin)
        if step is None and self.row[VIOLATION] == 0:
            step = self._solve(np.maximum(self._limits, 0.0), margin)
        return step or self.restoration()

    def miss(self, step: Step, length: float, reached: Vector) -> Vector:
        """How far each constraint that the step leans on has curved away from its linear forecast."""
        forecast = self.row[FIRST_CONSTRAINT:] + length * (self.jacobian @ step.move)
        missed: Vector = np.where(step.multipliers != 0, reached[FIRST_CONSTRAINT:] - forecast, 0.0)
        return missed

    def correction(self, step: Step, miss: Vector) -> Vector:
        """The shortest move that undoes a `miss` and leaves no bound."""
        active, size = step.multipliers != 0, len(self.point)
        free = (step.bound_multipliers[:size] == 0) & (step.bound_multipliers[size:] == 0)
        lengths = self.lengths[active]
        move: Vector = np.linalg.lstsq(
            self.jacobian[active] * free / lengths[:, None], -miss[active] / lengths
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

    def room(self, move: Vector, margin: float | None) -> float:
        """How many times `move` can be taken before a linearised limit is met."""
        normals, limits = self._guided(self._limits, margin)
        rates = normals @ move
        closing = rates > 1e-9 * np.abs(move).max()
        return float((limits[closing] / rates[closing]).min(initial=np.inf))

    def leaves_piece(self, move: Vector) -> bool:
        guides = self._guides
        return (
            len(guides) > 0 and (self.row[FIRST_CONSTRAINT + guides] + self.jacobian[guides] @ move).max() > 0
        )

    def _limits_at(self, constraints: Vector) -> Vector:
        limits = constraints[self._columns] * -self._scales
        if len(limits) and self.lengths.max() > 1e4:
            # Steep inequalities are aimed at from inside, since rounding alone would break them.
            steep = (self._columns < self._landscape.inequalities) & (self._scales < 1e-4)
            limits -= steep * (1e-11 if self._landscape.nested else 1e-14)
        return np.concatenate([limits, self.point, 1 - self.point])

    def _guided(self, limits: Vector, margin: float | None) -> tuple[Matrix, Vector]:
        if margin is None:
            return self._normals, limits
        guides, lengths = self._guides, self.lengths[self._guides]
        distances = np.maximum(-self.row[FIRST_CONSTRAINT + guides] / lengths - margin, 0.0)
        normals = np.concatenate([self._normals, self.jacobian[guides] / lengths[:, None]])
        return normals, np.concatenate([limits, distances])

    def _solve(self, limits: Vector, margin: float | None) -> Step | None:
        solution = self._program.solve(*self._guided(limits, margin))
        if solution is None:
            return None
        move, weights = solution
        count, end = len(self._columns), len(self._normals)
        multipliers = np.zeros(len(self.lengths))
        np.add.at(multipliers, self._columns, weights[:count] * self._scales)
        if margin is not None:
            multipliers[self._guides] = weights[end:] / self.lengths[self._guides]
        return Step(move, multipliers, weights[count:end])

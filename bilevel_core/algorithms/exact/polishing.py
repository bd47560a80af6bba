"""The solver's points hold to its tolerance. An answer, often at a tie, must hold to rounding."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, sparse

from bilevel_core.algebra.calculus import gradient
from bilevel_core.algebra.expressions import Expression
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.mip.program import Program
from bilevel_core.mip.solving import Point

EXACT = 1e-13
"""A constraint of unit size holds if it is broken by no more."""
_STEPS = 40  # one or two do, but where a constraint has no slope each only covers part of the distance
_SETTLED = 1e-7  # a longer step shows that a small violation still means a large error
_SETBACKS = 3  # steps in a row that may break a curved constraint by more
_MOST_SQP_VARIABLES = 250  # SLSQP's work grows with the cube of the size
_DIGITS = 11  # a value this near to a round one is taken for it


def polished(program: Program, point: Point, spare: float = 0.0) -> Point:
    """The local optimum near `point` with the same discrete choices, or `point` if none is found.

    With `spare`, inequalities are met with that much room, where there is any.
    """
    system = _System(program.pattern_of(point), point)
    start = system.start
    with np.errstate(all="ignore"):
        found = system.projected(start, spare)
        if not spare and not system.is_linear and 0 < len(start) <= _MOST_SQP_VARIABLES:
            descended = system.projected(system.descended(found))
            violation, before = system.violation(descended), system.objective(found)
            is_better = (
                violation < system.violation(found) - EXACT or system.objective(descended) <= before + EXACT
            )
            if violation <= max(system.violation(found), 100 * EXACT) and is_better:
                found = descended
        rounded = np.clip(found.round(_DIGITS), *system.bounds.T)
        is_defined = np.isfinite(system.objective(rounded))
        if (
            not spare
            and is_defined
            and system.violation(rounded) <= max(system.violation(found), EXACT / 100)
        ):
            found = rounded
    return system.whole(found)


class _System:
    """A smooth program as functions of the variables that are not fixed."""

    def __init__(self, program: Program, point: Point) -> None:
        box = np.array(program.bounds)
        self._point = np.clip(point, *box.T)
        self._free = np.flatnonzero(box[:, 0] < box[:, 1])
        self.bounds, self.start = box[self._free], self._point[self._free]
        self._places = {variable: at for at, variable in enumerate(self._free.tolist())}
        self._objective = program.objective
        inequalities, equalities = (
            [row for row in rows if not row.variables.isdisjoint(self._places)]
            for rows in (program.inequalities, program.equalities)
        )
        self._rows, self._split = inequalities + equalities, len(inequalities)
        self._gradients: list[dict[int, Expression]] = []
        self.is_linear = all(each.degree(self._places) <= 1 for each in (self._objective, *self._rows))

    def whole(self, values: Vector) -> Point:
        point = self._point.copy()
        point[self._free] = values
        listed: Point = (point + 0.0).tolist()
        return listed

    def objective(self, values: Vector) -> float:
        return self._objective.at(self.whole(values))

    def violation(self, values: Vector, spare: float = 0.0) -> float:
        rows = self._values(values)
        worst = np.r_[0.0, rows[: self._split] + spare, np.abs(rows[self._split :])].max()
        return float(np.nan_to_num(worst, nan=np.inf))

    def projected(self, values: Vector, spare: float = 0.0) -> Vector:
        """Newton steps of least length, each a linear program in units of the violation that is left."""
        size, split, enough = len(values), self._split, spare / 2 or EXACT
        least = violation = self.violation(values, spare)
        best, length, setbacks = values, 0.0 if self.is_linear else np.inf, 0
        for _ in range(_STEPS):
            if not (EXACT / 50 if length > _SETTLED else enough) < violation < np.inf or setbacks > _SETBACKS:
                break
            slopes, room = self._slopes(values), -self._values(values)
            if not np.isfinite(slopes.data).all():
                break
            both = sparse.hstack([slopes, -slopes]).tocsr()
            room[:split] -= spare
            reach = np.r_[self.bounds[:, 1] - values, values - self.bounds[:, 0]] / violation
            step = optimize.milp(
                np.ones(2 * size),
                bounds=optimize.Bounds(0, np.minimum(reach, 1e12)),
                constraints=optimize.LinearConstraint(
                    both,
                    np.r_[np.full(split, -np.inf), (room[split:] - EXACT / 100) / violation],
                    np.minimum((room + EXACT / 100) / violation, 1e15),
                ),
            ).x
            if step is None:
                break
            moved = np.clip(values + violation * (step[:size] - step[size:]), *self.bounds.T)
            length, values, violation = np.abs(moved - values).max(), moved, self.violation(moved, spare)
            best, least, setbacks = (
                (values, violation, 0) if violation < least else (best, least, setbacks + 1)
            )
        return best

    def descended(self, values: Vector) -> Vector:
        split, slopes = self._split, self._slopes(values).toarray()
        if not np.isfinite(slopes).all():
            return values
        equalities = split + _independent_rows(slopes[split:])  # SLSQP gives up on dependent ones
        slope = gradient(self._objective, self._places)
        constraints = [
            {
                "type": kind,
                "fun": lambda at, rows=rows: -self._values(at)[rows],
                "jac": lambda at, rows=rows: -self._slopes(at).toarray()[rows],
            }
            for kind, rows in (("ineq", np.arange(split)), ("eq", equalities))
            if len(rows)
        ]
        found: Vector = optimize.minimize(
            self.objective,
            values,
            jac=lambda at: self._matrix([slope], at).toarray()[0],
            method="SLSQP",
            bounds=self.bounds,
            constraints=constraints,
            options={"maxiter": 40, "ftol": 1e-15},
        ).x
        return np.clip(found, *self.bounds.T) if np.isfinite(found).all() else values

    def _values(self, values: Vector) -> Vector:
        point = self.whole(values)
        return np.array([row.at(point) for row in self._rows])

    def _slopes(self, values: Vector) -> sparse.csr_array:
        self._gradients = self._gradients or [gradient(row, self._places) for row in self._rows]
        return self._matrix(self._gradients, values)

    def _matrix(self, gradients: Sequence[dict[int, Expression]], values: Vector) -> sparse.csr_array:
        point = self.whole(values)
        entries = [slope.at(point) for row in gradients for slope in row.values()]
        columns = [self._places[variable] for row in gradients for variable in row]
        starts = np.cumsum([0, *map(len, gradients)])
        return sparse.csr_array((entries, columns, starts), shape=(len(gradients), len(values)), dtype=float)


def _independent_rows(matrix: Matrix) -> np.ndarray:
    if not len(matrix):
        return np.empty(0, int)
    triangle, order = linalg.qr(matrix.T, mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    return np.sort(order[: len(sizes)][sizes > 1e-9 * sizes[0]])

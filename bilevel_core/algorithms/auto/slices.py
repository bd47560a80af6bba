"""One level of the problem as a landscape: some of its variables, under some of its constraints."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.auto.searches.landscape import Counter, Landscape, unconstrained
from bilevel_core.algorithms.auto.searches.profiles import DIRECT, Profile
from bilevel_core.algorithms.auto.searches.rows import FIRST_CONSTRAINT, OBJECTIVE
from bilevel_core.algorithms.auto.tasks import Request, Task
from bilevel_core.arrays import Indices, Matrix, Vector


@dataclass(eq=False)
class Level:
    """What is known of one level's functions. The last three fields are as a landscape's, over x and y."""

    upper: bool
    inequalities: int = 0
    constraints: int = 0
    profile: Profile = DIRECT
    steps: Vector | None = None
    deviations: Vector | None = None


class Constraints:
    """A choice among one level's constraints, which are numbered with the inequalities first."""

    def __init__(self, level: Level, indices: Iterable[int]) -> None:
        self.level, self.indices = level, (indices := sorted(indices))
        self.inequalities = sum(index < level.inequalities for index in indices)
        self.equalities = len(indices) - self.inequalities
        # The objective stands in for the violation, which is worked out from the chosen constraints.
        self.columns = np.array([OBJECTIVE, OBJECTIVE, *(FIRST_CONSTRAINT + index for index in self.indices)])


class Slice(Landscape):
    """One level along some variables, with the others held at `context`."""

    def __init__(
        self, context: Vector, variables: Indices, constraints: Constraints, counter: Counter
    ) -> None:
        self.size, self.counter = len(variables), counter
        self.inequalities, self.equalities = constraints.inequalities, constraints.equalities
        self._context, self.variables, self.chosen = context[None], variables, constraints
        level = constraints.level
        self.profile = level.profile
        if level.steps is not None and level.steps[variables].any():
            self.steps = level.steps[variables]
        if level.deviations is not None and level.deviations[constraints.columns].any():
            self.deviations = level.deviations[constraints.columns]
        # Most slices have one variable, and a range is filled several times faster than a list of indices.
        self._columns = slice(variables.item(), variables.item() + 1) if self.size == 1 else variables

    def placed(self, point: Vector) -> Vector:
        pair: Vector = self._context[0].copy()
        pair[self._columns] = point
        return pair

    def rows(self, points: Matrix) -> Task[Matrix]:
        pairs = self._context.repeat(len(points), axis=0)
        pairs[:, self._columns] = points
        self.counter.own += len(pairs)
        request = Request(self.chosen.level.upper, pairs)
        yield [request]
        if self.chosen.indices:
            return self.with_violation(request.rows.take(self.chosen.columns, axis=1))
        return request.rows if request.rows.shape[1] == FIRST_CONSTRAINT else unconstrained(request.rows)

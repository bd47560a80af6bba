"""A bilevel problem in expressions: the second view of it, beside the black box."""

from collections.abc import Callable
from dataclasses import dataclass

from bilevel_core.algebra.calculus import Interval
from bilevel_core.algebra.expressions import Expression


@dataclass(frozen=True, eq=False)
class Player:
    """Minimises its objective over its own variables, with inequalities ≤ 0 and equalities = 0."""

    variables: tuple[int, ...]
    objective: Expression
    inequalities: tuple[Expression, ...] = ()
    equalities: tuple[Expression, ...] = ()

    @property
    def constraints(self) -> tuple[Expression, ...]:
        return *self.inequalities, *self.equalities

    @property
    def functions(self) -> tuple[Expression, ...]:
        return self.objective, *self.constraints

    def changed(self, change: Callable[[Expression], Expression]) -> "Player":
        constraints = (tuple(map(change, rows)) for rows in (self.inequalities, self.equalities))
        return Player(self.variables, change(self.objective), *constraints)


@dataclass(frozen=True, eq=False)
class Model:
    """The variables are numbered through x and then y."""

    names: tuple[str, ...]
    bounds: tuple[Interval, ...]
    integers: frozenset[int]
    leader: Player
    followers: tuple[Player, ...]
    pessimistic: bool = False

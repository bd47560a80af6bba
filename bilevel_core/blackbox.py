"""All that an algorithm may know of a problem."""

from collections.abc import Callable
from typing import Protocol

from bilevel_core.algebra.model import Model
from bilevel_core.arrays import Array, Mask, Matrix, Vector
from bilevel_core.stopping import Budget
from bilevel_core.values import Values


class BlackBox(Protocol):
    """Two boxes and two counted functions, both to be minimised.

    `x` and `y` are each one point or one row per point; a single point is paired with every row of the
    other. Points must lie in the boxes. A batch that would pass the budget, or that follows a stop
    request, raises `SearchStopped`, which algorithms let through.
    """

    upper_bounds: Matrix
    lower_bounds: Matrix
    upper_start: Vector | None
    lower_start: Vector | None
    """Where the problem's author would begin, if they say."""
    budget: Budget
    upper_has_equalities: bool
    lower_has_equalities: bool
    has_follower_solver: bool

    @property
    def upper_evaluations(self) -> int: ...

    @property
    def lower_evaluations(self) -> int: ...

    def upper(self, x: Array, y: Array) -> Values:
        """F and the leader's own constraints."""
        ...

    def lower(self, x: Array, y: Array) -> Values:
        """f and the follower's constraints."""
        ...

    def solve_follower(self, x: Matrix) -> Matrix:
        """If `has_follower_solver`: a row of y per row of x, with NaN where there is no reply.

        It costs no evaluation. A reply lies in the problem's box, and so may lie outside a narrowed one.
        """
        ...

    def checkpoint(self) -> None:
        """Honour pause and stop during long work that evaluates nothing."""
        ...


class WholeProblem(BlackBox, Protocol):
    """What `solve` hands to an algorithm. A part of a problem, as GO makes them, is a `BlackBox` only."""

    upper_integrality: Mask
    lower_integrality: Mask
    pessimistic: bool
    is_game: bool
    formulas: Callable[[], Model] | None
    """For an algorithm that takes them. An InputError's message is a clause on what cannot be read."""
    is_benchmark: bool
    """A built-in problem or an experiment's, where the formulas are read only if that is asked for."""

"""The cap on a check's evaluations, which both levels and all followers draw on."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bilevel_core.arrays import Array, Matrix
from bilevel_core.values import Values


class AllowanceSpent(Exception):
    """Raised through a search, in place of an evaluation."""


class CapTooSmall(Exception):
    """The cap ended the check before it had tried any other reply."""

    def __init__(self, cap: float) -> None:
        super().__init__(f"A check budget of {cap:,.0f} is too small to try even one other reply.")


class Allowance:
    """`spent` counts the evaluations so far. The last `reserve` are held back for the report."""

    def __init__(self, cap: int | None, spent: Callable[[], int], reserve: int) -> None:
        self.cap, self._spent = cap or math.inf, spent
        self._limit = self.cap - reserve

    @property
    def left(self) -> float:
        return self._limit - self._spent()

    def guarding(self, evaluate: Callable[[Array, Array], Values]) -> Callable[[Array, Array], Values]:
        def guarded(x: Array, y: Matrix) -> Values:
            if (len(y) if y.ndim == 2 else 1) > self.left:
                raise AllowanceSpent
            return evaluate(x, y)

        return guarded if self.cap < math.inf else evaluate

    @contextmanager
    def share(self, parts: int) -> Iterator[None]:
        """The block ends when it has spent one of so many parts of what is left."""
        limit, self._limit = self._limit, self._spent() + self.left // parts
        try:
            with suppress(AllowanceSpent):
                yield
        finally:
            self._limit = limit

    def release_reserve(self) -> None:
        self._limit = self.cap

"""Black boxes made from others, for the parts of `auto` that know of neither whole numbers nor a solver."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_core.algorithms.auto.relay import relayed
from bilevel_core.algorithms.base import Search
from bilevel_core.arrays import Array, Matrix, Vector
from bilevel_core.blackbox import WholeProblem
from bilevel_core.events import Best, Event, Population
from bilevel_core.follower.solver import FORGIVEN
from bilevel_core.search.base import whole_bounds
from bilevel_core.search.outward import origin_of
from bilevel_core.values import Pair, Values

_KEPT_NUMBERS = 5_000_000  # of the solver's replies; more save solves and take memory


class Adapter:
    """Whatever it does not define is the box's own."""

    def __init__(self, box: WholeProblem) -> None:
        self._box = box

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_box"), name)

    def translated(self, events: Search) -> Search:
        """A search of this box, as one of the original."""
        return relayed(events, lambda event: [self._original(event)])

    def _original(self, event: Event) -> Event:
        raise NotImplementedError


class Rounded(Adapter):
    """Each whole variable is rounded before any function sees it."""

    def __init__(self, box: WholeProblem) -> None:
        super().__init__(box)
        self.upper_bounds = whole_bounds(box.upper_bounds, box.upper_integrality)
        self.lower_bounds = whole_bounds(box.lower_bounds, box.lower_integrality)

    def upper(self, x: Array, y: Array) -> Values:
        return self._box.upper(*self._rounded(x, y))

    def lower(self, x: Array, y: Array) -> Values:
        return self._box.lower(*self._rounded(x, y))

    def _rounded(self, x: Array, y: Array) -> tuple[Array, Array]:
        box = self._box
        return np.where(box.upper_integrality, x.round() + 0.0, x), np.where(
            box.lower_integrality, y.round() + 0.0, y
        )

    def _original(self, event: Event) -> Event:
        if isinstance(event, Best):
            x, y = self._rounded(event.pair.x, event.pair.y)
            return replace(event, pair=replace(event.pair, x=x, y=y))
        return event


class Replying(Adapter):
    """A problem in x alone, whose y the user's solver gives. f is evaluated only for the answers."""

    def __init__(self, box: WholeProblem) -> None:
        super().__init__(box)
        self.lower_bounds, self.lower_integrality, self.lower_start = (
            np.empty((0, 2)),
            np.empty(0, bool),
            None,
        )
        self._replies: dict[bytes, Vector] = {}
        self._undefined = [Values.of(np.array([math.nan]))]  # in a list, which narrowed copies share
        self._last: Pair | None = None

    def upper(self, x: Array, y: Array) -> Values:
        x = np.atleast_2d(x)
        y = self._solved(x)
        if len(replied := np.flatnonzero(~np.isnan(y[:, 0]))):
            found = self._box.upper(x[replied], y[replied])
            self._undefined[0] = Values.of(np.array([math.nan]), found.inequalities[:1], found.equalities[:1])
        values = self._undefined[0][[0] * len(x)]
        if len(replied):
            values[replied] = found
        return values

    def lower(self, x: Array, y: Array) -> Values:
        return Values.of(np.zeros(len(np.atleast_2d(x))))

    def _solved(self, x: Matrix) -> Matrix:
        while len(self._replies) * (x.shape[1] + len(self._box.lower_bounds)) > _KEPT_NUMBERS:
            del self._replies[next(iter(self._replies))]
        if new := {row.tobytes(): row for row in x if row.tobytes() not in self._replies}:
            self._replies.update(zip(new, self._box.solve_follower(np.array([*new.values()])), strict=True))
        return np.array([self._replies[row.tobytes()] for row in x])

    def _original(self, event: Event) -> Event:
        if isinstance(event, Population):
            absent = np.full(len(self._box.lower_bounds), math.nan)
            return replace(event, y=np.array([self._replies.get(x.tobytes(), absent) for x in event.x]))
        if not isinstance(event, Best):
            return event
        pair = event.pair
        if self._last is None or (self._last.x != pair.x).any():
            y = self._solved(pair.x[None])[0]
            if np.isnan(y[0]):
                self._last = Pair(pair.x, origin_of(self._box.lower_bounds), math.inf, math.inf, math.inf)
            else:
                lower = self._box.lower(pair.x, y)
                violation = 0.0 if lower.violation[0] <= FORGIVEN else lower.violation.item()
                self._last = Pair(pair.x, y, pair.F, lower.objective.item(), pair.violation + violation)
        return replace(event, pair=self._last)

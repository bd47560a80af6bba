"""The equilibrium over a grid of one or two parameters, worked out a slice of time at a time."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.exact import BRIEF_EFFORT, equilibrium
from bilevel_core.edge_pricing.parameters import PARAMETERS, Parameter
from bilevel_core.edge_pricing.scenario import Pricing, Scenario, drawn_scenario
from bilevel_core.edge_pricing.users import GivenUsers, Users
from bilevel_core.errors import InputError, require_known, whole_number
from bilevel_core.formats.spreadsheet import to_csv

MEASURES = {
    "provider_profit": "Provider's profit",
    "users_profit": "Users' profit",
    "mean_price": "Mean price paid",
    "offloaded_share": "Share of work offloaded",
    "sold_ghz": "Speed sold (Gcycles/s)",
}


class Cell(IntEnum):
    PENDING = 0
    SOLVED = 1
    UNSERVED = 2
    OVERLOADED = 3
    NO_PRICE_RANGE = 4


OBSTACLES = {
    Cell.UNSERVED: "Someone cannot be served",
    Cell.OVERLOADED: "Demand exceeds the capacity",
    Cell.NO_PRICE_RANGE: "Lowest price not below the cap",
}


@dataclass(frozen=True, eq=False)
class Axis:
    parameter: Parameter
    values: Vector
    logarithmic: bool

    @classmethod
    def over(cls, name: str, low: float, high: float, points: int) -> "Axis":
        """Evenly spaced values; evenly on a log scale for a parameter that spans decades."""
        require_known("parameter of mec", [name], PARAMETERS)
        parameter, count = PARAMETERS[name], whole_number("points", points, 2, 200)
        for end in (low, high):
            parameter.checked(end)
        if not low < high:
            raise InputError(
                f"The range of {parameter.label.lower()} must run from a lower to a higher value."
            )
        logarithmic = parameter.step is None and low > 0
        values = (np.geomspace if logarithmic else np.linspace)(low, high, count)
        return cls(parameter, np.unique(values.round()) if parameter.whole else values, logarithmic)


class Sweep:
    """The scenario's users stay as they are, unless an axis is a parameter of their random layout."""

    def __init__(self, scenario: Scenario, axes: Sequence[Axis]) -> None:
        self.scenario, self.axes = scenario, tuple(axes)
        if len({axis.parameter.name for axis in axes}) < len(axes):
            raise InputError("Choose two different parameters to sweep.")
        self.pricings = [Pricing.PER_USER, Pricing.UNIFORM, Pricing.SEGMENTS][: len(scenario.pricings)]
        shape = tuple(len(axis.values) for axis in axes)
        self.cells = np.full(shape, Cell.PENDING)
        self._measures = np.full((*shape, len(self.pricings), len(MEASURES)), np.nan)
        self._layouts: dict[tuple[Any, ...], Users] = {}
        """Users drawn for the values of one axis, which the cells along the other share."""
        self.done = 0
        self.exact = True
        """False once some cell's prices under a capacity are not proved best."""

    @property
    def finished(self) -> bool:
        return self.done == self.cells.size

    def advance(self, seconds: float = np.inf) -> None:
        """Solve further cells, at least one, for about this long."""
        until = time.monotonic() + seconds
        while not self.finished:
            index = tuple(map(int, np.unravel_index(self.done, self.cells.shape)))
            self.cells[index] = self._solve(index)
            self.done += 1
            if self.finished:
                self._layouts.clear()
            if time.monotonic() >= until:
                return

    def measure(self, name: str, pricing: str) -> Vector:
        """One of `MEASURES` under one of `pricings`, over the grid; NaN where unsolved."""
        return self._measures[..., self.pricings.index(Pricing(pricing)), list(MEASURES).index(name)]

    def to_csv(self) -> str:
        header = [axis.parameter.name for axis in self.axes]
        header += [f"{name}_{pricing}" for pricing in self.pricings for name in MEASURES]
        rows = (
            [*self._changes(index).values(), *self._measures[index].ravel(), OBSTACLES.get(Cell(int(cell)))]
            for index, cell in np.ndenumerate(self.cells)
        )
        return to_csv([*header, "obstacle"], rows)

    def _changes(self, index: tuple[int, ...]) -> dict[str, Any]:
        return {axis.parameter.name: axis.values[at] for axis, at in zip(self.axes, index, strict=True)}

    def _solve(self, index: tuple[int, ...]) -> Cell:
        changes = self._changes(index)
        try:
            market = replace(self.scenario.market, **changes)
        except InputError:  # the axes have checked each value by itself
            return Cell.NO_PRICE_RANGE
        scenario = Scenario(market, self._users(changes))
        if len(scenario.unserved()):
            return Cell.UNSERVED
        if scenario.overloaded():
            return Cell.OVERLOADED
        for column, pricing in enumerate(self.pricings):
            best = equilibrium(scenario.priced(pricing), BRIEF_EFFORT)
            self.exact &= best.exact
            outcome = best.outcome
            self._measures[index][column] = (
                outcome.provider_profit,
                outcome.users_profit,
                outcome.mean_price,
                outcome.shares @ scenario.work / scenario.work.sum(),
                outcome.sold_ghz,
            )
        return Cell.SOLVED

    def _users(self, changes: dict[str, Any]) -> Users:
        layout = {name: value for name, value in changes.items() if PARAMETERS[name].group == "Users"}
        if not layout:
            return self.scenario.users
        key = tuple(layout.values())
        if key in self._layouts:
            return self._layouts[key]
        users = drawn_scenario(replace(self.scenario.market, **layout), GivenUsers()).users
        if len(layout) < len(self.axes):
            self._layouts[key] = users
        return users

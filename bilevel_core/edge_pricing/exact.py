"""The provider's best prices, from the users' closed-form response."""

import threading
from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.capacity import CapacitySearch
from bilevel_core.edge_pricing.pieces import pieces_of
from bilevel_core.edge_pricing.scenario import Outcome, Scenario

EFFORT = 4e7
"""What a proof under a capacity may take unless more is asked: a few tenths of a second."""
BRIEF_EFFORT = 4e6
"""For one of many markets, as in a sweep."""

_HALVINGS = 44
_NO_SALE = 1e-9  # of the speed that the whole tasks would need


@dataclass(frozen=True, eq=False)
class Equilibrium:
    outcome: Outcome
    exact: bool
    """False while the search under a capacity is unfinished. The outcome is then feasible."""
    bound: float
    """No prices earn the provider more than this."""
    capacity_binds: bool = False
    shadow_price: float = 0.0
    """What a little more capacity would earn, per Gcycle/s."""

    @property
    def gap(self) -> float:
        """How much more than the outcome's profit might be earned, as a share of the larger."""
        profit = self.outcome.provider_profit
        return (self.bound - profit) / (max(abs(self.bound), abs(profit)) or 1.0)


def equilibrium(scenario: Scenario, effort: float = EFFORT) -> Equilibrium:
    """The best prices of a scenario whose users can all be served.

    `effort` limits the search under a binding capacity; with `math.inf` it goes on until it has a proof.

    >>> from bilevel_core.edge_pricing import build_scenario
    >>> scenario = build_scenario(distances_m=[200, 400], data_kbit=[4, 8], capacitance=1e-27)
    >>> equilibrium(scenario).outcome.prices.round(2).tolist()
    [10.0, 9.91]
    """
    return PriceSearch(scenario, effort).best


class PriceSearch:
    """`best` is exact at once, unless a capacity binds and `effort` runs out. `advance` then improves it."""

    def __init__(self, scenario: Scenario, effort: float = EFFORT) -> None:
        self._scenario, self._lock = scenario, threading.Lock()
        self._search: CapacitySearch | None = None
        pieces, capacity = pieces_of(scenario), scenario.market.capacity_ghz
        outcome = scenario.outcome(pieces.low[pieces.firsts][scenario.groups])
        self.best = Equilibrium(outcome, True, outcome.provider_profit)
        if capacity is not None and outcome.sold_ghz > capacity:
            self._search = CapacitySearch(pieces, capacity, np.bincount(scenario.groups) == 1)
            self.advance(effort)

    @property
    def effort(self) -> int:
        return self._search.effort if self._search else 0

    def advance(self, effort: float) -> None:
        if search := self._search:
            with self._lock:  # a page's old script may still be running when its new one starts
                search.advance(effort)
                outcome = self._scenario.outcome(_fitted(self._scenario, search.best.prices))
                bound = max(outcome.provider_profit, -np.inf if search.proved else search.bound)
                self.best = Equilibrium(outcome, search.proved, bound, True, search.best.shadow_price)


def lowest_uniform_price(scenario: Scenario) -> float:
    """Demand falls with the price, so a capacity only raises the lowest single price that can be asked."""
    market, capacity = scenario.market, scenario.market.capacity_ghz
    low, high = market.min_price, market.max_price
    if capacity is None or scenario.demand(low) <= capacity:
        return low
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if scenario.demand(middle) <= capacity else (middle, high)
    return high


def _fitted(scenario: Scenario, group_prices: Vector) -> Vector:
    """Each user's price, raised if rounding oversells. A group that buys nothing is asked the cap."""
    cap, capacity = scenario.market.max_price, scenario.market.capacity_ghz or np.inf
    sold = scenario.by_group(scenario.sales(group_prices[scenario.groups])[0])
    buys = sold > _NO_SALE * scenario.by_group(scenario.work / scenario.deadline_s)
    prices, rise = np.where(buys, group_prices, cap)[scenario.groups], np.finfo(float).eps
    while scenario.demand(prices) > capacity and rise < 1:
        prices, rise = np.minimum(prices * (1 + rise), cap), 2 * rise
    return prices

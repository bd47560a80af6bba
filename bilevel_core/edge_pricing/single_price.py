"""One price for all users: what each price earns, and who gives up offloading at it."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Indices, Vector
from bilevel_core.edge_pricing.exact import equilibrium
from bilevel_core.edge_pricing.rounding import rounded_down, rounded_up
from bilevel_core.edge_pricing.scenario import Scenario

_EVEN_PRICES = 120
_PROFIT_GIVEN_UP = 1e-4


@dataclass(frozen=True, eq=False)
class PriceScan:
    prices: Vector
    provider_profits: Vector
    willing: Indices
    """How many users offload more than they must."""


def scan_prices(scenario: Scenario, through: float) -> PriceScan:
    """The whole price range, with every price at which a user's demand bends, and the price `through`."""
    market = scenario.market
    even = np.linspace(market.min_price, market.max_price, _EVEN_PRICES)
    prices = np.concatenate((even, scenario.cutback_prices, scenario.stop_prices, [through]))
    column = np.unique(prices.clip(market.min_price, market.max_price))[:, None]
    shares = scenario.shares(column)
    profits = scenario.provider_profits(column, shares, scenario.purchases(shares))
    return PriceScan(column[:, 0], profits.sum(axis=1), (column < scenario.stop_prices).sum(axis=1))


def quoted_price(scenario: Scenario) -> float:
    """The best single price, in the fewest digits that fit the capacity and keep the profit as it is shown.

    >>> from bilevel_core.edge_pricing import build_scenario
    >>> quoted_price(build_scenario(distances_m=[200, 400], data_kbit=[4, 8], capacitance=1e-27))
    9.905
    """
    market, best = scenario.market, equilibrium(scenario.changed(uniform_price=True)).outcome
    exact, enough = float(best.prices[0]), best.provider_profit - _PROFIT_GIVEN_UP * abs(best.provider_profit)
    for digits in range(1, 16):
        for price in (rounded_down(exact, digits), rounded_up(exact, digits)):
            outcome = scenario.outcome(price)
            allowed = market.min_price <= price <= market.max_price and outcome.within_capacity
            same_cents = round(outcome.provider_profit, 2) == round(best.provider_profit, 2)
            if allowed and same_cents and outcome.provider_profit >= enough:
                return price
    return exact

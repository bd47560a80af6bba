"""Prices as a person would quote them, wherever that is safe."""

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.rounding import rounded_down, rounded_up
from bilevel_core.edge_pricing.scenario import CAPACITY_TOLERANCE, Scenario

PROFIT_GIVEN_UP = 2e-3
"""The most that rounding may cost. Whole cents on a price near 10 cost up to half of it."""

_FEWEST_DIGITS, _MOST_DIGITS = 3, 15
_THRESHOLD_DIGITS = 5


def quoted_prices(scenario: Scenario, prices: Vector) -> Vector:
    """Each user's price, in the fewest digits that keep its group's profit and oversell no capacity.

    >>> from bilevel_core.edge_pricing import build_scenario, equilibrium
    >>> scenario = build_scenario(distances_m=[200, 400], data_kbit=[4, 8], capacitance=1e-27)
    >>> quoted_prices(scenario, equilibrium(scenario).outcome.prices).tolist()
    [9.99, 9.9]
    """
    market, exact = scenario.market, prices[scenario.first_users]
    sold, earned = map(scenario.by_group, scenario.sales(prices))
    spare = max((market.capacity_ghz or np.inf) - sold.sum(), CAPACITY_TOLERANCE / 2) / len(exact)
    quotes, enough = exact.copy(), earned - PROFIT_GIVEN_UP * np.abs(earned)
    unquoted = np.ones(len(exact), dtype=bool)
    for digits in range(_FEWEST_DIGITS, _MOST_DIGITS + 1):
        for rounded in (rounded_down, rounded_up):
            tried = quotes.copy()
            tried[unquoted] = [rounded(price, digits) for price in exact[unquoted]]
            sells, earns = map(scenario.by_group, scenario.sales(tried[scenario.groups]))
            allowed = (market.min_price <= tried) & (tried <= market.max_price)
            safe = unquoted & allowed & (earns >= enough) & (sells <= sold + spare)
            quotes[safe] = tried[safe]
            unquoted &= ~safe
            if not unquoted.any():
                return quotes[scenario.groups]
    return quotes[scenario.groups]


def quoted_threshold(price: float) -> float:
    """A price at which a user's reply bends: rounded down, since demand can collapse just above it."""
    return rounded_down(price, _THRESHOLD_DIGITS)

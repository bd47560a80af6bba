"""Where prices leave each user: a position, a line of a table, and a demand curve."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.scenario import Outcome, Scenario

_SAME_SHARE = 1e-6


class Position(StrEnum):
    """Where a price leaves a user."""

    INDIFFERENT = "indifferent"
    CAPTIVE = "captive"
    AT_THE_CAP = "at the cap"
    SPLITTING = "splitting"
    WILLING = "would pay more"
    LOCAL = "stays local"


def positions(scenario: Scenario, outcome: Outcome) -> list[Position]:
    shares, prices = outcome.shares, outcome.prices
    offloads_most = shares >= scenario.most_share - _SAME_SHARE
    conditions = {
        Position.LOCAL: outcome.purchases_ghz <= 1e-9,
        Position.CAPTIVE: shares <= scenario.least_share + 1e-9,
        Position.AT_THE_CAP: prices >= scenario.market.max_price,
        Position.SPLITTING: ~offloads_most,
        Position.INDIFFERENT: prices >= scenario.cutback_prices * (1 - 1e-9),
        Position.WILLING: offloads_most,
    }
    order = list(conditions)
    return [order[first] for first in np.argmax(list(conditions.values()), axis=0)]


def user_table(scenario: Scenario, outcome: Outcome) -> dict[str, Any]:
    """Columns with an entry per user. The first three make it a valid table of users."""
    return {
        "name": list(scenario.users.names),
        "distance_m": scenario.users.distances_m,
        "data_kbit": scenario.users.data_kbit,
        "price": outcome.prices,
        "offloaded_share": outcome.shares,
        "purchase_ghz": outcome.purchases_ghz,
        "server_time_s": outcome.server_seconds,
        "local_time_s": outcome.local_seconds,
        "deadline_s": np.full(len(scenario.users), scenario.market.deadline_s),
        "energy_j": outcome.energy_j,
        "user_profit": outcome.user_profits,
        "provider_profit": outcome.provider_profits,
        "position": [str(position) for position in positions(scenario, outcome)],
        "cuts_back_above_price": scenario.cutback_prices,
        "stops_at_price": scenario.stop_prices,
        "must_offload_share": scenario.least_share,
    }


@dataclass(frozen=True, eq=False)
class DemandCurve:
    prices: Vector
    purchases_ghz: Vector
    provider_profits: Vector


def demand_curve(scenario: Scenario, user: int, through: float) -> DemandCurve:
    """One user over the whole price range, densely where the share responds, and at the price `through`."""
    market = scenario.market
    responding = scenario.asking_prices(np.linspace(scenario.most_share, scenario.least_share, 40))[:, user]
    prices = np.concatenate((np.linspace(market.min_price, market.max_price, 80), responding, [through]))
    prices = np.unique(prices.clip(market.min_price, market.max_price))
    shares = scenario.shares(prices[:, None])
    purchases = scenario.purchases(shares)
    profits = scenario.provider_profits(prices[:, None], shares, purchases)
    return DemandCurve(prices, purchases[:, user], profits[:, user])

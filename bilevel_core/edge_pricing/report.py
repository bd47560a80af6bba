"""Where prices leave each user: a position, a line of a table, and a demand curve."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from bilevel_core.arrays import Indices, Vector
from bilevel_core.edge_pricing.quotes import quoted_prices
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
    """Columns with an entry per user. They read back as a table of these users."""
    users = scenario.users
    own = {name: values for name, values in users.own.items() if name != "deadline_s"}
    return {
        "name": list(scenario.users.names),
        "distance_m": scenario.users.distances_m,
        "data_kbit": scenario.users.data_kbit,
        "price": outcome.prices,
        "offloaded_share": outcome.shares,
        "purchase_ghz": outcome.purchases_ghz,
        "server_time_s": outcome.server_seconds,
        "local_time_s": outcome.local_seconds,
        "deadline_s": scenario.deadline_s,
        "energy_j": outcome.energy_j,
        "user_profit": outcome.user_profits,
        "provider_profit": outcome.provider_profits,
        "position": [str(position) for position in positions(scenario, outcome)],
        "cuts_back_above_price": scenario.cutback_prices,
        "stops_at_price": scenario.stop_prices,
        "must_offload_share": scenario.least_share,
        "quoted_price": quoted_prices(scenario, outcome.prices),
        **({"segment": list(users.segments)} if users.segments else {}),
        **own,
    }


@dataclass(frozen=True, eq=False)
class DemandCurve:
    """Totals over some of the users, at each price."""

    prices: Vector
    purchases_ghz: Vector
    provider_profits: Vector
    willing: Indices
    """How many offload more than they must."""


def demand_curve(scenario: Scenario, user: int, through: float) -> DemandCurve:
    """One user over the whole price range, densely where the share responds, and at the price `through`."""
    responding = scenario.asking_prices(np.linspace(scenario.most_share, scenario.least_share, 40))[:, user]
    return _curve(scenario, slice(user, user + 1), 80, [*responding, through])


def scan_prices(scenario: Scenario, through: float) -> DemandCurve:
    """All users over the whole price range, at every price where a demand bends, and at `through`."""
    return _curve(scenario, slice(None), 120, [*scenario.cutback_prices, *scenario.stop_prices, through])


def _curve(scenario: Scenario, users: slice, even_prices: int, more_prices: list[float]) -> DemandCurve:
    low, high = scenario.market.min_price, scenario.market.max_price
    prices = np.union1d(np.linspace(low, high, even_prices), np.clip(more_prices, low, high))
    each = *scenario.sales(prices[:, None]), prices[:, None] < scenario.stop_prices
    return DemandCurve(prices, *(values[:, users].sum(axis=1) for values in each))

"""An equilibrium in words and as a table."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.problems.mec.exact import Equilibrium, best_prices
from bilevel_core.problems.mec.scenario import Outcome, Scenario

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
        Position.INDIFFERENT: prices >= scenario.asking_prices(scenario.most_share) * (1 - 1e-9),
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


def explanation(scenario: Scenario, best: Equilibrium, user: int) -> str:
    """Why the user's price lies where it does. The text holds no name, so it is safe as Markdown."""
    outcome, market = best.outcome, scenario.market
    position = positions(scenario, outcome)[user]
    price, share = outcome.prices[user], f"{100 * outcome.shares[user]:.3g}%"
    alone = best_prices(scenario)[user]
    if (market.uniform_price or best.capacity_binds) and not np.isclose(price, alone, rtol=1e-9):
        cause = (
            "One price must suit all users" if market.uniform_price else "The capacity is rationed by price"
        )
        return (
            f"{position.capitalize()}. {cause}, so this user is asked {price:.5g} and offloads {share}. "
            f"Taken alone, the best price would be {alone:.5g}."
        )
    if position is Position.LOCAL:
        if scenario.saving[user] <= 0:
            return "Stays local. Offloading saves this user nothing on energy, so no price makes a sale."
        return "Stays local. No allowed price both tempts this user and covers the server's cost."
    if position is Position.CAPTIVE:
        return (
            f"Captive. The device is too slow for the deadline, so the user must offload {share} at any "
            f"price. Asking the cap of {price:.4g} for that earns more than tempting it to offload more."
        )
    if position is Position.AT_THE_CAP:
        return (
            f"Priced at the cap. Local computing is so dear that the user still offloads {share} at "
            f"{price:.4g}; only the cap keeps the provider from asking more."
        )
    if position is Position.INDIFFERENT:
        return (
            f"Indifferent. {price:.5g} is the highest price at which the user offloads all it can ({share}). "
            "Any higher, it moves work to the device, and the lost sales outweigh the better margin."
        )
    if price <= market.min_price:
        return (
            f"Splitting. A lower price would earn more, but {price:.4g} is the lowest allowed. "
            f"The user offloads {share}."
        )
    return (
        f"Splitting. Uploading is slow, so demand falls gently with the price. At {price:.4g} the user "
        f"offloads {share}, and a better margin would just be cancelled by lost sales."
    )

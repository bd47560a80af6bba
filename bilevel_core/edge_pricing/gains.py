"""What the best prices gain: over today's, and with each step to finer pricing."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.exact import Equilibrium, equilibrium
from bilevel_core.edge_pricing.quotes import quoted_prices
from bilevel_core.edge_pricing.scenario import CAPACITY_TOLERANCE, Pricing, Scenario


@dataclass(frozen=True, eq=False)
class Step:
    """From one pricing's best prices to those of the next finer one."""

    pricing: Pricing
    gain: float
    """The provider's."""
    user_gains: Vector


def by_pricing(scenario: Scenario, best: Equilibrium) -> dict[Pricing, Equilibrium]:
    """From the coarsest to the finest. `best` is that of the scenario's own pricing."""
    return {
        pricing: best if pricing is scenario.pricing else equilibrium(scenario.priced(pricing))
        for pricing in scenario.pricings
    }


def steps(equilibria: dict[Pricing, Equilibrium]) -> list[Step]:
    outcomes = [(pricing, best.outcome) for pricing, best in equilibria.items()]
    return [
        Step(
            pricing, after.provider_profit - before.provider_profit, after.user_profits - before.user_profits
        )
        for (_, before), (pricing, after) in pairwise(outcomes)
    ]


def pricing_table(scenario: Scenario, equilibria: dict[Pricing, Equilibrium]) -> dict[str, Any]:
    """Each user's quoted price under each pricing, and what each step gains it."""
    users = scenario.users
    table: dict[str, Any] = {"name": users.names} | ({"segment": users.segments} if users.segments else {})
    for pricing, best in equilibria.items():
        table[f"price_{pricing}"] = quoted_prices(scenario.priced(pricing), best.outcome.prices)
    return table | {f"user_gain_{step.pricing}": step.user_gains for step in steps(equilibria)}


class Today:
    """Today's prices beside the best as they are quoted. A user who has no price today buys nothing."""

    def __init__(self, scenario: Scenario, best: Equilibrium, common_price: float | None = None) -> None:
        """`common_price` is today's for the users who have none."""
        users, self.names = scenario.users, scenario.users.names
        fill = np.nan if common_price is None else common_price
        self.prices = np.where(users.lacking("current_price"), fill, users.own.get("current_price", fill))
        self.priced = ~np.isnan(self.prices)
        bought, self.profits = (each * self.priced for each in scenario.sales(np.nan_to_num(self.prices)))
        self.over_capacity = bought.sum() > (scenario.market.capacity_ghz or np.inf) + CAPACITY_TOLERANCE
        self.advised = scenario.outcome(quoted_prices(scenario, best.outcome.prices))
        self.gains = self.advised.provider_profits - self.profits
        buys = (bought > 0) | (self.advised.purchases_ghz > 0)
        self.moves = np.where(buys, self.advised.prices - self.prices, np.nan)
        """NaN for a user who buys at neither price, or has none today."""

    def table(self) -> dict[str, Any]:
        """The largest gain is first."""
        columns = {
            "name": np.array(self.names, dtype=object),
            "current_price": self.prices,
            "price": self.advised.prices,
            "move": self.moves,
            "current_profit": self.profits,
            "provider_profit": self.advised.provider_profits,
            "gain": self.gains,
        }
        return {name: values[np.argsort(-self.gains, kind="stable")] for name, values in columns.items()}

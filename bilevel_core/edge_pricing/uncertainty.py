"""Prices when the users' numbers are known only roughly: what the exact ones then earn, and better ones."""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.parameters import PER_USER
from bilevel_core.edge_pricing.pieces import pieces_of
from bilevel_core.edge_pricing.quotes import quoted_prices
from bilevel_core.edge_pricing.scenario import Scenario
from bilevel_core.errors import finite_number

MOST_PERCENT = 50

_USERS_DRAWN, _FEWEST_MARKETS, _MOST_MARKETS = 60_000, 250, 3000  # more are steadier, and slower
_TRIALS = 24  # shadow prices, and common discounts, tried under a capacity


@dataclass(frozen=True, eq=False)
class Earnings:
    prices: Vector
    """Of the users."""
    profits: Vector
    """In each market drawn. Where demand exceeds the capacity, all sales shrink in proportion."""
    over_capacity: float
    """The share of the markets in which it does."""

    @property
    def mean(self) -> float:
        return float(self.profits.mean())

    @property
    def standard_error(self) -> float:
        return float(self.profits.std(ddof=1) / np.sqrt(len(self.profits)))


@dataclass(frozen=True, eq=False)
class Hedge:
    knife_edge: Earnings
    hedged: Earnings
    unserved: float
    """The share of the users drawn who miss their deadline whatever they do. They buy nothing."""


def hedge(scenario: Scenario, prices: Vector, percent: float) -> Hedge:
    """What `prices` earn if each number of each user is off by up to `percent`, and the best on average.

    The errors are uniform and independent. The hedged prices are chosen on one sample of markets, and both
    kinds are scored on another, so that the choice does not flatter itself. The samples are always the same.
    """
    spread, rng = finite_number("percent", percent, 0, MOST_PERCENT) / 100, np.random.default_rng(0)
    (chosen_on, _), (scored_on, unserved) = (_drawn(scenario, spread, rng) for _ in range(2))
    hedged = _best_on_average(chosen_on, prices, spread)
    return Hedge(_earnings(scored_on, prices), _earnings(scored_on, hedged), unserved)


def _drawn(scenario: Scenario, spread: float, rng: np.random.Generator) -> tuple[Scenario, float]:
    """A batch of markets, and the share of their users who cannot be served."""
    users = scenario.users
    shape = min(max(_USERS_DRAWN // len(users), _FEWEST_MARKETS), _MOST_MARKETS), len(users)

    def off(values: Vector) -> Vector:
        return values * rng.uniform(1 - spread, 1 + spread, shape)

    own = {name: off(scenario.values(name)) for name in PER_USER}
    drawn = replace(users, distances_m=off(users.distances_m), data_kbit=off(users.data_kbit), own=own)
    markets = Scenario(scenario.market, drawn)
    unserved = markets.least_share > markets.most_share
    markets.least_share[unserved] = markets.most_share[unserved] = 0
    return markets, float(unserved.mean())


def _best_on_average(markets: Scenario, knife_edge: Vector, spread: float) -> Vector:
    """A user's copies share its price as a segment would, so the sample's optimum is exact.

    A capacity that is exceeded in some markets ties the prices together. The best is then taken of those
    that various shadow prices give, and of the knife-edge prices under a common discount or surcharge.
    """
    pieces, market = pieces_of(markets), markets.market
    tried = [pieces.low[pieces.firsts][markets.groups]]
    if _earnings(markets, tried[0]).over_capacity:
        for shadow in np.linspace(0, np.quantile(tried[0], 0.9), _TRIALS)[1:]:
            chosen = pieces[pieces.best_of_groups(pieces.net_profits(shadow))]
            tried.append(chosen.best_prices(shadow)[markets.groups])
        for factor in (1 + spread) ** np.linspace(-4, 2, _TRIALS + 1):
            moved = np.clip(factor * knife_edge, market.min_price, market.max_price)
            tried.append(np.where(knife_edge < market.max_price, moved, knife_edge))
    return quoted_prices(markets, max(tried, key=lambda prices: _earnings(markets, prices).mean))


def _earnings(markets: Scenario, prices: Vector) -> Earnings:
    demand, profit = (each.sum(axis=1) for each in markets.sales(prices))
    load = demand / (markets.market.capacity_ghz or np.inf)
    return Earnings(prices, profit / np.maximum(load, 1), float(np.mean(load > 1)))

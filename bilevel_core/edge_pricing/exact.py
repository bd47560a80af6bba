"""The provider's best prices, from the users' closed-form response."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bilevel_core.arrays import Mask, Vector
from bilevel_core.edge_pricing.scenario import Outcome, Scenario

_HALVINGS = 44


@dataclass(frozen=True, eq=False)
class Equilibrium:
    outcome: Outcome
    exact: bool
    """False when a capacity binds prices per user. The outcome is then feasible, but not proved best."""
    bound: float
    """No prices earn the provider more than this."""
    capacity_binds: bool = False


def equilibrium(scenario: Scenario) -> Equilibrium:
    """The best prices of a scenario whose users can all be served.

    >>> from bilevel_core.edge_pricing import build_scenario
    >>> scenario = build_scenario(distances_m=[200, 400], data_kbit=[4, 8], capacitance=1e-27)
    >>> equilibrium(scenario).outcome.prices.round(2).tolist()
    [10.0, 9.91]
    """
    market = scenario.market
    if market.uniform_price:
        outcome = scenario.outcome(best_uniform_price(scenario, market.min_price))
    else:
        outcome = scenario.outcome(best_prices(scenario))
    capacity = market.capacity_ghz
    if capacity is None or outcome.sold_ghz <= capacity:
        return Equilibrium(outcome, True, outcome.provider_profit)
    if not market.uniform_price:
        return _rationed(scenario, capacity)
    outcome = scenario.outcome(best_uniform_price(scenario, lowest_uniform_price(scenario)))
    return Equilibrium(outcome, True, outcome.provider_profit, capacity_binds=True)


def lowest_uniform_price(scenario: Scenario) -> float:
    """Demand falls with the price, so a capacity only raises the lowest single price that can be asked."""
    market, capacity = scenario.market, scenario.market.capacity_ghz
    if capacity is None or scenario.demand(market.min_price) <= capacity:
        return market.min_price
    return _threshold(lambda price: scenario.demand(price) <= capacity, market.min_price, market.max_price)[1]


def best_prices(scenario: Scenario, shadow_price: float = 0.0) -> Vector:
    """Each user's better peak of profit, if every Gcycle/s sold also costs the provider `shadow_price`."""
    peak, cap = peak_prices(scenario, shadow_price), scenario.market.max_price
    return np.where(
        _net_profits(scenario, peak, shadow_price) > _net_profits(scenario, cap, shadow_price), peak, cap
    )


def peak_prices(scenario: Scenario, shadow_price: float = 0.0) -> Vector:
    """The best price among those at which a user's share still responds.

    There the provider earns o (s − v_E W) − s a o² / T, which is concave in the share o. In terms of the
    computing time u = T − a o, and less the shadow price λ times the purchase, it peaks at the positive
    root of u³ − b u² − d, with b = T (s + v_E W) / 2s and d = λ W T² / 2s.
    """
    market, work = scenario.market, scenario.work
    deadline = market.deadline_s
    saving = np.maximum(scenario.saving, 1e-12 * work)
    b = deadline * (saving + market.server_cost * work) / (2 * saving)
    computing_s = _cubic_root(b, shadow_price * work * deadline**2 / (2 * saving)) if shadow_price else b
    shares = np.clip((deadline - computing_s) / scenario.upload_s, scenario.least_share, scenario.most_share)
    return np.clip(scenario.asking_prices(shares), market.min_price, market.max_price)


def best_uniform_price(scenario: Scenario, lowest: float) -> float:
    """The best single price from `lowest` to the cap.

    Each user's part of the profit is a quadratic in t = √price on three pieces: offloading all it can,
    responding, and offloading only what it must. So the total is a quadratic between neighbouring breaks.
    """
    market, work, upload_s = scenario.market, scenario.work, scenario.upload_s
    deadline, cost = market.deadline_s, market.server_cost * work
    low, high = np.sqrt(lowest), np.sqrt(market.max_price)

    def at_fixed(shares: Vector) -> Vector:
        return np.array([scenario.purchases(shares), np.zeros_like(shares), -cost * shares])

    most, least = at_fixed(scenario.most_share), at_fixed(scenario.least_share)
    responds = scenario.saving > 0
    slope = np.sqrt(work * deadline / np.where(responds, scenario.saving, 1.0))  # u = slope · t
    responding = np.array([-work, work * deadline / slope + cost * slope, -cost * deadline]) / upload_s
    responding = np.where(responds, responding, least)

    breaks = np.sqrt(np.concatenate((scenario.cutback_prices, scenario.stop_prices)))
    order = np.argsort(breaks)
    changes = np.hstack((responding - most, least - responding))[:, order]
    square, linear, constant = np.cumsum(np.column_stack((most.sum(axis=1), changes)), axis=1)
    edges = np.concatenate(([0.0], breaks[order], [np.inf]))
    starts, ends = np.maximum(edges[:-1], low), np.minimum(edges[1:], high)

    # A piece that is not concave rises, since demand is then constant; its best is its end.
    t = np.clip(np.divide(-linear, 2 * square, out=ends.copy(), where=square < 0), starts, ends)
    profits = np.where(starts <= ends, (square * t + linear) * t + constant, -np.inf)
    # The running sums carry rounding, so the leaders are compared by their true profit.
    leaders = t[np.argsort(profits)[-3:]]
    prices = np.append(market.max_price, np.maximum(leaders[leaders < high] ** 2, lowest))
    return float(prices[_net_profits(scenario, prices[:, None]).sum(axis=1).argmax()])


def _rationed(scenario: Scenario, capacity: float) -> Equilibrium:
    """Good prices per user under a binding capacity, and the Lagrangian bound on the best.

    Whom to price at the cap is a knapsack problem. The shadow price that clears the market settles it for
    all but the user at the margin, who is tried on either side.
    """
    cap = scenario.market.max_price

    def clearing(prices_at: Callable[[float], Vector]) -> tuple[float, float]:
        return _threshold(lambda shadow: scenario.demand(prices_at(shadow)) <= capacity, 0.0, cap)

    def filled(courted: Mask) -> Vector:
        def prices_at(shadow: float) -> Vector:
            return np.where(courted, peak_prices(scenario, shadow), cap)

        return prices_at(clearing(prices_at)[1])

    too_low, shadow = clearing(lambda shadow: best_prices(scenario, shadow))
    cleared = best_prices(scenario, shadow)
    bound = float(_net_profits(scenario, cleared, shadow).sum()) + shadow * capacity
    candidates = [cleared, np.full_like(cleared, cap)]
    if capacity - scenario.demand(cleared) > 1e-6 * capacity:
        candidates += [filled(cleared < cap), filled(best_prices(scenario, too_low) < cap)]
    fitting = [prices for prices in candidates if scenario.demand(prices) <= capacity]
    best = scenario.outcome(max(fitting, key=lambda prices: float(_net_profits(scenario, prices).sum())))
    return Equilibrium(best, False, max(bound, best.provider_profit), capacity_binds=True)


def _net_profits(scenario: Scenario, prices: Vector | float, shadow_price: float = 0.0) -> Vector:
    shares = scenario.shares(prices)
    return scenario.provider_profits(prices - shadow_price, shares, scenario.purchases(shares))


def _cubic_root(b: Vector, d: Vector) -> Vector:
    """The one real root of u³ − b u² − d for positive b and d, by Cardano's formula."""
    cube = b**3 / 27
    radical = np.cbrt(cube + d / 2 + np.sqrt(d * (cube + d / 4)))
    root: Vector = b / 3 + radical + b * b / (9 * radical)
    return root


def _threshold(holds: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """Close values on either side of where `holds` turns true. Demand may jump there, so this bisects."""
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high

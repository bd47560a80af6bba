import math
from functools import reduce
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.advice import what_capacity_is_worth
from bilevel_core.edge_pricing.capacity import CapacitySearch
from bilevel_core.edge_pricing.exact import PriceSearch
from tests.support.markets import device_types, unlike_users, with_capacity


def binding(parameters, seed):
    return build_scenario(**with_capacity(parameters, np.random.default_rng(seed).uniform(0.1, 0.9)))


def best_by_enumeration(scenario):
    """Every set of users is put at the cap in turn, and SLSQP finds the others' shares."""
    capacity, best = scenario.market.capacity_ghz, -np.inf
    least, most = scenario.shares(20.0), scenario.shares(1.0)
    for capped in map(np.array, product((True, False), repeat=len(least))):
        if np.any(~capped & (least == most)):
            continue

        def profit(shares, capped=capped):
            prices = np.where(capped, 20, scenario.asking_prices(shares))
            return scenario.provider_profits(prices, shares, scenario.purchases(shares)).sum()

        solved = minimize(
            lambda shares: -profit(shares),
            least,
            method="SLSQP",
            bounds=np.column_stack((least, np.where(capped, least, most))),
            constraints={"type": "ineq", "fun": lambda shares: capacity - scenario.purchases(shares).sum()},
            options={"ftol": 1e-11},
        )
        if scenario.purchases(solved.x).sum() <= capacity + 1e-8:
            best = max(best, profit(solved.x))
    return best


@pytest.mark.parametrize("seed", range(30))
def test_the_optimum_is_that_of_enumeration(seed):
    count, radio = 1 + seed % 5, {"bandwidth_mhz": (0.3, 20)[seed % 2]}
    parameters = unlike_users(count, seed, **radio) if seed < 20 else device_types(count, seed, 2)
    scenario = binding(parameters, seed)
    best = equilibrium(scenario)
    assert best.exact and best.outcome.sold_ghz <= scenario.market.capacity_ghz
    assert best.outcome.provider_profit == pytest.approx(best_by_enumeration(scenario), abs=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_no_combination_of_scanned_prices_beats_those_of_the_segments(seed):
    scenario = binding(unlike_users(5, seed, segments=3, bandwidth_mhz=(0.3, 20)[seed % 2]), seed)
    shares = np.linspace(scenario.least_share, scenario.most_share, 12)
    scan = np.clip([20, *scenario.asking_prices(shares).ravel()], 1, 20)
    sold, earned = (
        reduce(
            np.add.outer, [each[:, scenario.groups == group].sum(axis=1) for group in set(scenario.groups)]
        )
        for each in scenario.sales(scan[:, None])
    )
    best = equilibrium(scenario)
    assert best.exact and best.outcome.sold_ghz <= scenario.market.capacity_ghz
    assert best.outcome.provider_profit >= earned[sold <= scenario.market.capacity_ghz + 1e-12].max() - 1e-7


@pytest.mark.parametrize("seed", range(12))
def test_ranking_like_users_loses_no_optimum(seed, monkeypatch):
    scenario = binding(device_types(11, seed, 1 + seed % 3) | {"bandwidth_mhz": (1, 20)[seed % 2]}, seed)
    ranked = equilibrium(scenario).outcome.provider_profit
    monkeypatch.setattr(CapacitySearch, "_dominators_of", lambda self, depth: [])
    assert equilibrium(scenario, math.inf).outcome.provider_profit == pytest.approx(ranked, rel=1e-8)


@pytest.mark.parametrize("distances", [[300] * 20, list(range(300, 320))], ids=["twins", "near twins"])
def test_twenty_like_users_are_not_tried_in_every_combination(distances):
    search = PriceSearch(binding(device_types(20, 0, 1) | {"distances_m": distances}, 0))
    assert search.best.exact and search.effort < 3e6


@pytest.mark.parametrize("seed", range(12))
def test_the_shadow_price_is_what_a_little_more_capacity_earns(seed):
    scenario = binding(unlike_users(6, seed, segments=seed % 4, bandwidth_mhz=(0.3, 20)[seed % 2]), seed)
    best, more = equilibrium(scenario), scenario.changed(capacity_ghz=scenario.market.capacity_ghz + 1e-5)
    gain = equilibrium(more).outcome.provider_profit - best.outcome.provider_profit
    assert gain / 1e-5 == pytest.approx(best.shadow_price, abs=1e-2)


def test_an_unfinished_search_brackets_the_optimum_and_says_so():
    search = PriceSearch(binding(device_types(40, 1, 3), 1), effort=0)
    first = search.best
    assert (
        not first.exact
        and first.outcome.within_capacity
        and "best prices known" in what_capacity_is_worth(first)
    )
    search.advance(math.inf)
    assert first.outcome.provider_profit <= search.best.outcome.provider_profit <= first.bound
    assert search.best.gap == 0 and "proved best" in what_capacity_is_worth(search.best)


def test_a_capacity_that_only_the_cap_meets_is_solved():
    free = build_scenario(**device_types(4, 0, 2))
    best = equilibrium(free.changed(capacity_ghz=free.demand(20.0)))
    assert best.exact and best.outcome.prices.tolist() == [20] * 4

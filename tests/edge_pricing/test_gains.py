import numpy as np
import pytest

from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.advice import what_a_step_is_worth, what_changing_gains, what_matters
from bilevel_core.edge_pricing.gains import Today, by_pricing, steps
from bilevel_core.edge_pricing.sensitivity import effects
from bilevel_core.edge_pricing.uncertainty import hedge
from bilevel_core.problems import get_problem
from tests.support.markets import unlike_users, with_capacity

# Each task is 0.9 Gcycles, and the users pay up to just under 4, 10 and 16.
THREE = {
    "user_names": ["Ada", "Bo", "Cy"],
    "distances_m": [100, 100, 100],
    "data_kbit": [5, 5, 5],
    "capacitance": [4e-28, 1e-27, 1.6e-27],
}


def test_each_step_to_finer_prices_is_valued_and_its_payers_are_named():
    scenario = build_scenario(**THREE, segments=["low", "high", "high"])
    first, second = steps(by_pricing(scenario, equilibrium(scenario)))
    assert (first.gain, second.gain) == pytest.approx((0.9 * 3, 0.9 * 6), abs=0.02)
    assert second.user_gains == pytest.approx([0, 0, -5.4], abs=0.02)
    assert "It costs no user" in what_a_step_is_worth(scenario, first, str)
    assert "It costs CY 5.40." in what_a_step_is_worth(scenario, second, str.upper)
    assert [
        get_problem("mec", **THREE, segments=[7, 1, 1], uniform_price=one).n_upper for one in (False, True)
    ] == [2, 1]


def test_todays_prices_are_compared_with_the_best():
    scenario = build_scenario(**THREE, current_price=[None, 11, 9])
    today = Today(scenario, equilibrium(scenario))
    assert today.profits == pytest.approx([0, 0, 0.9 * 8], abs=0.01)
    assert today.table()["name"].tolist() == ["Bo", "Cy", "Ada"]
    words = what_changing_gains(today, str)
    assert "move most is that of Cy, from 9 to 15.98" in words and "with Bo, from 11 to 9.99" in words
    assert "1 user without a price" in words
    assert Today(scenario, equilibrium(scenario), 3).prices.tolist() == [3, 11, 9]


def test_effects_are_worded_with_their_direction():
    scenario = build_scenario(**THREE)
    words = what_matters(equilibrium(scenario).outcome, effects(scenario))
    assert "rises 21.0% with higher device speed" in words


def test_without_doubt_the_knife_edge_keeps_its_promise():
    best = equilibrium(scenario := build_scenario(**THREE)).outcome
    found = hedge(scenario, best.prices, 0)
    assert found.knife_edge.profits == pytest.approx(best.provider_profit)
    assert found.hedged.mean == pytest.approx(best.provider_profit, rel=2e-3)


def test_the_hedged_price_is_that_of_a_separate_simulation():
    """This user buys all or nothing, up to a price of v_L k r² T."""
    scenario = build_scenario(distances_m=[100], data_kbit=[2], capacitance=1e-27)
    best = equilibrium(scenario).outcome
    found = hedge(scenario, best.prices, 10)
    energy_price, capacitance, speed, deadline, size, cycles = np.random.default_rng(1).uniform(
        0.9, 1.1, (6, 50_000)
    )
    limit, work = 10 * energy_price * capacitance * speed**2 * deadline, 0.36 * size * cycles

    def average(price):
        return np.mean((price < limit) * work * (price / deadline - 1))

    optimum = max(map(average, np.linspace(6, 10, 41)))
    assert average(found.hedged.prices[0]) > 0.99 * optimum
    assert found.hedged.mean == pytest.approx(optimum, abs=3 * found.hedged.standard_error)
    assert found.knife_edge.mean == pytest.approx(average(10), abs=3 * found.knife_edge.standard_error)


@pytest.mark.parametrize(("segments", "share"), [(0, 0.5), (2, 0.5), (2, 9)])
def test_hedging_pays_and_keeps_the_pricing_and_the_capacity(segments, share):
    scenario = build_scenario(**with_capacity(unlike_users(6, 3, segments), share))
    found = hedge(scenario, equilibrium(scenario).outcome.prices, 5)
    assert found.hedged.mean > found.knife_edge.mean
    assert found.hedged.prices.tolist() == found.hedged.prices[scenario.first_users][scenario.groups].tolist()
    assert found.hedged.profits.max() <= 20 * scenario.market.capacity_ghz

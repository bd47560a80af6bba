import csv
import io
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bilevel_core import InputError
from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.advice import (
    explanation,
    quoted_price,
    summary,
    what_to_charge,
    who_offloads,
)
from bilevel_core.edge_pricing.quotes import PROFIT_GIVEN_UP, quoted_prices
from bilevel_core.edge_pricing.report import demand_curve, positions, scan_prices
from bilevel_core.edge_pricing.scenario import unchecked_scenario
from bilevel_core.edge_pricing.sensitivity import effects
from bilevel_core.edge_pricing.sweep import Axis, Cell, Sweep
from bilevel_core.problems import get_problem
from tests.support.markets import numerical_reply
from tests.support.paths import DATA

CASES = json.loads((DATA / "mec_cases.json").read_text(encoding="utf-8"))["cases"]
CHEAP_DEVICES = {"capacitance": 1e-27}
TWO_USERS = {"distances_m": [200, 400], "data_kbit": [4, 8], **CHEAP_DEVICES}

markets = st.fixed_dictionaries(
    {
        "n_users": st.integers(1, 6),
        "layout_seed": st.integers(0, 1000),
        "capacitance": st.sampled_from([0, 1e-28, 3e-28, 1e-27, 3e-27, 1e-26]),
        "deadline_s": st.floats(0.6, 2),
        "server_cost": st.floats(0, 12),
        "min_price": st.floats(0.1, 9),
        "max_price": st.floats(10, 60),
        "max_ghz": st.floats(1, 10),
        "bandwidth_mhz": st.sampled_from([0.05, 1, 20]),
    }
)
quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)


def servable(**parameters):
    try:
        return build_scenario(**parameters)
    except InputError:
        assume(False)


def scanned(scenario, points=4001):
    """Purchases and the provider's profits, with a row per price."""
    prices = np.linspace(scenario.market.min_price, scenario.market.max_price, points)[:, None]
    shares = scenario.shares(prices)
    purchases = scenario.purchases(shares)
    return purchases, scenario.provider_profits(prices, shares, purchases)


@pytest.mark.parametrize("case", CASES)
def test_the_optimum_matches_a_separate_implementation(case):
    optimum = get_problem("mec", **case["parameters"]).optimum
    assert case["provider_profit"] == pytest.approx(optimum.F, rel=1e-7)
    assert optimum.x == pytest.approx(case["prices"], abs=1e-5)


@quick
@given(markets, st.integers(0, 1000))
def test_the_closed_form_response_agrees_with_a_numerical_follower_solve(parameters, seed):
    scenario = servable(**parameters)
    follower = (problem := get_problem("mec", **parameters)).lower
    prices = np.random.default_rng(seed).uniform(*problem.upper.bounds.T)
    outcome = scenario.outcome(prices)
    reply = np.concatenate((outcome.shares, outcome.purchases_ghz))
    assert follower.inequalities(prices, reply).max() <= 1e-9
    assert follower.objective(prices, reply) == pytest.approx(outcome.users_profit)
    assert problem.upper.objective(prices, reply) == pytest.approx(outcome.provider_profit)

    solved = numerical_reply(problem, prices)
    assert follower.objective(prices, solved) == pytest.approx(outcome.users_profit, abs=1e-4)


@quick
@given(markets)
def test_no_scanned_price_beats_the_exact_ones(parameters):
    scenario = servable(**parameters)
    _, profits = scanned(scenario)
    assert np.all(equilibrium(scenario).outcome.provider_profits >= profits.max(axis=0) - 1e-7)


@quick
@given(markets, st.none() | st.floats(0.5, 5))
def test_no_scanned_price_beats_the_exact_uniform_one(parameters, capacity):
    scenario = servable(**parameters, uniform_price=True, capacity_ghz=capacity)
    purchases, profits = scanned(scenario)
    best = equilibrium(scenario)
    assert best.exact and best.outcome.within_capacity and np.ptp(best.outcome.prices) == 0
    assert scenario.market.min_price <= best.outcome.prices[0] <= scenario.market.max_price
    fits = purchases.sum(axis=1) <= (capacity or np.inf)
    assert best.outcome.provider_profit >= profits.sum(axis=1)[fits].max() - 1e-7


@quick
@given(markets, st.floats(0.05, 0.95))
def test_under_a_capacity_no_scanned_pair_of_prices_beats_the_optimum(parameters, fraction):
    free = servable(**{**parameters, "n_users": 2, **CHEAP_DEVICES})
    least, most = free.demand(free.market.max_price), equilibrium(free).outcome.sold_ghz
    assume(most > least + 1e-3)
    capacity = least + fraction * (most - least)
    scenario = servable(**{**parameters, "n_users": 2, **CHEAP_DEVICES}, capacity_ghz=capacity)
    best = equilibrium(scenario)
    purchases, profits = scanned(scenario, 300)
    fits = np.add.outer(*purchases.T) <= capacity
    assert best.exact and best.outcome.sold_ghz <= capacity
    assert best.outcome.provider_profit >= np.add.outer(*profits.T)[fits].max() - 1e-7


def test_a_binding_capacity_is_a_leaders_constraint():
    problem = get_problem("mec", **TWO_USERS, capacity_ghz=1)
    assert problem.optimum.y[2:].sum() <= 1
    assert problem.upper.inequalities(np.ones(2), np.array([1, 1, 0.5, 2])).tolist() == [1.5]
    assert (
        get_problem("mec", **TWO_USERS, capacity_ghz=9).optimum.F == get_problem("mec", **TWO_USERS).optimum.F
    )


def test_a_uniform_price_is_one_variable_and_earns_less():
    problem = get_problem("mec", **CHEAP_DEVICES, uniform_price=True)
    optimum = problem.optimum
    assert problem.n_upper == 1
    assert problem.upper.objective(optimum.x, optimum.y) == pytest.approx(optimum.F)
    assert optimum.F < get_problem("mec", **CHEAP_DEVICES).optimum.F


@pytest.mark.parametrize("count", [1, 2, 100, 500])
def test_drawn_users_can_all_be_served_and_repeat_with_the_seed(count):
    scenario = build_scenario(n_users=count, layout_seed=3)
    assert len(scenario.users) == count and not len(scenario.unserved())
    assert np.abs(scenario.users.positions_m).max() <= 500
    assert np.array_equal(
        build_scenario(n_users=count, layout_seed=3).users.data_kbit, scenario.users.data_kbit
    )
    assert not np.array_equal(build_scenario(n_users=count).users.data_kbit, scenario.users.data_kbit)


def test_made_up_bearings_stay_known_as_such():
    users = build_scenario(**TWO_USERS).users
    assert users.bearings_made_up and build_scenario(**users.as_parameters()).users.bearings_made_up
    assert not build_scenario(**build_scenario().users.as_parameters()).users.bearings_made_up


def test_given_distances_stay_while_data_sizes_are_drawn():
    users = build_scenario(distances_m=[10, 700, 800]).users
    assert users.distances_m.tolist() == [10, 700, 800]
    assert users.data_kbit[1:].max() < 5.6  # more could be neither uploaded nor computed locally


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (
            {"user_names": ["Near", "Far"], "distances_m": [10, 700], "data_kbit": [2, 9]},
            "Far cannot be served.*offload 38.3%.*from 700 m takes",
        ),
        ({**TWO_USERS, "max_ghz": 0.2}, "User 2 cannot be served.*largest purchase of 0.2"),
        ({"deadline_s": 0.001}, "User 1 cannot be served"),
        ({**TWO_USERS, "capacity_ghz": 0.1}, "even at the price cap the users buy 0.44"),
        ({"n_users": 501}, "n_users must be at most 500"),
        ({"min_price": 30}, "must be below the price cap"),
        ({"deadline_s": float("nan")}, "finite number"),
        ({"uniform_price": "yes"}, "true or false"),
        ({**TWO_USERS, "n_users": 3}, "2 users are given"),
        ({"distances_m": [1, 2], "data_kbit": [1]}, "distances_m has 2 and data_kbit has 1"),
        ({"distances_m": []}, "1 to 500 users"),
        ({"distances_m": [100, 0]}, "distance from the server of user 2"),
        ({"data_kbit": ["a"]}, "list with a number"),
        ({"positions_m": [1, 2]}, r"\[x, y\] pair"),
        ({"user_names": ["A", "A"]}, "'A' appears 2 times"),
    ],
)
def test_bad_parameters_name_their_cause(parameters, message):
    with pytest.raises(InputError, match=message):
        get_problem("mec", **parameters)


@pytest.mark.parametrize(
    ("changes", "user", "position"),
    [
        ({}, 0, "indifferent"),
        ({"capacitance": 1e-26}, 0, "at the cap"),
        ({"max_price": 100}, 1, "captive"),
        ({"bandwidth_mhz": 0.08, "data_kbit": [4, 5]}, 1, "splitting"),
        ({"user_energy_price": 0}, 0, "stays local"),
        ({"uniform_price": True}, 0, "would pay more"),
    ],
)
def test_a_users_price_is_explained(changes, user, position):
    scenario = build_scenario(**{**TWO_USERS, **changes})
    best = equilibrium(scenario)
    assert positions(scenario, best.outcome)[user] == position
    assert position in explanation(scenario, best, user).split(".")[0].lower()


@quick
@given(markets)
def test_a_user_cuts_back_and_stops_at_the_stated_prices(parameters):
    scenario = servable(**parameters)
    tempted = scenario.stop_prices > scenario.cutback_prices * 1.000_01
    assert scenario.shares(scenario.stop_prices * 1.000_001) == pytest.approx(scenario.least_share)
    assert np.all((scenario.shares(scenario.stop_prices * 0.999_999) > scenario.least_share)[tempted])
    assert scenario.shares(scenario.cutback_prices * 0.999_999)[tempted] == pytest.approx(
        scenario.most_share[tempted]
    )


@quick
@given(markets, st.none() | st.floats(0.5, 5))
def test_the_quoted_single_price_can_be_charged_as_it_is_written(parameters, capacity):
    scenario = servable(**parameters, uniform_price=True, capacity_ghz=capacity)
    best, price = equilibrium(scenario).outcome.provider_profit, quoted_price(scenario)
    charged = scenario.outcome(float(f"{price:.15g}"))
    assert charged.within_capacity and scenario.market.min_price <= price <= scenario.market.max_price
    assert charged.provider_profit == pytest.approx(best, rel=PROFIT_GIVEN_UP, abs=1e-9)
    for each in (scenario, scenario.changed(uniform_price=False)):
        assert "nan" not in summary(each, equilibrium(each))


def test_prices_as_shown_keep_the_profit_that_rounding_to_the_nearest_would_lose():
    scenario = build_scenario(**CHEAP_DEVICES)
    best = equilibrium(scenario).outcome
    shown = scenario.outcome(quoted_prices(scenario, best.prices))
    assert shown.provider_profit == pytest.approx(best.provider_profit, rel=PROFIT_GIVEN_UP)
    assert scenario.outcome(best.prices.round(2)).provider_profit < 0.99 * best.provider_profit
    assert shown.prices.tolist() == shown.prices.round(2).tolist()


def test_prices_as_shown_fit_a_capacity_that_binds():
    weak_radio = {"capacitance": 2e-27, "noise_dbm_hz": -150, "cycles_per_bit": 260_000}
    scenario = build_scenario(n_users=5, capacity_ghz=4, **weak_radio)
    best = equilibrium(scenario).outcome
    shown = scenario.outcome(quoted_prices(scenario, best.prices))
    assert shown.within_capacity
    assert shown.provider_profit == pytest.approx(best.provider_profit, rel=PROFIT_GIVEN_UP)


def test_the_answers_in_words():
    def advice(scenario):
        return what_to_charge(scenario, equilibrium(scenario))

    assert "Every allowed price loses money" in advice(build_scenario(server_cost=20, max_price=5))
    scenario = build_scenario(**TWO_USERS)
    assert "**charge 9.9 per" in advice(scenario)
    assert "everybody 20 per Gcycle/s, the cap" in advice(scenario.changed(capacitance=1e-26))
    assert "No allowed price" in advice(scenario.changed(deadline_s=2, user_energy_price=0))
    # At 15 the first user computes locally, and the second buys 0.44 Gcycles/s to offload 0.44 Gcycles.
    assert "earns 6.17" in (text := who_offloads(scenario, 15))
    assert "Of 2 users, 1 buys only what the deadline forces, 1 buys nothing." in text
    assert "more than the capacity" in who_offloads(scenario.changed(capacity_ghz=1), 5)


def test_a_scan_of_single_prices_counts_who_is_left():
    scan = scan_prices(build_scenario(**TWO_USERS), 9.99)
    assert scan.willing[np.searchsorted(scan.prices, [1, 9.99, 20])].tolist() == [2, 1, 0]


def test_effects_are_the_equilibria_a_tenth_to_either_side():
    found = {effect.parameter.name: effect for effect in effects(build_scenario(**TWO_USERS, max_ghz=0.45))}
    market = {**TWO_USERS, "max_ghz": 0.45}
    expected = [get_problem("mec", **market, server_cost=cost).optimum.F for cost in (0.9, 1.1)]
    assert found["server_cost"].provider_profits == pytest.approx(expected)
    assert np.isnan(found["deadline_s"].provider_profits).tolist() == [True, False]


@quick
@given(markets)
def test_the_suggested_deadline_serves_everybody_and_a_shorter_one_does_not(parameters):
    scenario = unchecked_scenario(**parameters | {"deadline_s": 1000})
    deadline = scenario.sufficient_deadline()
    assert not len(scenario.changed(deadline_s=deadline).unserved())
    assert len(scenario.changed(deadline_s=0.989 * deadline).unserved())


def test_a_demand_curve_falls_and_peaks_at_the_exact_price():
    scenario = build_scenario(**TWO_USERS)
    price = equilibrium(scenario).outcome.prices[1]
    curve = demand_curve(scenario, 1, price)
    assert np.all(np.diff(curve.purchases_ghz) <= 0)
    assert curve.prices[curve.provider_profits.argmax()] == pytest.approx(price)


def test_a_sweep_advances_in_slices_and_marks_what_cannot_be_solved():
    sweep = Sweep(
        build_scenario(**TWO_USERS), [Axis.over("deadline_s", 0.1, 1, 2), Axis.over("min_price", 1, 25, 2)]
    )
    sweep.advance(0)
    assert (sweep.done, sweep.finished) == (1, False)
    sweep.advance()
    assert sweep.cells.tolist() == [[Cell.UNSERVED, Cell.NO_PRICE_RANGE], [Cell.SOLVED, Cell.NO_PRICE_RANGE]]
    for pricing, uniform in (("per_user", False), ("uniform", True)):
        expected = get_problem("mec", **TWO_USERS, uniform_price=uniform).optimum.F
        assert sweep.measure("provider_profit", pricing)[1, 0] == expected
    rows = list(csv.DictReader(io.StringIO(sweep.to_csv())))
    assert (rows[0]["provider_profit_uniform"], rows[0]["obstacle"]) == ("", "Someone cannot be served")
    assert float(rows[2]["provider_profit_uniform"]) == expected


@pytest.mark.parametrize("against", [("side_m", 100, 200), ("server_cost", 1, 2)])
def test_a_sweep_keeps_no_users_per_cell(against):
    scenario = build_scenario(n_users=500, deadline_s=10)
    sweep = Sweep(scenario, [Axis.over("layout_seed", 0, 3, 4), Axis.over(*against, 10)])
    sweep.advance(0)
    tracemalloc.start()
    while sweep.done < 39:
        sweep.advance(0)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 400_000  # one layout takes about 50 kB


def test_a_sweep_over_the_number_of_users_draws_them():
    sweep = Sweep(build_scenario(), [Axis.over("n_users", 1, 3, 30)])
    sweep.advance()
    expected = [get_problem("mec", n_users=count).optimum.F for count in (1, 2, 3)]
    assert sweep.measure("provider_profit", "per_user").tolist() == expected

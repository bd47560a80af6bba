import numpy as np
import pytest

from bilevel_core import InputError
from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.quotes import PROFIT_GIVEN_UP, quoted_prices
from bilevel_core.edge_pricing.scenario import unchecked_scenario
from bilevel_core.edge_pricing.sensitivity import effects
from bilevel_core.edge_pricing.sweep import Axis, Sweep
from bilevel_core.edge_pricing.users import with_users
from bilevel_core.problems import get_problem
from tests.support.markets import numerical_reply, unlike_users, with_capacity

PLACES = {"distances_m": [200, 400], "data_kbit": [4, 8], "capacitance": 1e-27}


def market(seed):
    return unlike_users(1 + seed % 6, seed, segments=seed % 4, bandwidth_mhz=(0.1, 1, 20)[seed // 6 % 3])


@pytest.mark.parametrize("seed", range(24))
def test_a_numerical_follower_replies_as_the_closed_form_and_yields_no_more_than_the_optimum(seed):
    problem, scenario = get_problem("mec", **market(seed)), build_scenario(**market(seed))
    best = problem.optimum
    assert problem.lower.inequalities(best.x, best.y).max() <= 1e-9
    assert problem.upper.objective(best.x, best.y) == pytest.approx(best.F)
    for x in (best.x, np.random.default_rng(seed).uniform(1, 12, problem.n_upper)):
        reply, outcome = numerical_reply(problem, x), scenario.outcome(x[scenario.groups])
        assert problem.lower.objective(x, reply) == pytest.approx(outcome.users_profit, abs=1e-4)
    assert problem.upper.objective(x, reply) == pytest.approx(outcome.provider_profit, abs=0.01)
    assert outcome.provider_profit <= best.F + 1e-9


@pytest.mark.parametrize("seed", range(40))
def test_no_scanned_price_earns_more_from_a_segment(seed):
    scenario = build_scenario(
        **unlike_users(12, seed, segments=1 + seed % 5, bandwidth_mhz=(0.3, 20)[seed % 2])
    )
    outcome = equilibrium(scenario).outcome
    scan = np.clip([*np.linspace(1, 20, 2000), *scenario.cutback_prices], 1, 20)
    profits, labels = scenario.sales(scan[:, None])[1], np.array(scenario.users.segments)
    for members in (labels == label for label in set(labels)):
        assert np.ptp(outcome.prices[members]) == 0
        assert outcome.provider_profits[members].sum() >= profits[:, members].sum(axis=1).max() - 1e-8


def test_each_users_own_values_enter_its_terms():
    own = {"deadline_s": [2, 0.5], "local_ghz": [0.5, 1.2], "cycles_per_bit": [1e5, 2e5], "reward": [7, 9]}
    own |= {"capacitance": [4e-27, 1e-27], "user_energy_price": [8, 12], "max_ghz": [3, 2.5]}
    together = equilibrium(build_scenario(**PLACES | own)).outcome
    for user in (0, 1):
        alike = unchecked_scenario(**PLACES | {name: values[user] for name, values in own.items()})
        alone = equilibrium(alike).outcome
        assert (alone.prices[user], alone.user_profits[user]) == (
            together.prices[user],
            together.user_profits[user],
        )


def test_a_users_power_is_the_others_interference():
    scenario = build_scenario(distances_m=[100, 100], data_kbit=[2, 2], power_w=[0.3, 0.1], noise_dbm_hz=-300)
    assert 2000 / scenario.upload_s == pytest.approx(20e6 * np.log2([1 + 3, 1 + 1 / 3]))


def test_a_common_value_serves_only_the_users_who_have_none():
    users = {"distances_m": [200, 400], "data_kbit": [4, 8], "deadline_s": [0.8, None]}
    assert build_scenario(**users).deadline_s.tolist() == [0.8, 1]
    assert build_scenario(**with_users({"deadline_s": 2}, users)).deadline_s.tolist() == [0.8, 2]
    sweep = Sweep(unchecked_scenario(users, deadline_s=2), [Axis.over("deadline_s", 1.5, 3, 2)])
    sweep.advance()
    expected = get_problem("mec", **users | {"deadline_s": [0.8, 1.5]}).optimum.F
    assert sweep.measure("provider_profit", "per_user")[0] == expected


def test_an_effect_changes_everybodys_value():
    found = {each.parameter.name: each for each in effects(build_scenario(**PLACES, local_ghz=[0.8, None]))}
    expected = get_problem("mec", **PLACES, local_ghz=[0.88, 1.1]).optimum.F
    assert found["local_ghz"].provider_profits[1] == pytest.approx(expected)
    assert found["local_ghz"].span == (0.8, 1)


@pytest.mark.parametrize("seed", range(24))
def test_quoted_prices_keep_the_profit_and_the_capacity(seed):
    scenario = build_scenario(**with_capacity(market(seed), 0.6 + seed % 2))
    best = equilibrium(scenario).outcome
    quoted = scenario.outcome([float(f"{price:.15g}") for price in quoted_prices(scenario, best.prices)])
    assert quoted.within_capacity and 1 <= quoted.prices.min() <= quoted.prices.max() <= 20
    assert quoted.provider_profit >= (1 - PROFIT_GIVEN_UP) * best.provider_profit


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"deadline_s": [1]}, "distances_m has 2 .* deadline_s has 1"),
        ({"deadline_s": [1, 0]}, "deadline_s of user 2 must be from"),
        ({"local_ghz": [1, float("nan")]}, "local_ghz of user 2"),
        ({"power_w": [1, "high"]}, "power_w must be a list with a number"),
        ({"server_cost": [1, 2]}, "server_cost must be a finite number"),
        ({"segments": "ab"}, "a label for each user"),
        ({"current_price": -1}, "current_price must be at least 0"),
        (
            {"deadline_s": [1, 0.1]},
            r"(?s)User 2 cannot be served: to finish in 0.1 s.*their own deadlines to 0.135",
        ),
    ],
)
def test_bad_lists_name_their_cause(parameters, message):
    with pytest.raises(InputError, match=message):
        get_problem("mec", **PLACES | parameters)

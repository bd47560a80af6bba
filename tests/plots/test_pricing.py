import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.scoring import score
from bilevel_core.edge_pricing.sweep import Axis, Sweep
from bilevel_core.plots.pricing.market import (
    demand_figure,
    flattery_figure,
    single_price_figure,
    true_profit_figure,
    user_map,
)
from bilevel_core.plots.pricing.sweeps import DIFFERENCE, sweep_curves, sweep_heat_map
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from pages.views.pricing.price_list import price_writer

MARKET = {"distances_m": [200, 400], "data_kbit": [4, 8], "capacitance": 1e-27}


def finished_sweep(*axes):
    sweep = Sweep(build_scenario(**MARKET), axes)
    sweep.advance()
    return sweep


def test_the_map_and_the_demand_show_the_equilibrium():
    scenario = build_scenario(**MARKET)
    outcome = equilibrium(scenario).outcome
    users = user_map(scenario, outcome, "price", 0).data[2]
    assert np.hypot(users.x, users.y) == pytest.approx(MARKET["distances_m"])
    assert users.marker.color.tolist() == outcome.prices.tolist()
    *_, profits, star = demand_figure(scenario, outcome, 1).data
    assert (star.x[0], star.y[0]) == pytest.approx((outcome.prices[1], max(profits.y)))


def test_a_price_at_the_cap_does_not_flatten_the_maps_colours():
    scenario = build_scenario(distances_m=[200, 400, 300], data_kbit=[4, 8, 6], capacitance=1e-27)
    prices = equilibrium(scenario).outcome.prices.copy()
    prices[2] = scenario.market.max_price
    marker = user_map(scenario, scenario.outcome(prices), "price", 0).data[2].marker
    assert (marker.cmin, marker.cmax) == (prices[1], prices[0]) and "clipped" in marker.colorbar.title.text


def test_a_price_list_has_one_number_of_decimals():
    prices = [9.9, 20.0, 9.96, 1.234567]
    assert list(map(price_writer(prices), prices)) == ["9.90", "20.00", "9.96", "1.234567"]


def test_single_prices_that_overload_the_server_are_shaded():
    scenario = build_scenario(**MARKET, capacity_ghz=1)
    figure = single_price_figure(scenario, 15)
    assert figure.data[3].y[0] == pytest.approx(scenario.outcome(15).provider_profit)
    end = figure.layout.shapes[1].x1
    assert scenario.demand(end) <= 1 < scenario.demand(end - 1e-6)


def test_curves_shade_exactly_the_values_without_an_equilibrium():
    figure = sweep_curves(finished_sweep(Axis.over("max_ghz", 0.1, 0.7, 4)), "provider_profit")
    assert np.isnan(figure.data[0].y).tolist() == [True, True, False, False]
    band = figure.layout.shapes[0]
    assert (band.x0, band.x1) == pytest.approx((0, 0.4))


def test_the_heat_map_has_the_first_parameter_across():
    sweep = finished_sweep(Axis.over("max_ghz", 0.1, 4, 3), Axis.over("capacitance", 1e-27, 1e-26, 2))
    heat, unserved = sweep_heat_map(sweep, "provider_profit", DIFFERENCE).data
    per_user, uniform = (
        bl.get_problem("mec", **MARKET, max_ghz=4, uniform_price=one).optimum.F for one in (False, True)
    )
    assert heat.z[0][2] == pytest.approx(per_user - uniform)
    assert unserved.x.tolist() == [0.1, 0.1]


@pytest.mark.parametrize("variant", [{}, {"uniform_price": True}, {"capacity_ghz": 1}])
def test_a_solver_is_drawn_at_its_true_profit(variant):
    parameters = MARKET | variant
    run = RunSpec(
        ProblemSpec("mec", parameters), "bl-cma-es", budget=bl.Budget(lower=4000), check=False
    ).prepare()
    result, scenario = run.execute(), build_scenario(**parameters)
    scores, truth = {"bl-cma-es": score(scenario, run.trace)}, scenario.outcome(result.x)
    assert true_profit_figure(scores, equilibrium(scenario)).data[0].y[-1] == pytest.approx(
        truth.provider_profit
    )
    assert flattery_figure(scores).data[0].y[-1] == pytest.approx(result.F - truth.provider_profit)
    assert scores["bl-cma-es"].within_capacity[-1] == truth.within_capacity

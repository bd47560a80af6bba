"""The market as a bilevel problem (eq. 30 of the GO paper). Solvers see none of the closed forms."""

from typing import Any

import numpy as np

from bilevel_core.arrays import Array
from bilevel_core.edge_pricing.exact import equilibrium
from bilevel_core.edge_pricing.scenario import Pricing, Scenario, build_scenario
from bilevel_core.problem import About, Level, Optimum, Problem
from bilevel_core.problems.terms import dot, total

SOURCE = "Huang and Wang, A framework for scalable bilevel optimization, section IV"


def mec(**parameters: Any) -> Problem:
    """x holds a price per user, per segment or for all; y the offloaded shares, then the purchases."""
    scenario = build_scenario(**parameters)
    market, work, upload_s = scenario.market, scenario.work, scenario.upload_s
    count, deadline, capacity = len(work), scenario.deadline_s, market.capacity_ghz
    shares, purchases = np.s_[..., :count], np.s_[..., count:]
    server_costs = market.server_cost * work
    all_local = float(scenario.user_profits(0.0, np.zeros(count), np.zeros(count)).sum())
    beyond_device = work - deadline * scenario.local_ghz

    def payments(x: Array, y: Array) -> Array:
        if market.uniform_price:
            return x[..., 0] * total(y[purchases])
        return dot(x[..., scenario.groups] if scenario.users.segments else x, y[purchases])

    def deadlines(x: Array, y: Array) -> Array:
        """Eq. 24 and 25, multiplied out so that nothing is divided by a purchase of zero."""
        offloaded = y[shares] * work
        on_server = offloaded - y[purchases] * (deadline - upload_s * y[shares])
        return np.concatenate((on_server, beyond_device - offloaded), axis=-1)

    numbers = range(1, count + 1)
    price_names = ["v"] if market.uniform_price else [f"v{i}" for i in numbers[: len(scenario.first_users)]]
    return Problem(
        upper=Level(
            lambda x, y: payments(x, y) - dot(y[shares], server_costs),
            [(market.min_price, market.max_price)] * len(price_names),
            inequalities=None if capacity is None else lambda x, y: total(y[purchases])[..., None] - capacity,
            maximize=True,
            names=price_names,
        ),
        lower=Level(
            lambda x, y: all_local + (dot(y[shares], scenario.saving) - payments(x, y)),
            [(0, 1)] * count + [(0, most) for most in scenario.max_ghz],
            inequalities=deadlines,
            maximize=True,
            names=[f"{symbol}{i}" for symbol in "or" for i in numbers],
        ),
        name="mec",
        optimum=(optimum := _optimum(scenario)),
        vectorized=True,
        about=_about(scenario, optimum),
    )


def _optimum(scenario: Scenario) -> Optimum | None:
    best = equilibrium(scenario)
    if not best.exact:
        return None
    outcome = best.outcome
    return Optimum(
        x=outcome.prices[scenario.first_users],
        y=np.concatenate((outcome.shares, outcome.purchases_ghz)),
        F=outcome.provider_profit,
        f=outcome.users_profit,
    )


def _about(scenario: Scenario, optimum: Optimum | None) -> About:
    market = scenario.market
    v = {Pricing.UNIFORM: "v", Pricing.SEGMENTS: "v_{s(i)}", Pricing.PER_USER: "v_i"}[scenario.pricing]
    capacity = (
        () if market.capacity_ghz is None else (rf"\text{{leader: }} \sum_i r_i \le {market.capacity_ghz:g}",)
    )
    return About(
        description=(
            "A provider prices server time and users choose how much to offload; demand can collapse "
            "within a sliver of price."
        ),
        latex=(
            rf"\max_v\; F = \sum_i ({v} r_i - v_E\, o_i W_i)",
            rf"\max_{{o, r}}\; f = \sum_i [\theta - {v} r_i - v_L (p\, a_i o_i + e (1 - o_i) W_i)]",
            *capacity,
            r"\text{follower: } o_i W_i \le r_i (T - a_i o_i), \quad (1 - o_i) W_i \le T r_L",
            r"v \text{ price, } o \text{ offloaded share, } r \text{ speed bought, }"
            r" W \text{ work, } a \text{ upload time}",
        ),
        source=SOURCE,
        note="" if optimum else "The capacity ties so many users together that no optimum has been proved.",
    )

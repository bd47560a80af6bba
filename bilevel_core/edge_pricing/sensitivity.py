"""How the equilibrium moves when one parameter of the market is a tenth lower or higher."""

from dataclasses import dataclass, replace

import numpy as np

from bilevel_core.edge_pricing.exact import BRIEF_EFFORT, equilibrium
from bilevel_core.edge_pricing.parameters import PARAMETERS, Parameter
from bilevel_core.edge_pricing.scenario import Scenario
from bilevel_core.errors import InputError

STEP = 0.1
# The reward changes no decision, and a tenth of a level in decibels means nothing.
_LEFT_OUT = ("reward", "noise_dbm_hz")


@dataclass(frozen=True)
class Effect:
    """Each pair is for the lower and the higher value, with NaN where there is no equilibrium."""

    parameter: Parameter
    span: tuple[float, float]
    """The least and the largest value among the users. Every user's is changed."""
    mean_prices: tuple[float, float]
    provider_profits: tuple[float, float]


def effects(scenario: Scenario) -> list[Effect]:
    """Of every parameter that is set and not zero, on the present users. The largest on profit is first."""
    found = []
    for name, parameter in PARAMETERS.items():
        if parameter.group == "Users" or name in _LEFT_OUT or getattr(scenario.market, name) is None:
            continue
        if (values := scenario.values(name)).any():
            lower, higher = (_solved(scenario, name, factor) for factor in (1 - STEP, 1 + STEP))
            span = float(values.min()), float(values.max())
            found.append(Effect(parameter, span, (lower[0], higher[0]), (lower[1], higher[1])))
    profit = equilibrium(scenario, BRIEF_EFFORT).outcome.provider_profit
    return sorted(found, key=lambda effect: -largest_change(effect.provider_profits, profit))


def largest_change(values: tuple[float, float], present: float) -> float:
    return float(np.nan_to_num(np.abs(np.subtract(values, present))).max())


def _solved(scenario: Scenario, name: str, factor: float) -> tuple[float, float]:
    own = {key: factor * each if key == name else each for key, each in scenario.users.own.items()}
    try:
        market = replace(scenario.market, **{name: factor * getattr(scenario.market, name)})
        changed = Scenario(market, replace(scenario.users, own=own))
        changed.require_servable()
    except InputError:
        return np.nan, np.nan
    outcome = equilibrium(changed, BRIEF_EFFORT).outcome
    return outcome.mean_price, outcome.provider_profit

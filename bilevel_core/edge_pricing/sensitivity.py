"""How the equilibrium moves when one parameter of the market is a tenth lower or higher."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.edge_pricing.exact import equilibrium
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
    value: float
    mean_prices: tuple[float, float]
    provider_profits: tuple[float, float]


def effects(scenario: Scenario) -> list[Effect]:
    """Of every parameter that is set and not zero, on the present users. The largest on profit is first."""
    found = []
    for name, parameter in PARAMETERS.items():
        value = getattr(scenario.market, name)
        if value and parameter.group != "Users" and name not in _LEFT_OUT:
            lower, higher = (_solved(scenario, name, value * factor) for factor in (1 - STEP, 1 + STEP))
            found.append(Effect(parameter, value, (lower[0], higher[0]), (lower[1], higher[1])))
    profit = equilibrium(scenario).outcome.provider_profit
    return sorted(found, key=lambda effect: -largest_change(effect.provider_profits, profit))


def largest_change(values: tuple[float, float], present: float) -> float:
    return float(np.nan_to_num(np.abs(np.subtract(values, present))).max())


def _solved(scenario: Scenario, name: str, value: float) -> tuple[float, float]:
    try:
        changed = scenario.changed(**{name: value})
        changed.require_servable()
    except InputError:
        return np.nan, np.nan
    outcome = equilibrium(changed).outcome
    return outcome.mean_price, outcome.provider_profit

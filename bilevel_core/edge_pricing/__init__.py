"""Pricing in mobile edge computing: the model, its exact solution and its tables of users."""

from bilevel_core.edge_pricing.exact import equilibrium
from bilevel_core.edge_pricing.parameters import PRESETS
from bilevel_core.edge_pricing.scenario import build_scenario
from bilevel_core.edge_pricing.user_table import users_from_file

__all__ = ["PRESETS", "build_scenario", "equilibrium", "users_from_file"]

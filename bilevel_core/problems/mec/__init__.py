"""Pricing in mobile edge computing: the model, its exact solution and its tables of users."""

from bilevel_core.problems.mec.exact import equilibrium
from bilevel_core.problems.mec.parameters import PRESETS
from bilevel_core.problems.mec.scenario import build_scenario
from bilevel_core.problems.mec.table import users_from_file

__all__ = ["PRESETS", "build_scenario", "equilibrium", "users_from_file"]

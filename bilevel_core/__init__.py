"""Bilevel Lab: solve black-box bilevel problems and check the answers.

The names below are the public surface. Submodules are internal, except for what the manual's examples import.
"""

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.algorithms.registry import algorithm_names
from bilevel_core.errors import InputError
from bilevel_core.follower_check import Check, Verdict, check
from bilevel_core.grouping.finding import find_groups
from bilevel_core.problem import Level, Optimum, Problem
from bilevel_core.problems import get_problem, problem_names
from bilevel_core.problems.files import load_problem
from bilevel_core.problems.files.mps import write_mps
from bilevel_core.result import Optimality, Result
from bilevel_core.solving import solve
from bilevel_core.stopping import Budget, StopReason

__all__ = [
    "Algorithm",
    "Budget",
    "Check",
    "Feature",
    "InputError",
    "Level",
    "Optimality",
    "Optimum",
    "Problem",
    "Result",
    "StopReason",
    "Verdict",
    "algorithm_names",
    "check",
    "find_groups",
    "get_problem",
    "load_problem",
    "problem_names",
    "solve",
    "write_mps",
]

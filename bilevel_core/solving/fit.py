"""Whether an algorithm can take a problem."""

from typing import Any

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.algorithms.registry import algorithms_taking
from bilevel_core.errors import InputError
from bilevel_core.problem import Problem


def require_fit(problem: Problem, algorithm: Algorithm[Any]) -> None:
    """Refuse a problem that has what the algorithm cannot take."""
    levels = problem.upper, problem.lower
    has = {
        Feature.INTEGERS: any(level.integrality.any() for level in levels),
        Feature.PESSIMISTIC_TIES: problem.ties == "pessimistic",
        Feature.SEVERAL_FOLLOWERS: problem.is_game,
        Feature.EQUALITIES: any(level.equalities is not None for level in levels),
    }
    for feature, found in has.items():
        if found and feature not in algorithm.takes:
            raise InputError(
                f"{algorithm.name} does not take {feature}, which this problem has. "
                f"These do: {', '.join(algorithms_taking(feature))}."
            )

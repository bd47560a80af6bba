"""The built-in problems."""

from bilevel_core.problem import Problem
from bilevel_core.problems.catalog import CATALOG, catalog_entry

__all__ = ["get_problem", "problem_names"]


def get_problem(name: str, /, **parameters: object) -> Problem:
    """A built-in problem. SMD and PMM problems take `n_upper` and `n_lower`, by default 2 and 3.

    >>> get_problem("smd1", n_upper=10, n_lower=10)
    <Problem 'smd1': 10 upper and 10 lower variables>
    >>> get_problem("tp1").optimum.F
    225.0
    """
    return catalog_entry(name).build(parameters)


def problem_names() -> list[str]:
    """Every name that `get_problem` takes.

    >>> problem_names()[:3]
    ['smd1', 'smd2', 'smd3']
    """
    return list(CATALOG)

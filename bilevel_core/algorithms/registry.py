"""Every algorithm by name. A module is imported when its algorithm is first asked for."""

from functools import cache
from importlib import import_module
from typing import Any

from bilevel_core.algorithms.base import Algorithm
from bilevel_core.errors import unknown_name

DEFAULT_ALGORITHM = "drc-cma-es"

# name: "module under bilevel_core.algorithms:attribute"
_ALGORITHMS = {
    "bl-cma-es": "cma_family.bl:ALGORITHM",
    "tlea-cma-es": "cma_family.tlea:ALGORITHM",
    "drc-cma-es": "cma_family.drc:ALGORITHM",
}


def algorithm_names() -> list[str]:
    """The names that `solve` takes.

    >>> "drc-cma-es" in algorithm_names()
    True
    """
    return list(_ALGORITHMS)


def get_algorithm(name: str) -> Algorithm[Any]:
    if name not in algorithm_names():
        raise unknown_name("algorithm", name, algorithm_names())
    return _load(name)


@cache
def _load(name: str) -> Algorithm[Any]:
    module, attribute = _ALGORITHMS[name].split(":")
    algorithm: Algorithm[Any] = getattr(import_module(f"{__package__}.{module}"), attribute)
    return algorithm

"""Every algorithm by name. A module is imported when its algorithm is first asked for."""

from functools import cache
from importlib import import_module
from typing import Any

from bilevel_core.algorithms.base import Algorithm
from bilevel_core.errors import unknown_name

DEFAULT_ALGORITHM = "auto"

# name: "module under bilevel_core.algorithms:attribute"
_ALGORITHMS = {
    "auto": "auto:ALGORITHM",
    "bl-cma-es": "cma_family.bl:ALGORITHM",
    "tlea-cma-es": "cma_family.tlea:ALGORITHM",
    "drc-cma-es": "cma_family.drc:ALGORITHM",
    "nblea": "nblea:ALGORITHM",
    "bide": "bide:ALGORITHM",
    "blma": "blma:ALGORITHM",
    "nested-sqp": "bleaq:NESTED_SQP",
    "bleaq": "bleaq:BLEAQ",
    "bleaq2": "bleaq:BLEAQ2",
    "tcea": "tcea:ALGORITHM",
    "qbca2": "qbca2:ALGORITHM",
    "bobp": "bobp:ALGORITHM",
}
GO_PREFIX = "go-"


def algorithm_names() -> list[str]:
    """The names that `solve` takes.

    >>> "drc-cma-es" in algorithm_names()
    True
    """
    return [*_ALGORITHMS, *(GO_PREFIX + name for name in _ALGORITHMS if name != "auto")]


def get_algorithm(name: str) -> Algorithm[Any]:
    if name not in algorithm_names():
        raise unknown_name("algorithm", name, algorithm_names())
    return _load(name)


def algorithm_label(name: str) -> str:
    """The name as the papers print it."""
    return get_algorithm(name).label


@cache
def _load(name: str) -> Algorithm[Any]:
    inner = name.removeprefix(GO_PREFIX)
    algorithm: Algorithm[Any] = (
        _attribute(_ALGORITHMS[name]) if inner == name else _attribute("go:grouped")(_load(inner))
    )
    return algorithm


def _attribute(location: str) -> Any:
    module, attribute = location.split(":")
    return getattr(import_module(f"{__package__}.{module}"), attribute)

"""What a formula can hold: the kinds of node, and the allow-list of functions and constants."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Literal, TypeAlias

import numpy as np


@dataclass(frozen=True, slots=True)
class Number:
    at: int
    """Where the node stands in the formula's text."""
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    at: int
    name: str


@dataclass(frozen=True, slots=True)
class Sum:
    """Terms with their signs. A long sum is one flat node, so length costs no depth."""

    at: int
    terms: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True, slots=True)
class Product:
    """Factors, each after "*" or "/", taken from left to right."""

    at: int
    factors: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True, slots=True)
class Power:
    at: int
    base: "Node"
    exponent: "Node"


@dataclass(frozen=True, slots=True)
class Call:
    at: int
    function: str
    arguments: tuple["Node", ...]


Node: TypeAlias = Number | Name | Sum | Product | Power | Call


@dataclass(frozen=True, slots=True)
class Chain:
    """Sides with a comparison between each two, such as 0 <= y <= x."""

    sides: tuple[Node, ...]
    comparisons: tuple[str, ...]
    """Each is "<=", ">=" or "=="."""


Sense: TypeAlias = Literal["minimize", "maximize"]


@dataclass(frozen=True)
class Function:
    apply: Callable[..., Any]
    fewest: int = 1
    most: float = 1
    """How many arguments it takes."""


def _logarithm(value: Any, base: Any = None) -> Any:
    return np.log(value) if base is None else np.log(value) / np.log(base)


def _pairwise(function: np.ufunc, *values: Any) -> Any:
    return reduce(function, values)


FUNCTIONS = {
    "abs": Function(np.abs),
    "sqrt": Function(np.sqrt),
    "cbrt": Function(np.cbrt),
    "exp": Function(np.exp),
    "ln": Function(np.log),
    "log": Function(_logarithm, 1, 2),
    "log2": Function(np.log2),
    "log10": Function(np.log10),
    "sin": Function(np.sin),
    "cos": Function(np.cos),
    "tan": Function(np.tan),
    "asin": Function(np.arcsin),
    "acos": Function(np.arccos),
    "atan": Function(np.arctan),
    "atan2": Function(np.arctan2, 2, 2),
    "sinh": Function(np.sinh),
    "cosh": Function(np.cosh),
    "tanh": Function(np.tanh),
    "sign": Function(np.sign),
    "floor": Function(np.floor),
    "ceil": Function(np.ceil),
    "hypot": Function(np.hypot, 2, 2),
    "pow": Function(np.power, 2, 2),
    "min": Function(partial(_pairwise, np.minimum), 2, math.inf),
    "max": Function(partial(_pairwise, np.maximum), 2, math.inf),
}
FUNCTIONS |= {f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan")}

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
"""A variable or parameter of the same name takes their place."""

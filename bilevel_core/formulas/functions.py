"""The functions and constants that a formula can name."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Function:
    apply: Callable[..., Any]
    fewest: int = 1
    most: float = 1
    """How many arguments it takes."""


def _logarithm(value: Any, base: Any = None) -> Any:
    return np.log(value) if base is None else np.log(value) / np.log(base)


def _rounded(value: Any, digits: Any = 0) -> Any:
    """Halves go away from zero, as in a spreadsheet."""
    unit = np.power(10.0, digits)
    return np.copysign(np.floor(np.abs(value) * unit + 0.5), value) / unit + 0.0


def _pairwise(function: np.ufunc, *values: Any) -> Any:
    return reduce(function, values)


FUNCTIONS = {  # a formula can call these and nothing else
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
    "round": Function(_rounded, 1, 2),
    "hypot": Function(np.hypot, 2, 2),
    "pow": Function(np.power, 2, 2),
    "min": Function(partial(_pairwise, np.minimum), 2, math.inf),
    "max": Function(partial(_pairwise, np.maximum), 2, math.inf),
}
FUNCTIONS |= {f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan")}

REDUCTIONS: dict[str, np.ufunc] = {"sum": np.add, "prod": np.multiply, "min": np.minimum, "max": np.maximum}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
"""A variable or parameter of the same name takes their place."""

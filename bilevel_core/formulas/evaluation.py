"""Turns trees into vectorised functions of (x, y): a flat list of NumPy operations on registers."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.tree import Call, Name, Node, Number, Power, Product, Sum

Operand: TypeAlias = int | np.float64
"""A register, or the value of a part without variables, which is worked out once."""

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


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
    "hypot": Function(np.hypot, 2, 2),
    "pow": Function(np.power, 2, 2),
    "min": Function(partial(_pairwise, np.minimum), 2, math.inf),
    "max": Function(partial(_pairwise, np.maximum), 2, math.inf),
}
FUNCTIONS |= {f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan")}

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
"""A variable or parameter of the same name takes their place."""


@dataclass(frozen=True)
class Scope:
    """What names stand for: a variable's level (0 or 1) and index there, and a parameter's value."""

    variables: Mapping[str, tuple[int, int]]
    parameters: Mapping[str, float]


class Formulas:
    """A function that gives a row per point, with an entry per tree; or, unless `rows`, one tree's value."""

    def __init__(self, scope: Scope, *, rows: bool = False) -> None:
        self.trees: list[Node] = []
        self._scope, self._rows = scope, rows
        # The registers before a call. NumPy is quickest with scalars for a point and 0-d arrays for a batch.
        self._point_registers: list[Any] = []
        self._batch_registers: list[Any] = []
        self._inputs: dict[tuple[int, int], int] = {}
        self._steps: list[tuple[int, Callable[..., Any], Callable[[list[Any]], Any]]] = []
        self._outputs: list[int] = []
        # An intermediate result is read once and its register reused, so length costs no memory.
        self._unread: set[int] = set()
        self._free: list[int] = []

    @np.errstate(all="ignore")
    def add(self, tree: Node) -> float | None:
        """Compile one more tree, and return its value if it has no variable.

        Raises `FormulaError` at a constant part that is no finite number, such as 1/0 or 9^9^9^9.
        """
        result = self._compile(tree)
        self.trees.append(tree)
        self._outputs.append(self._register_of(result))
        return None if isinstance(result, int) else float(result)

    @np.errstate(all="ignore")
    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        leader, follower = np.array(x, float, copy=None, ndmin=1), np.array(y, float, copy=None, ndmin=1)
        points = max(leader.shape[-2::-1], follower.shape[-2::-1])  # one point goes with any batch
        if points in ((), (1,)):
            registers, levels = self._point_registers.copy(), (leader.ravel(), follower.ravel())
        else:
            registers, levels = self._batch_registers.copy(), (leader.T, follower.T)
        for (level, index), register in self._inputs.items():
            registers[register] = levels[level][index]
        for register, function, arguments in self._steps:
            registers[register] = function(*arguments(registers))
        if not self._rows and self._steps and (value := registers[self._outputs[0]]).shape == points:
            return value.T  # newly computed, so it needs no copy
        values = np.empty((len(self._outputs), *points))
        for row, register in enumerate(self._outputs):
            values[row] = registers[register]
        return values.T if self._rows else values[0].T

    def _compile(self, node: Node) -> Operand:
        result: Operand
        match node:
            case Number():
                result = np.float64(node.value)
            case Name():
                result = self._lookup(node.name)
            case Sum(terms=parts) | Product(factors=parts):
                result = self._left_to_right(parts)
            case Power(exponent=Number(value=2)):
                result = self._apply(operator.mul, *[self._compile(node.base)] * 2)
            case Power():
                result = self._apply(np.power, self._compile(node.base), self._compile(node.exponent))
            case Call():
                result = self._apply(FUNCTIONS[node.function].apply, *map(self._compile, node.arguments))
        if not isinstance(result, int) and not np.isfinite(result):
            fault = "has no real value" if np.isnan(result) else "is infinite, or too large (above 1e308)"
            raise FormulaError(f"This part {fault}. Check its numbers and parameters.", node.at)
        return result

    def _lookup(self, name: str) -> Operand:
        if (variable := self._scope.variables.get(name)) is None:
            return np.float64(self._scope.parameters.get(name, CONSTANTS.get(name)))
        if variable not in self._inputs:
            self._inputs[variable] = self._new_register()
        return self._inputs[variable]

    def _left_to_right(self, parts: Sequence[tuple[str, Node]]) -> Operand:
        total = self._compile(parts[0][1])
        if parts[0][0] == "-":
            total = self._apply(operator.neg, total)
        for symbol, node in parts[1:]:
            part = self._compile(node)
            is_zero = not isinstance(part, int) and part == 0
            if is_zero and symbol == "/":
                raise FormulaError("This divides by zero. Check its numbers and parameters.", node.at)
            if not (is_zero and symbol == "-"):  # as in every constraint that ends in <= 0
                total = self._apply(_OPERATORS[symbol], total, part)
        return total

    def _apply(self, function: Callable[..., Any], *operands: Operand) -> Operand:
        if not any(isinstance(operand, int) for operand in operands):
            return np.float64(function(*operands))
        first, *rest = sources = [self._register_of(operand) for operand in operands]
        self._free += self._unread.intersection(sources)
        self._unread.difference_update(sources)
        target = self._free.pop() if self._free else self._new_register()
        self._unread.add(target)
        arguments = operator.itemgetter(*sources) if rest else operator.itemgetter(slice(first, first + 1))
        self._steps.append((target, function, arguments))
        return target

    def _register_of(self, operand: Operand) -> int:
        return operand if isinstance(operand, int) else self._new_register(operand)

    def _new_register(self, value: float = np.nan) -> int:
        self._point_registers.append(value)
        self._batch_registers.append(np.array(value))
        return len(self._point_registers) - 1

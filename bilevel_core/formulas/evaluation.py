"""Turns trees into vectorised functions of (x, y), built from closures over NumPy."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bilevel_core.arrays import Array
from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.tree import (
    CONSTANTS,
    FUNCTIONS,
    Call,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
)

Varying: TypeAlias = Callable[[Array, Array], Any]
"""Takes x and y with one row per *variable*."""
Term: TypeAlias = np.float64 | Varying
"""A part without variables is worked out once."""

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@dataclass(frozen=True)
class Scope:
    """What names stand for: each variable's index at its level, and each parameter's value."""

    upper: Mapping[str, int]
    lower: Mapping[str, int]
    parameters: Mapping[str, float]


class Formulas:
    """One tree as a function that gives a number per point, or a list of trees as one that gives a row."""

    def __init__(self, trees: Node | list[Node], scope: Scope) -> None:
        self._given, self._scope = trees, scope
        self.trees = trees if isinstance(trees, list) else [trees]
        self._functions = [_varying(compile_tree(tree, scope)) for tree in self.trees]

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        leader, follower = np.array(x, float, copy=None, ndmin=1), np.array(y, float, copy=None, ndmin=1)
        points = leader.shape[:-1] if leader.ndim >= follower.ndim else follower.shape[:-1]
        leader, follower = leader.T, follower.T
        values = np.empty((len(self._functions), *points[::-1]))
        with np.errstate(all="ignore"):
            for row, function in enumerate(self._functions):
                values[row] = function(leader, follower)
        return values.T if isinstance(self._given, list) else values[0].T

    def __reduce__(self) -> tuple[Any, ...]:
        """Closures cannot be pickled, but the trees behind them can."""
        return Formulas, (self._given, self._scope)


def compile_tree(tree: Node, scope: Scope) -> Term:
    """Raises `FormulaError` at a constant part that is no finite number, such as 1/0 or 9^9^9^9."""
    with np.errstate(all="ignore"):
        return _compile(tree, scope)


def _compile(node: Node, scope: Scope) -> Term:
    term: Term
    match node:
        case Number():
            term = np.float64(node.value)
        case Name():
            term = _lookup(node.name, scope)
        case Sum():
            term = _in_turn(node.terms, scope)
        case Product():
            term = _in_turn(node.factors, scope)
        case Power():
            term = _applied(operator.pow, [_compile(node.base, scope), _compile(node.exponent, scope)])
        case Call():
            term = _applied(
                FUNCTIONS[node.function].apply, [_compile(part, scope) for part in node.arguments]
            )
    if not callable(term) and not np.isfinite(term):
        fault = "has no real value" if np.isnan(term) else "is infinite, or too large (above 1e308)"
        raise FormulaError(f"This part {fault}. Check its numbers and parameters.", node.at)
    return term


def _lookup(name: str, scope: Scope) -> Term:
    if name in scope.upper:
        column = scope.upper[name]
        return lambda x, y: x[column]
    if name in scope.lower:
        column = scope.lower[name]
        return lambda x, y: y[column]
    return np.float64(scope.parameters[name] if name in scope.parameters else CONSTANTS[name])


def _in_turn(parts: Sequence[tuple[str, Node]], scope: Scope) -> Term:
    """A sum or product, from left to right in a loop."""
    first = _compile(parts[0][1], scope)
    if parts[0][0] == "-":
        first = _applied(operator.neg, [first])
    steps: list[tuple[Callable[[Any, Any], Any], Varying]] = []
    for symbol, node in parts[1:]:
        term = _compile(node, scope)
        if symbol == "/" and not callable(term) and term == 0:
            raise FormulaError("This divides by zero. Check its numbers and parameters.", node.at)
        if steps or callable(first) or callable(term):
            steps.append((_OPERATORS[symbol], _varying(term)))
        else:
            first = _OPERATORS[symbol](first, term)
    if not steps:
        return first
    start = _varying(first)

    def in_turn(x: Array, y: Array) -> Any:
        total = start(x, y)
        for combine, part in steps:
            total = combine(total, part(x, y))
        return total

    return in_turn


def _applied(function: Callable[..., Any], arguments: list[Term]) -> Term:
    if not any(map(callable, arguments)):
        return np.float64(function(*arguments))
    parts = [_varying(argument) for argument in arguments]
    return lambda x, y: function(*[part(x, y) for part in parts])


def _varying(term: Term) -> Varying:
    return term if callable(term) else lambda x, y: term

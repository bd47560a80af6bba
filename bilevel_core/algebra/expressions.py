"""Polynomials in variables and atoms. An atom is a function of further expressions."""

import hashlib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

Monomial: TypeAlias = tuple[int, ...]
"""Variables and atoms, sorted, each as often as its power."""

KINKED = ("max", "floor")
_CANCELLED = 8 * np.finfo(float).eps  # of a coefficient: a sum that leaves less is taken for zero
_MOST_PRODUCTS = 40_000  # a product of sums with more terms is not multiplied out
_HIGHEST_POWER = 16  # that is written as a repeated factor
_VALUE_OF: dict[str, Any] = {"exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "floor": np.floor}


class Atom(int):
    """exp, log, sin, cos, floor, max, pow, or "group" for a sum that is kept as one factor.

    Its number is a digest of what it holds, so that it sorts, compares and hashes as a variable does.
    """

    function: str
    arguments: tuple["Expression", ...]
    exponent: float

    def __new__(cls, function: str, arguments: tuple["Expression", ...], exponent: float = 1.0) -> "Atom":
        content = repr((function, [sorted(argument.terms.items()) for argument in arguments], exponent))
        digest = hashlib.blake2b(content.encode(), digest_size=16).digest()
        atom = super().__new__(cls, int.from_bytes(b"\1" + digest))
        atom.function, atom.arguments, atom.exponent = function, arguments, exponent
        return atom

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset().union(*(argument.variables for argument in self.arguments))

    def of(self, *arguments: "Expression") -> "Expression":
        """The same function of other arguments."""
        return (
            power(arguments[0], self.exponent) if self.function == "pow" else call(self.function, *arguments)
        )

    def apply(self, values: Sequence[float]) -> float:
        if self.function in ("max", "group"):
            return max(values)
        with np.errstate(all="ignore"):
            is_power = self.function == "pow"
            return float(
                np.power(values[0], self.exponent) if is_power else _VALUE_OF[self.function](values[0])
            )


class Expression:
    """Coefficients by monomial. None is zero, and an expression is never changed."""

    def __init__(self, terms: dict[Monomial, float]) -> None:
        self.terms = terms

    @property
    def constant(self) -> float:
        return self.terms.get((), 0.0)

    @property
    def is_constant(self) -> bool:
        return not any(self.terms)

    @cached_property
    def is_linear(self) -> bool:
        return all(not each or (len(each) == 1 and type(each[0]) is int) for each in self.terms)

    @cached_property
    def variables(self) -> frozenset[int]:
        return variables_of({factor for monomial in self.terms for factor in monomial})

    @cached_property
    def atoms(self) -> tuple[Atom, ...]:
        """All of them, each before those inside it."""
        own = dict.fromkeys(factor for each in self.terms for factor in each if isinstance(factor, Atom))
        nested = [inner for atom in own for argument in atom.arguments for inner in argument.atoms]
        return tuple(reversed(dict.fromkeys(reversed([*own, *nested]))))

    def degree(self, within: Collection[int]) -> float:
        """As a polynomial in these variables; infinite if it is none."""

        def degree_of(factor: int) -> float:
            if not isinstance(factor, Atom):
                return factor in within
            if factor.variables.isdisjoint(within):
                return 0
            return factor.arguments[0].degree(within) if factor.function == "group" else math.inf

        return max((sum(map(degree_of, monomial)) for monomial in self.terms), default=0)

    def at(self, point: Sequence[float]) -> float:
        """Quickest with a list. NaN where it is undefined."""
        value = 0.0
        for monomial, term in self.terms.items():
            for factor in monomial:
                if isinstance(factor, Atom):
                    term *= factor.apply([argument.at(point) for argument in factor.arguments])
                else:
                    term *= point[factor]
            value += term
        return value

    def substituted(self, new: Mapping[int, "Expression"]) -> "Expression":
        """With variables or atoms replaced."""
        if self.variables.isdisjoint(new) and not any(atom in new for atom in self.atoms):
            return self
        if self.is_linear:
            return _collected(
                (monomial, weight * inner)
                for each, weight in self.terms.items()
                for monomial, inner in (
                    new[each[0]].terms.items() if each and each[0] in new else ((each, 1.0),)
                )
            )
        known: dict[int, Expression] = {}

        def replaced(factor: int) -> Expression:
            if factor in new:
                return new[factor]
            if not isinstance(factor, Atom):
                return symbol(factor)
            if factor not in known:
                known[factor] = factor.of(*(argument.substituted(new) for argument in factor.arguments))
            return known[factor]

        return total(
            product([number(weight), *(power(replaced(f), each.count(f)) for f in dict.fromkeys(each))])
            for each, weight in self.terms.items()
        )

    def __add__(self, other: "Expression | float") -> "Expression":
        return total((self, _expression(other)))

    def __sub__(self, other: "Expression | float") -> "Expression":
        return total((self, -_expression(other)))

    def __neg__(self) -> "Expression":
        return self * -1.0

    def __mul__(self, other: "Expression | float") -> "Expression":
        left, right = self, _expression(other)
        if right.is_constant or left.is_constant:
            scaled, factor = (left, right.constant) if right.is_constant else (right, left.constant)
            return Expression({each: w * factor for each, w in scaled.terms.items()} if factor else {})
        sizes = len(left.terms), len(right.terms)
        if min(sizes) > 1 and not (left.is_linear and right.is_linear and math.prod(sizes) <= _MOST_PRODUCTS):
            left, right = _grouped(left), _grouped(right)
        return _collected(
            (tuple(sorted(first + second)), a * b)
            for first, a in left.terms.items()
            for second, b in right.terms.items()
        )


def number(value: float) -> Expression:
    return Expression({(): float(value)} if value else {})


def symbol(factor: int) -> Expression:
    """A variable, by its number, or an atom."""
    return Expression({(factor,): 1.0})


def variables_of(factors: Iterable[int]) -> frozenset[int]:
    found: set[int] = set()
    for factor in factors:
        found |= factor.variables if isinstance(factor, Atom) else {factor}
    return frozenset(found)


def total(parts: Iterable[Expression]) -> Expression:
    return _collected(term for part in parts for term in part.terms.items())


def product(factors: Iterable[Expression]) -> Expression:
    result = number(1)
    for factor in factors:
        result *= factor
    return result


def power(base: Expression, exponent: float) -> Expression:
    """Other powers than small whole ones stay atoms, so that sqrt(y)^2 keeps its domain."""
    if exponent == 1:
        return base
    if exponent == 2:
        return base * base
    if float(exponent).is_integer() and 0 <= exponent <= _HIGHEST_POWER:
        return product([_grouped(base)] * int(exponent))
    atom = Atom("pow", (base,), float(exponent))
    return number(atom.apply([base.constant])) if base.is_constant else symbol(atom)


def call(function: str, *arguments: Expression) -> Expression:
    if function == "group" or (function == "max" and len(arguments) == 1):
        return arguments[0]
    atom = Atom(function, arguments)
    if all(argument.is_constant for argument in arguments):
        return number(atom.apply([argument.constant for argument in arguments]))
    return symbol(atom)


def _expression(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else number(value)


def _grouped(expression: Expression) -> Expression:
    return symbol(Atom("group", (expression,))) if len(expression.terms) > 1 else expression


def _collected(terms: Iterable[tuple[Monomial, float]]) -> Expression:
    sums: dict[Monomial, float] = {}
    for monomial, weight in terms:
        if monomial not in sums:
            sums[monomial] = weight
        elif abs(together := sums[monomial] + weight) <= _CANCELLED * abs(weight):
            del sums[monomial]
        else:
            sums[monomial] = together
    return Expression(sums)

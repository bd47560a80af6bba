"""Derivatives of expressions, and bounds on their values."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import TypeAlias

from bilevel_core.algebra.expressions import Atom, Expression, call, number, power, symbol, total

Interval: TypeAlias = tuple[float, float]


def gradient(expression: Expression, within: Collection[int]) -> dict[int, Expression]:
    """The derivatives that are not zero. None of these variables may stand in a max or a floor."""
    parts: dict[int, list[Expression]] = defaultdict(list)
    for monomial, weight in expression.terms.items():
        for factor in dict.fromkeys(monomial):
            if factor.variables.isdisjoint(within) if isinstance(factor, Atom) else factor not in within:
                continue
            at = monomial.index(factor)
            rest = Expression({monomial[:at] + monomial[at + 1 :]: weight * monomial.count(factor)})
            if not isinstance(factor, Atom):
                parts[factor].append(rest)
                continue
            for variable, inner in gradient(factor.arguments[0], within).items():
                parts[variable].append(rest * _outer_slope(factor) * inner)
    return {variable: slope for variable, terms in parts.items() if (slope := total(terms)).terms}


def interval(expression: Expression, bounds: Sequence[Interval]) -> Interval:
    """A range that holds all its values in the box. It may be wider than they are."""
    low = high = 0.0
    for monomial, weight in expression.terms.items():
        term = weight, weight
        for factor in dict.fromkeys(monomial):
            ends = _atom_interval(factor, bounds) if isinstance(factor, Atom) else bounds[factor]
            ends = _raised(ends, monomial.count(factor))
            corners = [a * b if a and b else 0.0 for a in term for b in ends]
            term = min(corners), max(corners)
        low, high = low + term[0], high + term[1]
    return -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high


def _outer_slope(atom: Atom) -> Expression:
    (inner,) = atom.arguments
    match atom.function:
        case "group":
            return number(1)
        case "exp":
            return symbol(atom)
        case "log":
            return power(inner, -1)
        case "sin":
            return call("cos", inner)
        case "cos":
            return -call("sin", inner)
        case "pow":
            return power(inner, atom.exponent - 1) * atom.exponent
    raise ValueError(f"{atom.function} has no derivative")


def _atom_interval(atom: Atom, bounds: Sequence[Interval]) -> Interval:
    lows, highs = zip(*(interval(argument, bounds) for argument in atom.arguments), strict=True)
    if atom.function in ("sin", "cos"):
        return -1.0, 1.0
    if atom.function == "pow":
        return _raised((lows[0], highs[0]), atom.exponent)
    if atom.function == "log":
        return atom.apply([max(lows[0], 0.0)]), atom.apply([max(highs[0], 0.0)])
    is_absolute = atom.function == "max" and len(lows) == 2 and not total(atom.arguments).terms
    return atom.apply([*lows, 0.0] if is_absolute else lows), atom.apply(highs)


def _raised(ends: Interval, exponent: float) -> Interval:
    if exponent == 1:
        return ends
    low, high = ends if float(exponent).is_integer() else (max(ends[0], 0.0), max(ends[1], 0.0))
    if exponent < 0 and low < 0 <= high:
        return -math.inf, math.inf
    values = [_power(end, exponent) for end in (low, high, min(max(low, 0.0), high))]
    return min(values), max(values)


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        return -math.inf if base < 0 and exponent % 2 else math.inf

"""Finds what repeats in an array's entries, so that a sum over them can be a matrix product.

In A[i, j] * (y[j] - x[j]), for m values of i and n of j, the bracket has m·n entries but n different ones.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bilevel_core.arrays import Indices, Vector
from bilevel_core.formulas.functions import OPERATORS
from bilevel_core.formulas.terms import Applied, Operations, Reduced, Taken, Term, Variable

Factor: TypeAlias = tuple[str, Term]

_REPEATS = 4  # of each different entry, from which working it out once outweighs the look-up


class Distinct(NamedTuple):
    firsts: Indices
    """One entry of each kind."""
    places: Indices
    """The kind of each entry."""

    @property
    def pays(self) -> bool:
        return len(self.places) >= _REPEATS * len(self.firsts) > 0


def distinct(terms: Iterable[Term], count: int, owners: Indices | None = None) -> Distinct:
    """The entries in which any of the terms differ. With `owners`, those differ too, and stay in order."""
    firsts, places = np.zeros(min(count, 1), np.intp), np.zeros(count, np.intp)
    for keys in [*([] if owners is None else [owners]), *(keys for term in terms for keys in _inputs(term))]:
        if len(firsts) < count and (keys[firsts][places] != keys).any():
            codes = np.unique(keys, return_inverse=True)[1]
            _, firsts, places = np.unique(places * count + codes, return_index=True, return_inverse=True)
    return Distinct(firsts, places) if len(firsts) < count else Distinct(*[np.arange(count)] * 2)


def length_of(term: Term) -> int:
    """0 for a single number."""
    return len(next(_inputs(term), ()))


def restricted(term: Term, entries: Indices) -> Term:
    match term:
        case Variable(columns=np.ndarray() as columns):
            return Variable(term.level, columns[entries])
        case Operations():
            return Operations(tuple((symbol, restricted(part, entries)) for symbol, part in term.parts))
        case Applied():
            return Applied(term.function, tuple(restricted(part, entries) for part in term.arguments))
        case Taken():
            return Taken(term.array, term.entries[entries])
        case Reduced(size=int()):
            return Taken(term, entries)
    return term[entries] if isinstance(term, np.ndarray) else term


def factored(term: Term, count: int) -> tuple[Vector, list[Factor]]:
    """The product of its constant factors, and its other factors."""
    weights, factors, waiting = np.ones(count), list[Factor](), [("*", term)]
    while waiting:
        symbol, part = waiting.pop(0)
        if isinstance(part, np.float64 | np.ndarray):
            weights = OPERATORS[symbol](weights, part)
        elif isinstance(part, Operations) and symbol == "*" and part.parts[0][0] in "*/":
            waiting[:0] = part.parts
        elif isinstance(part, Operations) and [sign for sign, _ in part.parts] == ["-"]:
            weights, waiting[:0] = -weights, [(symbol, part.parts[0][1])]
        else:
            factors.append((symbol, part))
    return weights, factors


def product(factors: Sequence[Factor]) -> Term:
    ordered = sorted(factors, key=lambda factor: factor[0] == "/")
    if not ordered or ordered[0][0] == "/":
        ordered.insert(0, ("*", np.float64(1)))
    return Operations(tuple(ordered)) if len(ordered) > 1 else ordered[0][1]


def halves(factors: Sequence[Factor], owners: Indices) -> tuple[Term, Distinct, Term, Distinct] | None:
    """Two products that each repeat, as do x[i] and y[j]. The first repeats within each entry of the sum."""
    left: list[Factor] = []
    right: list[Factor] = []
    for factor in factors:
        joins = distinct([product([*left, factor])], len(owners), owners).pays
        (left if joins else right).append(factor)
    first, second = product(left), product(right)
    if not left or not right or not (columns := distinct([second], len(owners))).pays:
        return None
    return first, distinct([first], len(owners), owners), second, columns


def is_polynomial(term: Term) -> bool:
    """So that it is finite wherever the variables are of any likely size."""
    match term:
        case Operations():
            return all(
                is_polynomial(part) and (symbol != "/" or isinstance(part, np.float64 | np.ndarray))
                for symbol, part in term.parts
            )
        case Applied(function="pow", arguments=(base, np.float64() as exponent)):
            return exponent in (2, 3, 4) and is_polynomial(base)
    return isinstance(term, Variable | np.float64 | np.ndarray)


def _inputs(term: Term) -> Iterator[Any]:
    """The arrays on which its entries depend."""
    match term:
        case Variable(columns=np.ndarray() as keys) | Taken(entries=keys) | (np.ndarray() as keys):
            yield keys
        case Operations():
            for _, part in term.parts:
                yield from _inputs(part)
        case Applied():
            for part in term.arguments:
                yield from _inputs(part)
        case Reduced(size=int() as size):
            yield np.arange(size)

"""A problem's formulas written out entry by entry, as a `Model`."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bilevel_core.algebra.calculus import Interval, interval
from bilevel_core.algebra.expressions import Expression, call, number, power, product, symbol, total
from bilevel_core.algebra.model import Model, Player
from bilevel_core.errors import InputError
from bilevel_core.formulas.stated import Formulas
from bilevel_core.formulas.terms import Applied, Operations, Reduced, Taken, Term, Variable
from bilevel_core.problem import Level, Problem, variable_names

MAX_WRITTEN_OUT = 1_000_000
"""Of the expanded size. It takes seconds, in which a run cannot be stopped."""


def has_formulas(problem: Problem) -> bool:
    levels = problem.upper, problem.lower
    functions = [part for level in levels for part in (level.objective, level.inequalities, level.equalities)]
    return all(function is None or isinstance(function, Formulas) for function in functions)


def model_of(problem: Problem) -> Model:
    """Of a problem that `has_formulas`. An InputError's message is a clause that names what cannot be stated.

    Each player minimises, and its inequalities end with those that its logarithms and roots need.
    """
    n_upper, whole = problem.n_upper, np.r_[problem.upper.integrality, problem.lower.integrality]
    box = np.vstack([problem.upper.bounds, problem.lower.bounds])
    box[whole] = np.column_stack([np.ceil(box[:, 0]), np.floor(box[:, 1])])[whole]
    bounds = tuple((low, high) for low, high in box.tolist())
    columns = range(n_upper, len(bounds))
    followers = [(each.level, columns[each.columns]) for each in problem.followers] or [
        (problem.lower, columns)
    ]
    leader, *others = (
        _Writer(n_upper, bounds).player(level, own)
        for level, own in [(problem.upper, range(n_upper)), *followers]
    )
    upper_names, lower_names = variable_names(problem)
    integers, pessimistic = frozenset(np.flatnonzero(whole).tolist()), problem.ties == "pessimistic"
    return Model(upper_names + lower_names, bounds, integers, leader, tuple(others), pessimistic)


class _Writer:
    """A term becomes a list of expressions, with a single one if it is no array."""

    def __init__(self, n_upper: int, bounds: Sequence[Interval]) -> None:
        self._n_upper, self._bounds = n_upper, bounds
        self._domains: list[Expression] = []

    def player(self, level: Level, own: Sequence[int]) -> Player:
        (objective,), inequalities, equalities = map(
            self._rows, (level.objective, level.inequalities, level.equalities)
        )
        signed = -objective if level.maximize else objective
        player = Player(tuple(own), signed, (*inequalities, *self._domains), tuple(equalities))
        if not all(math.isfinite(weight) for each in player.functions for weight in each.terms.values()):
            raise InputError("a coefficient is infinite once the formulas are multiplied out")
        return player

    def _rows(self, formulas: Any) -> list[Expression]:
        if formulas is None:
            return []
        if formulas.scope.expanded > MAX_WRITTEN_OUT:
            raise InputError(f"written out, the formulas have more than {MAX_WRITTEN_OUT:,} terms")
        rows = [number(0)] * formulas.size
        for term, place in formulas.outputs():
            entries = self._entries(term)
            span = slice(place, place + 1) if isinstance(place, int) else place
            rows[span] = entries * len(rows[span]) if len(entries) == 1 else entries
        return rows

    def _entries(self, term: Term) -> list[Expression]:
        match term:
            case Variable():
                return [
                    symbol(column + term.level * self._n_upper) for column in np.ravel(term.columns).tolist()
                ]
            case Operations():
                signs = [sign for sign, _ in term.parts]
                return self._each(lambda *parts: _combined(signs, parts), [part for _, part in term.parts])
            case Applied():
                return self._each(lambda *parts: self._applied(term.function, *parts), term.arguments)
            case Taken():
                entries = self._entries(term.array)
                return [entries[at] for at in term.entries]
            case Reduced():
                groups: list[list[Expression]] = [[] for _ in range(1 if term.size is None else term.size)]
                for owner, entry in zip(term.owners.tolist(), self._entries(term.array), strict=True):
                    groups[owner].append(entry)
                combine = {"sum": total, "prod": product}.get(term.function)
                return [combine(each) if combine else self._applied(term.function, *each) for each in groups]
        return list(map(number, np.ravel(term).tolist()))

    def _each(self, function: Callable[..., Expression], terms: Sequence[Term]) -> list[Expression]:
        columns = list(map(self._entries, terms))
        size = next((len(column) for column in columns if len(column) != 1), 1)
        return list(map(function, *(column * size if len(column) == 1 else column for column in columns)))

    def _applied(self, function: str, u: Expression, *more: Expression) -> Expression:
        match function:
            case "exp" | "sin" | "cos" | "floor" | "max":
                return call(function, u, *more)
            case "min":
                return -call("max", -u, *(-each for each in more))
            case "abs":
                low, high = interval(u, self._bounds)
                return u if low >= 0 else -u if high <= 0 else call("max", u, -u)
            case "ceil":
                return -call("floor", -u)
            case "sign":
                up, down = (-call("max", call("floor", -each), number(-1)) for each in (u, -u))
                return call("max", up, number(0)) - call("max", down, number(0))
            case "round" if all(digits.is_constant for digits in more):
                unit = 10.0 ** sum(digits.constant for digits in more)
                up, down = (call("floor", each * unit + 0.5) for each in (u, -u))
                signed = interval(u, self._bounds)[0] < 0
                return (call("max", up, number(0)) - call("max", down, number(0)) if signed else up) * (
                    1 / unit
                )
            case "ln" | "log" | "log2" | "log10":
                base = {"log2": [number(2)], "log10": [number(10)]}.get(function, more)
                logarithms = [call("log", self._not_negative(each)) for each in (u, *base)]
                return reduce(lambda above, below: above * power(below, -1), logarithms)
            case "sqrt":
                return power(self._not_negative(u), 0.5)
            case "cbrt":
                return power(call("max", u, number(0)), 1 / 3) - power(call("max", -u, number(0)), 1 / 3)
            case "hypot":
                return power(u * u + more[0] * more[0], 0.5)
            case "pow" if more[0].is_constant:
                return power(u if more[0].constant.is_integer() else self._not_negative(u), more[0].constant)
            case "pow" if interval(u, self._bounds)[0] > 0:
                return call("exp", more[0] * call("log", u))
            case "pow":
                raise InputError("a variable stands in an exponent whose base may be zero or negative")
            case "tan":
                return call("sin", u) * power(call("cos", u), -1)
            case "sinh" | "cosh":
                return (call("exp", u) + call("exp", -u) * (1 if function == "cosh" else -1)) * 0.5
            case "tanh":
                return power(call("exp", u * 2) + 1, -1) * -2 + 1
        raise InputError(f"the solver does not know {function}")

    def _not_negative(self, argument: Expression) -> Expression:
        if interval(argument, self._bounds)[0] < 0:
            self._domains.append(-argument)
        return argument


def _combined(signs: Sequence[str], parts: Sequence[Expression]) -> Expression:
    signed = zip(signs, parts, strict=True)
    if signs[0] in "+-":
        return total(-part if sign == "-" else part for sign, part in signed)
    return product(power(part, -1) if sign == "/" else part for sign, part in signed)

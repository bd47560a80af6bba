"""Turns terms into vectorised functions of (x, y): a flat list of NumPy operations on registers.

In a batch, a number is a register of shape (points,), and an array one of shape (entries, points).
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bilevel_core.arrays import Indices
from bilevel_core.formulas.functions import FUNCTIONS, OPERATORS
from bilevel_core.formulas.terms import Applied, Operations, Reduced, Taken, Term, Variable, reduce_entries

_MOST_CELLS = 2_000_000  # entries times points in one array; a larger batch is split, to bound the memory
_DENSE_SHARE = 0.03  # of a matrix's entries; with fewer, a sparse product is quicker
_SMALL_MATRIX = 5000  # entries, below which a sparse product's overhead outweighs its saving
_REPEATS = 4  # of each variable in a sum, from which a matrix product is quicker than gathering the terms


class Compiled:
    """A function that gives a row per point, with an entry per output; or, unless `rows`, its one output."""

    def __init__(self, outputs: Sequence[tuple[Term, int | slice]], size: int, *, rows: bool) -> None:
        self._size, self._rows, self._longest = size, rows, 1
        # The registers before a call. NumPy is quickest with scalars for a point and 0-d arrays for a batch.
        self._point_registers: list[Any] = []
        self._batch_registers: list[Any] = []
        self._inputs: list[tuple[int, int, int | slice]] = []
        self._input_registers: dict[tuple[int, ...], int] = {}
        self._steps: list[tuple[int, Callable[..., Any], Callable[[list[Any]], Any]]] = []
        # An intermediate result is read once and its register reused, so length costs no memory.
        self._unread: set[int] = set()
        self._free: list[int] = []
        self._outputs = [(self._compile(term), place) for term, place in outputs]

    @np.errstate(all="ignore")
    def __call__(self, x: ArrayLike, y: ArrayLike) -> Any:
        leader, follower = np.array(x, float, copy=None, ndmin=1), np.array(y, float, copy=None, ndmin=1)
        points = max(leader.shape[-2::-1], follower.shape[-2::-1])  # one point goes with any batch
        if points in ((), (1,)):
            registers, levels = self._point_registers.copy(), (leader.ravel(), follower.ravel())
        elif self._longest > 1 and (len(points) > 1 or points[0] * self._longest > _MOST_CELLS):
            return self._in_parts(leader, follower, points[::-1])
        else:
            registers = self._batch_registers.copy()
            levels = np.atleast_2d(leader).T, np.atleast_2d(follower).T
        for register, level, columns in self._inputs:
            registers[register] = levels[level][columns]
        for register, function, arguments in self._steps:
            registers[register] = function(*arguments(registers))
        if not self._rows and self._steps and (value := registers[self._outputs[0][0]]).shape == points:
            return value.T  # newly computed, so it needs no copy
        values = np.empty((self._size, *points), order="F" if self._longest > 1 else "C")
        flat = values.reshape(-1) if points == (1,) else values
        for register, place in self._outputs:
            flat[place] = registers[register]
        return values.T if self._rows else values[0].T

    def _in_parts(self, leader: Any, follower: Any, shape: tuple[int, ...]) -> Any:
        x, y = (
            np.broadcast_to(a, (*shape, a.shape[-1])).reshape(-1, a.shape[-1]) for a in (leader, follower)
        )
        step = max(_MOST_CELLS // self._longest, 1)
        values = np.concatenate([self(x[at : at + step], y[at : at + step]) for at in range(0, len(x), step)])
        return values.reshape(*shape, *values.shape[1:])

    def _compile(self, term: Term) -> int:
        match term:
            case Variable(level=level, columns=int() as column):
                return self._input(level, column)
            case Variable(level=level, columns=np.ndarray() as columns):
                if not len(columns):
                    return self._new_register(np.empty(0))
                span, places = self._span(level, columns)
                return span if np.array_equal(places, np.arange(len(places))) else self._taken(span, places)
            case Operations(parts=((sign, first), *rest)):
                total = (
                    self._compile(first) if sign != "-" else self._apply(operator.neg, self._compile(first))
                )
                for symbol, part in rest:
                    total = self._apply(OPERATORS[symbol], total, self._compile(part))
                return total
            case Applied(function="pow", arguments=(base, np.float64() as exponent)) if exponent == 2:
                return self._apply(operator.mul, *[self._compile(base)] * 2)
            case Applied():
                return self._apply(FUNCTIONS[term.function].apply, *map(self._compile, term.arguments))
            case Taken():
                return self._taken(self._compile(term.array), term.entries)
            case Reduced():
                return self._reduced(term)
        return self._new_register(term)

    def _reduced(self, term: Reduced) -> int:
        """Sums of linear and bilinear terms are matrix products, as one would write them in NumPy."""
        array, owners, size = term.array, term.owners, term.size
        if term.function == "sum":
            weights, variables = _monomial(array, len(owners))
            if len(variables) == 1:
                span, places = self._span(*variables[0])
                product = self._apply(partial(_times, _matrix(weights, owners, places, size or 1)), span)
                return self._apply(operator.itemgetter(0), product) if size is None else product
            if len(variables) == 2 and size is None and all(_is_repeated(each[1]) for each in variables):
                (left, rows), (right, places) = (self._span(*each) for each in variables)
                product = self._apply(partial(_times, _matrix(weights, rows, places, rows.max() + 1)), right)
                return self._apply(partial(np.sum, axis=0), self._apply(operator.mul, left, product))
        self._longest = max(self._longest, len(owners))
        return self._apply(partial(reduce_entries, term.function, owners, size), self._compile(array))

    def _span(self, level: int, columns: Indices) -> tuple[int, Indices]:
        """A register with the variables from the first of `columns` to the last, and their places in it."""
        first, last = int(columns.min()), int(columns.max())
        self._longest = max(self._longest, last + 1 - first, 2)
        return self._input(level, first, last + 1), columns - first

    def _taken(self, register: int, entries: Indices) -> int:
        self._longest = max(self._longest, len(entries))
        return self._apply(partial(_take, entries), register)

    def _input(self, level: int, *ends: int) -> int:
        if (key := (level, *ends)) not in self._input_registers:
            self._input_registers[key] = register = self._new_register()
            self._inputs.append((register, level, slice(*ends) if len(ends) > 1 else ends[0]))
        return self._input_registers[key]

    def _apply(self, function: Callable[..., Any], *sources: int) -> int:
        self._free += self._unread.intersection(sources)
        self._unread.difference_update(sources)
        target = self._free.pop() if self._free else self._new_register()
        self._unread.add(target)
        first, *rest = sources
        arguments = operator.itemgetter(*sources) if rest else operator.itemgetter(slice(first, first + 1))
        self._steps.append((target, function, arguments))
        return target

    def _new_register(self, value: Any = np.nan) -> int:
        self._longest = max(self._longest, np.size(value), 2 * np.ndim(value))
        self._point_registers.append(value)
        self._batch_registers.append(value[:, None] if np.ndim(value) else np.array(value))
        return len(self._point_registers) - 1


def _monomial(term: Term, count: int) -> tuple[Any, list[tuple[int, Indices]]]:
    """The weights and the variables of a product of constants and variables. No variables if it is none."""
    weights, variables = np.ones(count), []
    for symbol, part in term.parts if isinstance(term, Operations) else (("*", term),):
        if isinstance(part, Variable) and symbol == "*":
            variables.append((part.level, np.broadcast_to(part.columns, count)))
        elif isinstance(part, np.float64 | np.ndarray) and symbol in "*/":
            weights = OPERATORS[symbol](weights, part)
        else:
            return weights, []
    return weights, variables


def _is_repeated(columns: Indices) -> bool:
    return bool(len(columns) >= _REPEATS * (np.ptp(columns) + 1))


def _matrix(weights: Any, rows: Indices, columns: Indices, height: int) -> Any:
    matrix = sparse.csr_array((weights, (rows, columns)), shape=(height, columns.max() + 1))
    cells = matrix.shape[0] * matrix.shape[1]
    return matrix.toarray() if cells <= _SMALL_MATRIX or matrix.nnz >= _DENSE_SHARE * cells else matrix


def _times(matrix: Any, array: Any) -> Any:
    return (array.T @ matrix.T).T if isinstance(matrix, np.ndarray) else matrix @ array


def _take(entries: Indices, array: Any) -> Any:
    """Each point's entries stay side by side in memory, as they are in x and y."""
    return array.T.take(entries, axis=-1).T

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
from bilevel_core.formulas.factoring import (
    Distinct,
    distinct,
    factored,
    halves,
    is_polynomial,
    length_of,
    product,
    restricted,
)
from bilevel_core.formulas.functions import FUNCTIONS, OPERATORS
from bilevel_core.formulas.terms import (
    Applied,
    Operations,
    Reduced,
    Taken,
    Term,
    Variable,
    is_array,
    reduce_entries,
)

_MOST_CELLS = 2_000_000  # entries times points in one array; a larger batch is split, to bound the memory
_DENSE_SHARE = 0.03  # of a matrix's entries; with fewer, a sparse product is quicker
_SMALL_MATRIX = 5000  # entries, below which a sparse product's overhead outweighs its saving
_LARGE_ARRAY = 10_000  # cells, from which new memory costs more than checking whether old will do
_UFUNCS: dict[object, np.ufunc] = {
    operator.add: np.add,
    operator.sub: np.subtract,
    operator.mul: np.multiply,
    operator.truediv: np.divide,
}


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
        self._only = (
            self._outputs[0][0] if len(outputs) == 1 and self._outputs[0][0] in self._unread else None
        )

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
        shape = (self._size, *points) if self._rows else points
        if self._only is not None and (value := registers[self._only]).shape == shape:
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
                total, whole = self._compile(first), is_array(term)
                total = self._apply(operator.neg, total) if sign == "-" else total
                for symbol, part in rest:
                    total = self._apply(OPERATORS[symbol], total, self._compile(part), overwrite=whole)
                return total
            case Applied(function="pow", arguments=(base, np.float64() as exponent)) if exponent == 2:
                return self._apply(operator.mul, *[self._compile(base)] * 2, overwrite=is_array(base))
            case Applied() if (count := length_of(term)) and (kinds := distinct([term], count)).pays:
                return self._taken(self._compile(restricted(term, kinds.firsts)), kinds.places)
            case Applied():
                arguments = map(self._compile, term.arguments)
                return self._apply(FUNCTIONS[term.function].apply, *arguments, overwrite=is_array(term))
            case Taken():
                return self._taken(self._compile(term.array), term.entries)
            case Reduced():
                return self._reduced(term)
        return self._new_register(term)

    def _reduced(self, term: Reduced) -> int:
        if (
            term.function == "sum"
            and (total := self._by_matrix(term.array, term.owners, term.size)) is not None
        ):
            return total
        self._longest = max(self._longest, len(term.owners))
        combine = partial(reduce_entries, term.function, term.owners, term.size)
        return self._apply(combine, self._compile(term.array))

    def _by_matrix(self, array: Term, owners: Indices, size: int | None) -> int | None:
        """A sum as one would write it in NumPy, A @ g(y) or g(x) @ Q @ h(y), where that is quicker."""
        weights, factors = factored(array, len(owners))
        body = product(factors)
        if not is_array(body):
            return None
        if (kinds := distinct([body], len(owners))).pays or isinstance(body, Variable):
            return self._weighted(weights, owners, size, body, kinds)
        if isinstance(body, Operations) and body.parts[0][0] in "+-":
            parts = [(sign, Operations((("*", weights), ("*", part)))) for sign, part in body.parts]
            each = (factor for _, part in parts for _, factor in factored(part, len(owners))[1])
            if all(distinct([factor], len(owners)).pays for factor in each):
                sums = ((sign, Reduced("sum", part, owners, size)) for sign, part in parts)
                return self._compile(Operations(tuple(sums)))
        if len(factors) > 1 and (split := halves(factors, owners)):
            left, rows, right, columns = split
            inner = self._weighted(weights, rows.places, len(rows.firsts), right, columns)
            outer = self._apply(
                operator.mul, self._compile(restricted(left, rows.firsts)), inner, overwrite=True
            )
            return self._apply(partial(reduce_entries, "sum", owners[rows.firsts], size), outer)
        every = Distinct(*[np.arange(len(owners))] * 2)
        return self._weighted(weights, owners, size, body, every) if size is None else None

    def _weighted(self, weights: Any, rows: Indices, size: int | None, body: Term, kinds: Distinct) -> int:
        if isinstance(body, Variable) and not isinstance(body.columns, int):
            register, places = self._span(body.level, body.columns)
        else:
            is_whole = len(kinds.firsts) == len(rows)
            register, places = (
                self._compile(body if is_whole else restricted(body, kinds.firsts)),
                kinds.places,
            )
        matrix = sparse.csr_array((weights, (rows, places)), shape=(size or 1, places.max() + 1))
        cells = matrix.shape[0] * matrix.shape[1]
        is_dense = cells <= _SMALL_MATRIX or matrix.nnz >= _DENSE_SHARE * cells
        # A dense zero times a value that is not finite would spoil the other rows.
        matrix = matrix.toarray() if matrix.nnz == cells or (is_dense and is_polynomial(body)) else matrix
        self._longest = max(self._longest, *matrix.shape)
        total = self._apply(partial(_times, matrix), register)
        return self._apply(operator.itemgetter(0), total) if size is None else total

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

    def _apply(self, function: Callable[..., Any], *sources: int, overwrite: bool = False) -> int:
        """With `overwrite`, the result may go into the memory of an intermediate one."""
        spare = [at for at, source in enumerate(sources) if source in self._unread]
        if overwrite and spare and isinstance(ufunc := _UFUNCS.get(function, function), np.ufunc):
            function = partial(_overwriting, ufunc, spare[-1])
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


def _overwriting(function: np.ufunc, target: int, *arrays: Any) -> Any:
    """Into one of the arrays, if it is large and has the result's shape."""
    out = arrays[target]
    fits = out.size >= _LARGE_ARRAY and out.shape == np.broadcast(*arrays).shape
    return function(*arrays, out=out if fits else None)


def _times(matrix: Any, array: Any) -> Any:
    return (array.T @ matrix.T).T if isinstance(matrix, np.ndarray) else matrix @ array


def _take(entries: Indices, array: Any) -> Any:
    """Each point's entries stay side by side in memory, as they are in x and y."""
    return array.T.take(entries, axis=-1).T

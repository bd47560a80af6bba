"""Resolves a formula's indices, for all their values at once, and works out its constant parts."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bilevel_core.arrays import Indices, Mask
from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.functions import CONSTANTS, FUNCTIONS, OPERATORS
from bilevel_core.formulas.scope import Axis, Keys, Scope, Shape, Symbol, are_labels, shape_text, size_of
from bilevel_core.formulas.terms import (
    Applied,
    Constant,
    Operations,
    Reduced,
    Taken,
    Term,
    Variable,
    is_array,
    reduce_entries,
)
from bilevel_core.formulas.tokens import plain_name
from bilevel_core.formulas.tree import (
    Call,
    Clause,
    Condition,
    Entry,
    Label,
    Loop,
    Name,
    Node,
    Number,
    Power,
    Product,
    Range,
    Reduction,
    Sum,
    Test,
    names_in,
)

_TESTS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_LARGEST_INDEX = 1e15


@dataclass(frozen=True, eq=False)
class Rows:
    """The combinations of indices for which a formula is read. With no `count` it is read once."""

    count: int | None = None
    indices: Mapping[str, Keys] = field(default_factory=dict)
    entry: Indices | None = None
    """In a formula of whole arrays, which entry each row takes."""

    @property
    def length(self) -> int:
        return 1 if self.count is None else self.count

    def taken(self, rows: Indices, **more: Keys) -> "Rows":
        return Rows(len(rows), {name: keys[rows] for name, keys in self.indices.items()} | more)

    def text(self, row: int, scope: Scope) -> str:
        """Such as "g = bread, d = 3"."""
        return ", ".join(f"{name} = {scope.key_text(keys[row])}" for name, keys in self.indices.items())


class Expander:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def shape(self, *nodes: Node) -> Shape:
        """That of the whole arrays in `nodes`, which must agree."""
        found: Shape = ()
        for node in nodes:
            shape = self._shape_of(node)
            if found and shape:
                require_same_shape(shape, found, node.at)
            if shape and not any(are_labels(axis.keys) for axis in found):
                found = shape
        return found

    def require_number(self, node: Node, remedy: str) -> None:
        if shape := self.shape(node):
            raise FormulaError(f"This is {shape_text(shape)}, where one number is needed. {remedy}", node.at)

    def looped(self, rows: Rows, clauses: Sequence[Clause]) -> tuple[Rows, Indices]:
        """The rows inside the clauses, and for each the row outside that it belongs to."""
        owners = np.arange(rows.length)
        for clause in clauses:
            if isinstance(clause, Condition):
                parents = np.flatnonzero(self._holds(clause, rows))
                rows = rows.taken(parents)
            else:
                parents, keys = self._members(clause, rows)
                rows = rows.taken(parents, **{clause.index: keys})
            owners = owners[parents]
        return rows, owners

    def spread(self, rows: Rows, shape: Shape, at: int) -> tuple[Rows, Indices]:
        """Each row once for every entry of `shape`, and the row that each came from."""
        size = size_of(shape)
        self._scope.spend(rows.length * size * (1 + len(rows.indices)), at)
        owners = np.arange(rows.length).repeat(size)
        return Rows(len(owners), rows.taken(owners).indices, np.tile(np.arange(size), rows.length)), owners

    def ends(self, span: Range, rows: Rows) -> list[Constant]:
        ends = [self.constant(end, rows, "A range") for end in (span.first, span.last)]
        for node, end in zip((span.first, span.last), ends, strict=True):
            if np.any(faulty := (end != np.floor(end)) | (np.abs(end) > _LARGEST_INDEX)):
                shown = np.ravel(end)[np.argmax(faulty)]
                raise FormulaError(f"A range must end in whole numbers below 1e15, not {shown:g}.", node.at)
        return ends

    def constant(self, node: Node, rows: Rows, what: str) -> Constant:
        self.require_number(node, "Give it an index.")
        if not isinstance(term := self.term(node, rows), np.float64 | np.ndarray):
            raise FormulaError(f"{what} may use numbers, parameters and indices, but no variable.", node.at)
        return term

    def term(self, node: Node, rows: Rows) -> Term:
        """Raises `FormulaError` at a constant part that is no finite number, such as 1/0 or 9^9^9^9."""
        if rows.count and not isinstance(node, Number):
            self._scope.spend(rows.count, node.at)
        with np.errstate(all="ignore"):
            term = self._term(node, rows)
        if isinstance(term, np.float64 | np.ndarray) and not (finite := np.isfinite(term)).all():
            row = int(np.argmin(finite))
            undefined = np.isnan(np.ravel(term)[row])
            fault = "has no real value" if undefined else "is infinite, or too large (above 1e308)"
            where = self._where(rows, row) if term.ndim else ""
            raise FormulaError(f"This part {fault}{where}. Check its numbers and parameters.", node.at)
        return term

    def _term(self, node: Node, rows: Rows) -> Term:
        match node:
            case Number():
                return np.float64(node.value)
            case Name() if node.name in rows.indices and not are_labels(rows.indices[node.name]):
                return rows.indices[node.name]
            case Name() if symbol := self._scope.symbols.get(node.name):
                return _entries_of(symbol, rows.entry if symbol.axes else 0)
            case Name() if node.name in CONSTANTS and node.name not in rows.indices:
                return np.float64(CONSTANTS[node.name])
            case Name() if node.name not in rows.indices:
                raise FormulaError(f"The index {node.name} is used outside its for.", node.at)
            case Name() | Label():
                raise FormulaError("This is a word from a set, so it cannot be calculated with.", node.at)
            case Entry():
                symbol = self._scope.symbols[node.name]
                return _entries_of(symbol, self._positions(node, symbol.axes, rows))
            case Sum(terms=parts) | Product(factors=parts):
                return self._left_to_right(parts, rows)
            case Power():
                return _applied("pow", [self.term(part, rows) for part in (node.base, node.exponent)])
            case Call():
                return _applied(node.function, [self.term(part, rows) for part in node.arguments])
            case Reduction():
                return self._reduced(node, rows)

    def _shape_of(self, node: Node) -> Shape:
        match node:
            case Name() if symbol := self._scope.symbols.get(node.name):
                return symbol.axes
            case Sum(terms=parts) | Product(factors=parts):
                return self.shape(*(part for _, part in parts))
            case Power():
                return self.shape(node.base, node.exponent)
            case Call():
                return self.shape(*node.arguments)
        return ()

    def _left_to_right(self, parts: Sequence[tuple[str, Node]], rows: Rows) -> Term:
        """Only leading constants are combined, since another order would round differently."""
        kept: list[tuple[str, Term]] = []
        for symbol, node in parts:
            part = self.term(node, rows)
            if isinstance(part, np.float64 | np.ndarray):
                if symbol == "/" and not part.all():
                    where = self._where(rows, int(np.argmax(part == 0))) if part.ndim else ""
                    raise FormulaError(
                        f"This divides by zero{where}. Check its numbers and parameters.", node.at
                    )
                if not kept:
                    symbol, part = ("+", -part) if symbol == "-" else (symbol, part)
                elif len(kept) == 1 and isinstance(before := kept[0][1], np.float64 | np.ndarray):
                    symbol, part = kept.pop()[0], OPERATORS[symbol](before, part)
                elif (
                    symbol == "-" and not part.ndim and part == 0
                ):  # as in every constraint that ends in <= 0
                    continue
            kept.append((symbol, part))
        return kept[0][1] if len(kept) == 1 and kept[0][0] != "-" else Operations(tuple(kept))

    def _positions(self, node: Entry, axes: Shape, rows: Rows) -> Indices:
        if len(node.indices) != len(axes):
            wanted = "1 index" if len(axes) == 1 else f"{len(axes)} indices"
            raise FormulaError(
                f"{node.name} is {shape_text(axes)}, so it takes {wanted}, not {len(node.indices)}.", node.at
            )
        flat: Any = 0
        for index, axis in zip(node.indices, axes, strict=True):
            keys = self._keys(index, rows)
            if isinstance(index, Name) and index.name in self._scope.labels and not keys.ndim:
                as_label = np.array(self._scope.labels[index.name])  # a member with a parameter's name
                keys = as_label if are_labels(axis.keys) else keys
            positions, found = axis.find(keys)
            if not found.all():
                row = int(np.argmin(found))
                key, where = (
                    self._scope.key_text(np.ravel(keys)[row]),
                    self._where(rows, row) * (keys.ndim > 0),
                )
                raise FormulaError(
                    f"{node.name} has no index {key}{where}. It runs over {_described(axis)}.", index.at
                )
            flat = flat * len(axis) + positions
        return np.asarray(flat)

    def _keys(self, node: Node, rows: Rows) -> Keys:
        if isinstance(node, Label):
            labels = self._scope.labels  # a formula has plain signs, such as - for a member's dash
            alike = (label for label in labels if plain_name(label) == node.text)
            if (member := node.text if node.text in labels else next(alike, None)) is None:
                raise FormulaError(f"No set has the member {node.text!r}.", node.at)
            return np.array(labels[member])
        if isinstance(node, Name) and node.name in rows.indices:
            return rows.indices[node.name]
        return np.asarray(self.constant(node, rows, "An index or a condition"))

    def _members(self, loop: Loop, rows: Rows) -> tuple[Indices, Keys]:
        """Each member of the loop's domain for each row, and that row."""
        if loop.index in rows.indices:
            raise FormulaError(f"The index {loop.index} is in use already. Call this one otherwise.", loop.at)
        width = 1 + len(rows.indices)
        if isinstance(loop.domain, Name):
            keys = self._scope.sets[loop.domain.name].keys
            self._scope.spend(rows.length * len(keys) * width, loop.domain.at)
            return np.arange(rows.length).repeat(len(keys)), np.tile(keys, rows.length)
        first, last = (np.broadcast_to(end, rows.length) for end in self.ends(loop.domain, rows))
        self._scope.spend((spans := np.maximum(last - first + 1, 0)).sum() * width, loop.domain.at)
        counts = spans.astype(np.intp)
        parents = np.arange(rows.length).repeat(counts)
        return parents, first[parents] + (np.arange(len(parents)) - (counts.cumsum() - counts)[parents])

    def _holds(self, condition: Condition, rows: Rows) -> Mask:
        """A test is read only for the rows that are still open, so `i > 1 and c[i - 1] > 0` works."""
        holds = np.zeros(rows.length, bool)
        for tests in condition.alternatives:
            left = np.flatnonzero(~holds)
            for test in tests:
                self._scope.spend(len(left), condition.at)
                left = left[np.broadcast_to(self._passes(test, rows.taken(left)), len(left))]
            holds[left] = True
        return holds

    def _passes(self, test: Test, rows: Rows) -> Any:
        left, wanted = self._keys(test.left, rows), test.comparison == "in"
        if isinstance(test.right, Range):
            first, last = self.ends(test.right, rows)
            return (
                (first <= left) & (left <= last) & (left == np.floor(left)) & (not are_labels(left))
            ) == wanted
        if test.comparison not in _TESTS and isinstance(test.right, Name):
            return self._scope.sets[test.right.name].find(left)[1] == wanted
        right = self._keys(test.right, rows)
        if are_labels(left) != are_labels(right):
            raise FormulaError("This compares a word from a set with a number.", test.left.at)
        return _TESTS[test.comparison](left, right)

    def _reduced(self, node: Reduction, rows: Rows) -> Term:
        outer, back = _distinct(rows, set(names_in(node)))
        if node.clauses:
            self.require_number(node.body, "Give it an index, or leave out the for.")
            inner, owners = self.looped(outer, node.clauses)
        elif shape := self.shape(node.body):
            inner, owners = self.spread(outer, shape, node.at)
        else:
            also = ", or 2 arguments or more" if node.function in FUNCTIONS else ""
            raise FormulaError(f"{node.function} takes an array, or a term and a for{also}.", node.at)
        if node.function in FUNCTIONS and not (filled := np.bincount(owners, minlength=outer.length)).all():
            where = self._where(outer, int(filled.argmin()))
            raise FormulaError(f"This {node.function} is over nothing{where}.", node.at)
        body = self.term(node.body, inner) if len(owners) else np.empty(0)
        if isinstance(body, np.float64 | np.ndarray):
            values = reduce_entries(node.function, owners, outer.count, np.broadcast_to(body, len(owners)))
            result: Term = values if back is None else values[back]
            return result
        array = body if is_array(body) else Operations((("*", np.ones(len(owners))), ("*", body)))
        reduced = Reduced(node.function, array, owners, outer.count)
        return reduced if back is None else Taken(reduced, back)

    def _where(self, rows: Rows, row: int) -> str:
        if rows.indices:
            return f" (at {rows.text(row, self._scope)})"
        return "" if rows.entry is None else f" (at entry {rows.entry[row] + 1})"


def require_same_shape(shape: Shape, other: Shape, at: int) -> None:
    """Arrays combine by position, so two sets of words must be the same and in the same order."""
    agree = len(shape) == len(other) and all(
        len(a) == len(b) and (not (are_labels(a.keys) and are_labels(b.keys)) or (a.keys == b.keys).all())
        for a, b in zip(shape, other, strict=True)
    )
    if not agree:
        sizes = [" × ".join(str(len(axis)) for axis in each) for each in (shape, other)]
        raise FormulaError(
            f"The shapes differ: this is {shape_text(shape)} ({sizes[0]}), "
            f"and it meets {shape_text(other)} ({sizes[1]}).",
            at,
        )


def _described(axis: Axis) -> str:
    some = ", ".join(map(str, axis.members[:6])) + ", …" * (len(axis) > 6)
    return axis.name if axis.name[0] in "-0123456789" else f"{axis.name} ({some})"


def _entries_of(symbol: Symbol, positions: Any) -> Term:
    entries = symbol.entries[positions]
    if symbol.level is None:
        values: Term = entries
        return values
    return Variable(symbol.level, entries if entries.ndim else int(entries))


def _applied(function: str, arguments: list[Term]) -> Term:
    if all(isinstance(argument, np.float64 | np.ndarray) for argument in arguments):
        value: Term = np.asarray(FUNCTIONS[function].apply(*arguments), float)[()]
        return value
    return Applied(function, tuple(arguments))


def _distinct(rows: Rows, names: set[str]) -> tuple[Rows, Indices | None]:
    """The rows that differ in `names`, and which of them each row is, so that no sum is done twice."""
    used = {name: keys for name, keys in rows.indices.items() if name in names}
    if not used:
        return Rows(), None
    if len(used) == len(rows.indices) and rows.entry is None:
        return rows, None
    _, firsts, back = np.unique(
        np.column_stack([*used.values()]), axis=0, return_index=True, return_inverse=True
    )
    return Rows(rows.count, used).taken(firsts), back.ravel()

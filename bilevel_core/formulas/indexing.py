"""Gives formulas of whole arrays their indices, for typesetting: sum(w * q) is Σᵢ wᵢ qᵢ."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, count

from bilevel_core.formulas.scope import Axis, Scope
from bilevel_core.formulas.tree import (
    Call,
    Chain,
    Clause,
    Entry,
    Loop,
    Name,
    Node,
    Number,
    Power,
    Product,
    Range,
    Reduction,
    Sum,
    names_in,
)


class Indexer:
    """Arrays combine by position, so they get an index only where they have the same members."""

    def __init__(self, scope: Scope, *parts: Node | Clause) -> None:
        """New indices differ from every name in `parts`."""
        self._scope = scope
        self._taken = {name for part in parts for name in names_in(part)}
        self._taken |= {index for part in parts for index in _indices_in(part)}

    def summed(self, node: Node) -> Node:
        """With a `for` in each sum over whole arrays."""
        if isinstance(node, Reduction):
            taken = set(self._taken)
            loops = () if node.clauses else self._loops(node.body)
            node = replace(node, body=self.entry(node.body, loops), clauses=node.clauses or loops)
            self._taken = taken
            return node
        return _with_parts(node, self.summed)

    def chain(self, given: Chain) -> Chain:
        loops = self._loops(*given.sides)
        sides = tuple(self.entry(side, loops) for side in given.sides)
        return Chain(sides, given.comparisons, (*given.clauses, *loops))

    def named(self, loops: Sequence[Loop]) -> tuple[Loop, ...]:
        """Each with an index: its own, its set's initial, or i, j, k."""
        return tuple(loop if loop.index else replace(loop, index=self._new_index(loop)) for loop in loops)

    def entry(self, node: Node, loops: Sequence[Loop]) -> Node:
        """With each whole array taken at the indices of `loops`."""
        if isinstance(node, Reduction):
            return self.summed(node)
        if loops and isinstance(node, Name) and any(self._shapes(node)):
            return Entry(node.at, node.name, tuple(Name(node.at, loop.index) for loop in loops))
        return _with_parts(node, lambda part: self.entry(part, loops))

    def _loops(self, *nodes: Node) -> tuple[Loop, ...]:
        loops = []
        for axes in zip(*(shape for node in nodes for shape in self._shapes(node)), strict=True):
            if any(list(axis.members) != list(axes[0].members) for axis in set(axes)):
                return ()
            loops.append(self._over(next((axis for axis in axes if axis.name in self._scope.sets), axes[0])))
        return self.named(loops)

    def _over(self, axis: Axis) -> Loop:
        if axis.name in self._scope.sets:
            return Loop(0, "", Name(0, axis.name))
        return Loop(0, "", Range(0, Number(0, axis.keys[0]), Number(0, axis.keys[-1])))

    def _shapes(self, node: Node) -> Iterator[tuple[Axis, ...]]:
        if isinstance(node, Name) and (symbol := self._scope.symbols.get(node.name)) and symbol.axes:
            yield symbol.axes
        for part in _parts(node):
            yield from self._shapes(part)

    def _new_index(self, loop: Loop) -> str:
        initial = loop.domain.name[0].lower().strip("_") if isinstance(loop.domain, Name) else ""
        index = next(
            name
            for name in chain(initial, "ijk", (f"i{number}" for number in count(1)))
            if not any(name in names for names in (self._taken, self._scope.symbols, self._scope.sets))
        )
        self._taken.add(index)
        return index


def _parts(node: Node) -> list[Node]:
    """Those that are combined entry by entry."""
    match node:
        case Sum(terms=signed) | Product(factors=signed):
            return [part for _, part in signed]
        case Power():
            return [node.base, node.exponent]
        case Call():
            return list(node.arguments)
    return []


def _with_parts(node: Node, change: Callable[[Node], Node]) -> Node:
    match node:
        case Sum(terms=signed) | Product(factors=signed):
            return type(node)(node.at, tuple((sign, change(part)) for sign, part in signed))
        case Power():
            return Power(node.at, change(node.base), change(node.exponent))
        case Call():
            return Call(node.at, node.function, tuple(map(change, node.arguments)))
    return node


def _indices_in(part: Node | Clause) -> Iterator[str]:
    if isinstance(part, Loop):
        yield part.index
    elif isinstance(part, Reduction):
        for inner in (part.body, *part.clauses):
            yield from _indices_in(inner)
    elif isinstance(part, Sum | Product | Power | Call):
        for node in _parts(part):
            yield from _indices_in(node)

"""What a formula can hold: the kinds of node."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias


@dataclass(frozen=True, slots=True)
class Number:
    at: int
    """Where the node stands in the formula's text."""
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    at: int
    name: str


@dataclass(frozen=True, slots=True)
class Sum:
    """Terms with their signs. A long sum is one flat node, so length costs no depth."""

    at: int
    terms: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True, slots=True)
class Product:
    """Factors, each after "*" or "/", taken from left to right."""

    at: int
    factors: tuple[tuple[str, "Node"], ...]


@dataclass(frozen=True, slots=True)
class Power:
    at: int
    base: "Node"
    exponent: "Node"


@dataclass(frozen=True, slots=True)
class Call:
    at: int
    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Label:
    """A member of a set that is a word and no number."""

    at: int
    text: str


@dataclass(frozen=True, slots=True)
class Entry:
    """One entry of an indexed variable or parameter, such as q[i + 1]."""

    at: int
    name: str
    indices: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Reduction:
    """sum, prod, min or max: over its clauses or, without any, over the entries of an array."""

    at: int
    function: str
    body: "Node"
    clauses: tuple["Clause", ...]


Node: TypeAlias = Number | Name | Label | Entry | Sum | Product | Power | Call | Reduction


@dataclass(frozen=True, slots=True)
class Range:
    """The whole numbers from `first` to `last`, both included."""

    at: int
    first: Node
    last: Node


Domain: TypeAlias = Range | Name
"""A range, or a set by its name."""


@dataclass(frozen=True, slots=True)
class Loop:
    """for `index` in `domain`. In a declaration the index may be empty."""

    at: int
    index: str
    domain: Domain


@dataclass(frozen=True, slots=True)
class Test:
    """One comparison of a condition. After "in" and "not in" stands a domain."""

    left: Node
    comparison: str
    right: Node | Range


@dataclass(frozen=True, slots=True)
class Condition:
    """if …: it holds where all the tests of any one alternative do."""

    at: int
    alternatives: tuple[tuple[Test, ...], ...]


Clause: TypeAlias = Loop | Condition


@dataclass(frozen=True, slots=True)
class Chain:
    """Sides with a comparison between each two, such as 0 <= y <= x, for each index of its clauses."""

    sides: tuple[Node, ...]
    comparisons: tuple[str, ...]
    """Each is "<=", ">=" or "=="."""
    clauses: tuple[Clause, ...] = ()


Sense: TypeAlias = Literal["minimize", "maximize"]


def names_in(node: Node | Range | Clause) -> Iterator[str]:
    """Every name that it reads, indices and sets included."""
    parts: list[Node | Range | Clause] = []
    match node:
        case Name():
            yield node.name
        case Entry():
            yield node.name
            parts += node.indices
        case Sum(terms=signed) | Product(factors=signed):
            parts += [part for _, part in signed]
        case Power(base=first, exponent=second) | Range(first=first, last=second):
            parts += [first, second]
        case Call():
            parts += node.arguments
        case Reduction():
            parts += [node.body, *node.clauses]
        case Loop():
            parts += [node.domain]
        case Condition():
            parts += [
                side for tests in node.alternatives for test in tests for side in (test.left, test.right)
            ]
    for part in parts:
        yield from names_in(part)

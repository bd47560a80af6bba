"""What a formula can hold: the kinds of node."""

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


Node: TypeAlias = Number | Name | Sum | Product | Power | Call


@dataclass(frozen=True, slots=True)
class Chain:
    """Sides with a comparison between each two, such as 0 <= y <= x."""

    sides: tuple[Node, ...]
    comparisons: tuple[str, ...]
    """Each is "<=", ">=" or "=="."""


Sense: TypeAlias = Literal["minimize", "maximize"]

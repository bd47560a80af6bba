"""What the names in a document stand for: sets, parameters and variables."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bilevel_core.arrays import Indices, Mask
from bilevel_core.formulas.faults import FormulaError
from bilevel_core.formulas.limits import MAX_EXPANDED

Keys: TypeAlias = NDArray[Any]
"""Members of sets: floats for numbers, and for words their integer codes in `Scope.labels`."""


def are_labels(keys: Keys) -> bool:
    return keys.dtype.kind == "i"


@dataclass(frozen=True, eq=False)
class Axis:
    """The members over which one index runs."""

    name: str
    """The set's, or a range such as 1..3."""
    members: Sequence[int | str]
    keys: Keys

    @classmethod
    def of_range(cls, first: int, last: int) -> "Axis":
        return cls(f"{first}..{last}", range(first, last + 1), np.arange(first, last + 1, dtype=float))

    def __len__(self) -> int:
        return len(self.members)

    def find(self, keys: Keys) -> tuple[Indices, Mask]:
        """The position of each key, and whether it is a member at all."""
        if are_labels(keys) != are_labels(self.keys) or not len(self):
            return np.zeros(keys.shape, np.intp), np.zeros(keys.shape, bool)
        sorted_at = np.searchsorted(self.keys, keys, sorter=self._order)
        positions = self._order[np.minimum(sorted_at, len(self) - 1)]
        return positions, self.keys[positions] == keys

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self.keys)


Shape: TypeAlias = tuple[Axis, ...]
"""Empty for a single number."""


def size_of(shape: Shape) -> int:
    return math.prod(map(len, shape))


def shape_text(shape: Shape) -> str:
    return f"an array over {', '.join(axis.name for axis in shape)}" if shape else "a single number"


def entry_names(name: str, shape: Shape) -> list[str]:
    """With the last index fastest: buy[bread,1], buy[bread,2], …"""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, key))}]" for key in itertools.product(*(a.members for a in shape))]


@dataclass(frozen=True, eq=False)
class Symbol:
    """A parameter or a variable. Its entries are flat, with the last index fastest."""

    axes: Shape
    entries: NDArray[Any]
    """A parameter's values, or a variable's columns in x or y."""
    level: int | None = None
    """0 for the leader's variable, 1 for a follower's, and None for a parameter."""


@dataclass(eq=False)
class Scope:
    symbols: dict[str, Symbol] = field(default_factory=dict)
    sets: dict[str, Axis] = field(default_factory=dict)
    labels: dict[str, int] = field(default_factory=dict)
    """The code of each word that is a member of some set."""
    expanded: int = 0

    def spend(self, size: float, at: int) -> None:
        """Count towards the limit on the expanded size. Call it before making anything of that size."""
        if self.expanded + size > MAX_EXPANDED:
            raise FormulaError(
                f"Written out, this takes the problem to {self.expanded + size:,.0f} terms, "
                f"and the limit is {MAX_EXPANDED:,}. Check its ranges.",
                at,
            )
        self.expanded += int(size)

    def key_text(self, key: Any) -> str:
        return list(self.labels)[int(key)] if are_labels(np.asarray(key)) else f"{key:.10g}"

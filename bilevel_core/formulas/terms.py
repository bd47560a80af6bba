"""A formula with its indices resolved. Each term is one number or a flat array, and numbers broadcast."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Indices
from bilevel_core.formulas.functions import REDUCTIONS


@dataclass(frozen=True, slots=True, eq=False)
class Variable:
    level: int
    columns: int | Indices


@dataclass(frozen=True, slots=True, eq=False)
class Operations:
    """Operands from left to right, each after its operator: all + and -, or all * and /."""

    parts: tuple[tuple[str, "Term"], ...]


@dataclass(frozen=True, slots=True, eq=False)
class Applied:
    function: str
    arguments: tuple["Term", ...]


@dataclass(frozen=True, slots=True, eq=False)
class Reduced:
    """An array's entries combined into one number or, with a `size`, into an array."""

    function: str
    array: "Term"
    owners: Indices
    """The entry of the result to which each entry of the array goes, in rising order."""
    size: int | None


@dataclass(frozen=True, slots=True, eq=False)
class Taken:
    array: "Term"
    entries: Indices


Constant: TypeAlias = np.float64 | Array
Term: TypeAlias = Constant | Variable | Operations | Applied | Reduced | Taken


def is_array(term: Term) -> bool:
    match term:
        case Variable():
            return not isinstance(term.columns, int)
        case Operations():
            return any(is_array(part) for _, part in term.parts)
        case Applied():
            return any(map(is_array, term.arguments))
        case Reduced():
            return term.size is not None
    return isinstance(term, Taken) or term.ndim > 0


def reduce_entries(function: str, owners: Indices, size: int | None, array: Any) -> Any:
    """What `Reduced` means, along the first axis."""
    combine = REDUCTIONS[function]
    if size is None:
        return combine.reduce(array, axis=0)
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    if len(starts) == size > 0:
        return combine.reduceat(array, starts, axis=0)
    result = np.full((size, *array.shape[1:]), float(function == "prod"))
    if len(starts):
        result[owners[starts]] = combine.reduceat(array, starts, axis=0)
    return result

"""The variables of one decision maker in a document: their entries, bounds and integrality."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_core.arrays import Mask, Matrix
from bilevel_core.errors import InputError, brief, unknown_name
from bilevel_core.formulas import limits
from bilevel_core.formulas.expansion import Rows
from bilevel_core.formulas.faults import located
from bilevel_core.formulas.latex import Declaration
from bilevel_core.formulas.scope import Symbol, entry_names, size_of
from bilevel_core.formulas.stated import Statement
from bilevel_core.formulas.terms import Operations, Variable
from bilevel_core.formulas.tokens import plain_name
from bilevel_core.formulas.tree import Name, Node, Number, Sum
from bilevel_core.problem import require_range
from bilevel_core.problems.files import fields
from bilevel_core.problems.files.names import Names
from bilevel_core.problems.files.open_bounds import infinity_in

KINDS = ("integer", "binary")


@dataclass(frozen=True)
class Variables:
    declared: list[Declaration]
    names: list[str]
    """One for each entry, as are the bounds and the integrality."""
    bounds: Matrix
    integrality: Mask
    columns: slice
    """Where they stand in x or y."""
    fixed: list[Statement]
    """Data may give an entry equal bounds. It gets a range, which every search needs, and this equality."""


def read_variables(names: Names, section: Mapping[str, Any], key: str, owner: str) -> Variables:
    """Declare the section's variables in `names`, after those that its level has so far."""
    place, level = (key, "variables"), int(key != "upper")
    first = sum(len(symbol.entries) for symbol in names.scope.symbols.values() if symbol.level == level)
    declared, entries, ranges, whole, fixed = [], list[str](), [], list[bool](), []
    with located(place):
        given = fields.table(f"The variables of the {owner}", section.get("variables", {}), "{ x = [0, 10] }")
        if not given:
            raise InputError(f"The {owner} has no variables. Give at least one, with its bounds.")
        fields.require_at_most(f"variables of the {owner}", given, limits.MAX_VARIABLES)
        kinds = _kinds(section, given)
        for written, pair in given.items():
            name, loops, shape = names.declaration(place, written)
            columns = range(first + len(entries), first + len(entries) + size_of(shape))
            fields.require_at_most(f"variables of the {owner}", range(columns.stop), limits.MAX_VARIABLES)
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(
                    f"{name} needs a low and a high bound, as in [0, 10] or [0, inf], not {brief(pair)}."
                )
            own, shown, box = entry_names(name, shape), list[float | Node](), np.empty((len(columns), 2))
            for side, end in enumerate(pair):
                if infinity := infinity_in(end, side, names.parameters):
                    tree, box[:, side] = None, infinity
                else:
                    tree, box[:, side] = names.values(place, f"A bound of {name}", end, loops, shape)
                varies = (box[:, side] != box[0, side]).any()
                shown.append((tree or Name(0, ("low", "high")[side])) if varies else float(box[0, side]))
            kind = kinds.pop(name, "")
            each = [kinds.pop(entry, kind) for entry in own] if shape else [kind]
            for row, (entry, (low, high)) in enumerate(zip(own, box.tolist(), strict=True)):
                if each[row] == "binary":
                    if low > 1 or high < 0:
                        raise InputError(f"{entry} is binary, so its bounds must hold 0 or 1.")
                    box[row] = low, high = max(low, 0), min(high, 1)
                if shape and low == high and np.isfinite(low):
                    box[row, 1] = high = low + max(1, abs(low))
                    fixed.append(_equality(entry, Variable(level, columns[row]), low))
                require_range(entry, low, high, f"{name} a parameter")
            names.scope.symbols[name] = Symbol(shape, np.array(columns), level)
            declared.append(Declaration(name, loops, shown[0], shown[1], kind))
            entries += own
            ranges.append(box)
            whole += map(bool, each)
        for name, kind in kinds.items():
            known = [variable.name for variable in declared]
            raise InputError(f"In {kind}: {unknown_name(f'variable of the {owner}:', name, known)}")
    span = slice(first, first + len(entries))
    return Variables(declared, entries, np.vstack(ranges), np.array(whole), span, fixed)


def _kinds(section: Mapping[str, Any], variables: Mapping[str, Any]) -> dict[str, str]:
    """By the name of a variable or of one entry. One that is listed as both is binary."""
    declared = {written.replace(" ", ""): written.partition("[")[0] for written in variables}
    kinds = {}
    for kind in KINDS:
        given: Any = section.get(kind, [])
        listed = [given] if isinstance(given, str) else given
        if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
            raise InputError(f'{kind} must be a list of names, such as ["x"], not {brief(given)}.')
        for name in listed:
            meant = declared.get(name.replace(" ", "")) or name
            kinds[plain_name(meant[:200].strip()).replace(", ", ",")] = kind
    return kinds


def _equality(name: str, variable: Variable, value: float) -> Statement:
    tree = Sum(0, (("+", Name(0, name)), ("-", Number(1, value))))
    term = Operations((("+", variable), ("-", np.float64(value))))
    return Statement(f"{name} == {value:g}", (tree,), (term,), Rows())

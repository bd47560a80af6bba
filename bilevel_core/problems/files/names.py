"""The sets and parameters of a document, which its variables and formulas build on."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bilevel_core.arrays import Vector
from bilevel_core.errors import InputError, brief, counted
from bilevel_core.formulas import limits
from bilevel_core.formulas.expansion import Expander, Rows, require_same_shape
from bilevel_core.formulas.faults import FormulaError, located
from bilevel_core.formulas.parser import parse_axes, parse_formula
from bilevel_core.formulas.scope import Axis, Scope, Shape, Symbol, size_of
from bilevel_core.formulas.tokens import NAME, plain_name
from bilevel_core.formulas.tree import Loop, Name, Node
from bilevel_core.problems.files import fields

_DECLARATION = re.compile(r"([^\[]*)\[(.*)\]\s*", re.DOTALL)
_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,14})")
_TABLE_KEYS = ("over", "values", "file")


class Names:
    """Reads the parameters in order. A set is read as soon as the parameters in its range are known."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.scope = Scope()
        self.parameters: dict[str, Symbol] = {}
        self._length = self._data = 0
        with located(("sets",)):
            self._waiting = dict(fields.table("sets", document.get("sets", {}), '{ days = "1..5" }'))
            fields.require_at_most("sets", self._waiting, limits.MAX_PARAMETERS)
        with located(("parameters",)):
            entries = fields.table("parameters", document.get("parameters", {}), "{ cost = 1 }")
            fields.require_at_most("parameters", entries, limits.MAX_PARAMETERS)
            self._to_come = {plain_name(written[:200].partition("[")[0].strip()) for written in entries}
            self._needs = {name: self._unknown_in(entry) for name, entry in self._waiting.items()}
            self._read_sets()
            for written, entry in entries.items():
                name, loops, shape = self.declaration(("parameters",), written)
                self.parameters[name] = self.scope.symbols[name] = self._parameter(name, loops, shape, entry)
                self._to_come.discard(name)
                self._read_sets()

    def formula(self, title: str, formula: object) -> str:
        """A formula's text, counted towards the limit on all of them."""
        if isinstance(formula, int | float) and not isinstance(formula, bool):
            formula = repr(fields.number(title, formula))
        checked = fields.text(title, formula, limits.MAX_FORMULA_LENGTH)
        self._length += len(checked)
        if self._length > limits.MAX_TOTAL_LENGTH:
            raise InputError(
                f"The formulas together pass the limit of {limits.MAX_TOTAL_LENGTH:,} characters."
            )
        return unicodedata.normalize("NFC", checked)

    def declaration(self, place: tuple[str, ...], written: str) -> tuple[str, tuple[Loop, ...], Shape]:
        """The new name in `q` or `q[i in 1..3, goods]`, and its indices."""
        parts = _DECLARATION.fullmatch(written)
        name = fields.new_name(parts[1] if parts else written, self.scope.symbols)
        fields.new_name(name, self.scope.sets)
        return name, *(self._axes(place, f"The indices of {name}", parts[2]) if parts else ((), ()))

    def values(
        self, place: tuple[str, ...], title: str, given: object, loops: Sequence[Loop], shape: Shape
    ) -> tuple[Node | None, Vector]:
        """A number for each entry of `shape`, from a number, a list, or a formula with its tree."""
        if shape and isinstance(given, list | tuple | Mapping):
            return None, np.array(self._listed(title, given, shape))
        if not isinstance(given, str):
            return None, np.full(size_of(shape), fields.number(title, given))
        formula, expander = self.formula(title, given), Expander(self.scope)
        with located(place, f"{title}, which may use numbers and parameters", formula):
            tree = parse_formula(formula, self.scope, [loop.index for loop in loops])
            if not shape:
                expander.require_number(tree, "Give it an index.")
            elif own := expander.shape(tree):
                require_same_shape(own, shape, tree.at)
            return tree, self._constants(tree, loops, shape)

    def _constants(self, tree: Node, loops: Sequence[Loop], shape: Shape) -> Vector:
        expander, rows = Expander(self.scope), Rows()
        if shape:
            entry = expander.spread(rows, shape, tree.at)[0].entry
            places = np.unravel_index(np.arange(size_of(shape)), [len(axis) for axis in shape])
            named = zip(loops, shape, places, strict=False)
            rows = Rows(
                size_of(shape), {loop.index: a.keys[at] for loop, a, at in named if loop.index}, entry
            )
        if not isinstance(term := expander.term(tree, rows), np.float64 | np.ndarray):
            raise FormulaError("It holds a variable. State it as a constraint instead.", tree.at)
        return np.full(size_of(shape), term)

    def _unknown_in(self, entry: object) -> set[str]:
        text = plain_name(entry[:200]) if isinstance(entry, str) else ""
        return set(NAME.findall(text)) & self._to_come

    def _read_sets(self) -> None:
        for written in [name for name in self._waiting if self._needs[name].isdisjoint(self._to_come)]:
            with located(("sets",)):
                name = fields.new_name(written, {*self.scope.symbols, *self.scope.sets})
                self.scope.sets[name] = self._set(name, self._waiting.pop(written))

    def _set(self, name: str, entry: object) -> Axis:
        title = f"The set {name}"
        if isinstance(entry, str) and len(shape := self._axes(("sets",), title, entry)[1]) == 1:
            return Axis(name, shape[0].members, shape[0].keys)
        if not isinstance(entry, list | tuple) or not entry:
            raise InputError(
                f'{title} must be a range such as "1..5" or a list of members, not {brief(entry)}.'
            )
        fields.require_at_most(f"members of the set {name}", entry, limits.MAX_MEMBERS)
        texts = [member_text(f"A member of the set {name}", member) for member in entry]
        if len(set(texts)) < len(texts):
            twice = next(a for a, b in zip(sorted(texts), sorted(texts)[1:], strict=False) if a == b)
            raise InputError(f"{title} holds {brief(twice)} twice.")
        if all(map(_WHOLE.fullmatch, texts)):
            return Axis(name, tuple(map(int, texts)), np.array(texts, dtype=float))
        labels = self.scope.labels
        return Axis(name, tuple(texts), np.array([labels.setdefault(text, len(labels)) for text in texts]))

    def _axes(self, place: tuple[str, ...], title: str, given: object) -> tuple[tuple[Loop, ...], Shape]:
        text = self.formula(title, given)
        with located(place, title, text):
            if late := self._unknown_in(text) | (set(NAME.findall(text)) & self._waiting.keys()):
                raise InputError(f"{min(late)} is not known yet. Put the parameters that it needs first.")
            loops = parse_axes(text, self.scope)
            if len(loops) > limits.MAX_AXES:
                raise InputError(f"There may be {limits.MAX_AXES} indices at most.")
            if len({loop.index for loop in loops if loop.index}) < sum(bool(loop.index) for loop in loops):
                raise InputError("Each index needs a name of its own.")
            shape = tuple(map(self._axis, loops))
            self.scope.spend(size_of(shape), 0)
        return loops, shape

    def _axis(self, loop: Loop) -> Axis:
        if isinstance(loop.domain, Name):
            return self.scope.sets[loop.domain.name]
        first, last = map(int, Expander(self.scope).ends(loop.domain, Rows()))
        if not 0 <= last - first < limits.MAX_MEMBERS:
            fault = "is empty" if last < first else f"is longer than the limit of {limits.MAX_MEMBERS:,}"
            raise FormulaError(f"The range {first}..{last} {fault}.", loop.domain.at)
        return Axis.of_range(first, last)

    def _parameter(self, name: str, loops: Sequence[Loop], shape: Shape, entry: object) -> Symbol:
        place, title = ("parameters",), f"The parameter {name}"
        if isinstance(entry, Mapping) and isinstance(entry.get("file"), str) and "values" not in entry:
            raise InputError(f"{title} takes its numbers from {brief(entry['file'])}, which was not given.")
        if isinstance(entry, Mapping) and not shape and entry.keys() & set(_TABLE_KEYS):
            loops, shape, entry = self._table(name, entry)
        elif isinstance(entry, Mapping) and not shape:
            entry = fields.single_parameter(name, entry).value
        elif isinstance(entry, list | tuple) and not shape:
            shape = _shape_of_lists(title, entry)
        elif isinstance(entry, str):
            formula = self.formula(title, entry)
            if late := self._unknown_in(formula):
                raise InputError(f"{title} uses {min(late)}, which must then come before it.")
            with located(place, title, formula):
                indices = [loop.index for loop in loops]
                shape = shape or Expander(self.scope).shape(parse_formula(formula, self.scope, indices))
        return Symbol(shape, self.values(place, title, entry, loops, shape)[1])

    def _table(self, name: str, entry: Mapping[str, Any]) -> tuple[Sequence[Loop], Shape, object]:
        title, example = f"The parameter {name}", '{ over = "goods", values = [1, 3] }'
        fields.require_known_keys(
            f"in the parameter {name}", fields.table(title, entry, example), _TABLE_KEYS
        )
        if entry.keys() != {"over", "values"}:
            raise InputError(f"{title} needs over, and either values or file, as in {example}.")
        return *self.over(name, entry["over"]), entry["values"]

    def over(self, name: str, over: object) -> tuple[tuple[Loop, ...], Shape]:
        """The indices that a table's `over` names."""
        listed = isinstance(over, list | tuple) and all(isinstance(each, str) for each in over)
        text = ", ".join(over) if listed and isinstance(over, list | tuple) else over
        return self._axes(("parameters",), f"The sets of the parameter {name}", text)

    def _listed(self, title: str, given: object, shape: Shape, key: tuple[object, ...] = ()) -> list[float]:
        """Nested lists, or tables by member, as flat numbers."""
        where = f"{title} at [{', '.join(map(str, key))}]" if key else title
        if not shape:
            self._data += 1
            if self._data > limits.MAX_DATA:
                raise InputError(
                    f"The lists and tables together pass the limit of {limits.MAX_DATA:,} numbers."
                )
            return [fields.number(where, given)]
        axis = shape[0]
        if isinstance(given, Mapping):
            keyed = {member_text(f"A key of {where}", member): part for member, part in given.items()}
            members = dict.fromkeys(map(str, axis.members))
            for extra in (member for member in keyed if member not in members):
                raise InputError(f"{where} has the key {brief(extra)}, which is not in {axis.name}.")
            for missing in (member for member in members if member not in keyed):
                raise InputError(f"{where} lacks the key {brief(missing)} of {axis.name}.")
            given = [keyed[member] for member in members]
        if not isinstance(given, list | tuple) or len(given) != len(axis):
            found = f"{len(given):,}" if isinstance(given, list | tuple) else brief(given)
            wanted = counted(len(axis), "list" if shape[1:] else "number")
            raise InputError(f"{where} needs {wanted}, one for each of {axis.name}, and has {found}.")
        parts = zip(axis.members, given, strict=True)
        return [
            value for member, part in parts for value in self._listed(title, part, shape[1:], (*key, member))
        ]


def member_text(title: str, member: object) -> str:
    """A set's member as text, in which the number 3 and the word "3" are the same."""
    if isinstance(member, int | float) and not isinstance(member, bool):
        if not (number := fields.number(title, member)).is_integer():
            raise InputError(f"{title} must be a word or a whole number, not {member}.")
        return str(int(number))
    text = " ".join(unicodedata.normalize("NFC", fields.text(title, member, limits.MAX_NAME_LENGTH)).split())
    if not text:
        raise InputError(f"{title} is empty.")
    return text


def _shape_of_lists(title: str, entry: object) -> Shape:
    """Indexed from 1, and as long as the first list at each depth."""
    axes: list[Axis] = []
    while isinstance(entry, list | tuple):
        if not entry or len(axes) == limits.MAX_AXES:
            raise InputError(f"{title} must hold numbers, in lists nested {limits.MAX_AXES} deep at most.")
        axes.append(Axis.of_range(1, len(entry)))
        entry = entry[0]
    return tuple(axes)

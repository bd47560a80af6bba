"""The boxes of sets and parameters. A parameter with indices and no `=` takes its numbers from a table."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bilevel_core.errors import InputError, brief
from bilevel_core.formats.toml_json import without_repeats
from bilevel_core.formulas.faults import located
from bilevel_core.formulas.limits import MAX_DATA
from bilevel_core.formulas.scope import Shape, entry_names, size_of
from bilevel_core.problems.files.data_files import table_shape, table_values
from bilevel_core.problems.files.draft.declarations import whole_range
from bilevel_core.problems.files.draft.entries import (
    HEAD,
    assignments,
    box_text,
    masked,
    quoted,
    shown,
    sides,
    split,
    stem,
    unquoted,
    value_of,
    with_range,
)
from bilevel_core.problems.files.fields import Parameter, require_at_most, single_parameter
from bilevel_core.problems.files.names import Names

_FROM_ONE = re.compile(r"1\.\.\d+")


@dataclass(frozen=True, eq=False)
class Table:
    """A parameter's numbers, with the last index fastest. They are kept by member, so a set may change."""

    name: str
    over: list[str]
    shape: Shape
    values: list[float | None]
    """None where the table is blank."""

    def box(self, values: Iterable[float | None]) -> dict[str, str]:
        """The part of a draft that gives it these values."""
        cells = zip(entry_names("", self.shape), values, strict=True)
        return {f"table.{self.name}": json.dumps({key: value for key, value in cells if value is not None})}

    def entry(self) -> Any:
        """As a document holds it."""
        if None in self.values:
            blank = entry_names(self.name, self.shape)[self.values.index(None)]
            raise InputError(f"{blank} has no number yet. Fill in its table, or upload one.")
        values = _nested(self.values, self.shape)
        if all(map(_FROM_ONE.fullmatch, self.over)):
            return values
        return {"over": self.over if self.over[1:] else self.over[0], "values": values}


def data_boxes(document: Mapping[str, Any]) -> dict[str, str]:
    """The sets, the parameters and the tables of a valid document."""
    sets = [
        f"{name} = {shown(members) if isinstance(members, str) else _members_text(members)}"
        for name, members in document.get("sets", {}).items()
    ]
    boxes, lines, symbols = {"sets": box_text(sets)}, [], Names(document).parameters.values()
    for (head, entry), symbol in zip(document.get("parameters", {}).items(), symbols, strict=True):
        if isinstance(entry, Mapping) and not symbol.axes:
            lines.append(_number_text(head, single_parameter(head, entry)))
        elif isinstance(entry, Mapping | list | tuple):
            over = [axis.name for axis in symbol.axes]
            if head != stem(head):
                over = [head.strip().partition("[")[2][:-1]]
            elif isinstance(entry, Mapping):
                over = [entry["over"]] if isinstance(entry["over"], str) else entry["over"]
            lines.append(f"{stem(head)}[{shown(', '.join(over))}]")
            boxes |= Table(stem(head), over, symbol.axes, []).box(symbol.entries.tolist())
        else:
            lines.append(f"{head} = {shown(entry)}")
    return boxes | {"parameters": box_text(lines)}


def data_sections(draft: Mapping[str, str]) -> dict[str, Any]:
    """The document's `sets` and `parameters`, where it has any."""
    sets, parameters = _sets(draft["sets"]), _parameters(draft["parameters"])
    with located(("parameters",)):
        filled = {table.name: table.entry() for table in tables_of(draft)}
        parameters = without_repeats(
            (stem(head), filled[stem(head)]) if entry is None else (head, entry)
            for head, entry in parameters.items()
        )
    return {key: section for key, section in (("sets", sets), ("parameters", parameters)) if section}


def tables_of(draft: Mapping[str, str]) -> list[Table]:
    """They can be had while they are still blank, and the levels unfinished."""
    return _read_tables(draft)[0]


def uploaded_table(draft: Mapping[str, str], name: str, data: bytes) -> dict[str, str]:
    """The part of a draft that gives the parameter `name` the numbers of a CSV or Excel file."""
    tables, document = _read_tables(draft)
    values = np.ravel(table_values(document, name, data)).astype(float).tolist()
    return next(table for table in tables if table.name == name).box(values)


def _read_tables(draft: Mapping[str, str]) -> tuple[list[Table], dict[str, Any]]:
    """Also the sets and parameters as a document, with 0 in each blank."""
    given, tables = _parameters(draft["parameters"]), []
    parameters = {head: 0 if entry is None else entry for head, entry in given.items()}
    document = {"sets": _sets(draft["sets"]), "parameters": parameters}
    for head in (head for head in given if given[head] is None):
        with located(("parameters",)):
            shape = table_shape(document, head)
            require_at_most(f"numbers in {stem(head)}", range(size_of(shape)), MAX_DATA)
        cells = json.loads(draft.get(f"table.{stem(head)}", "{}"))
        values = [cells.get(key) for key in entry_names("", shape)]
        tables.append(Table(stem(head), split(head.partition("[")[2][:-1], ","), shape, values))
        parameters[head] = _nested([value or 0.0 for value in values], shape)
    return tables, document


def _nested(values: Sequence[float | None], shape: Shape) -> Any:
    return np.reshape(np.array(values, float), [len(axis) for axis in shape]).tolist()


def parameter_names(draft: Mapping[str, str]) -> set[str]:
    return set(map(stem, _parameters(draft["parameters"])))


def single_numbers(text: str) -> dict[str, Parameter]:
    """The parameters that a slider can set."""
    return {
        head: single_parameter(head, entry)
        for head, entry in _parameters(text).items()
        if head == stem(head) and isinstance(entry, int | float | dict)
    }


def with_number(text: str, name: str, parameter: Parameter) -> str:
    """The parameters' text with this one rewritten."""
    lines = [_number_text(name, parameter) if sides(line)[0] == name else line for line in assignments(text)]
    return ("\n" if "\n" in text.strip() else "; ").join(lines)


def _number_text(name: str, parameter: Parameter) -> str:
    return f"{name} = {shown(parameter.value)}" + (f" in {shown(parameter.span)}" if parameter.span else "")


def _members_text(members: Iterable[object]) -> str:
    return "{" + ", ".join(map(quoted, members)) + "}"


def _sets(text: str) -> dict[str, Any]:
    with located(("sets",)):
        lines = [sides(line) for line in assignments(text)]
        return without_repeats((name, _members(name, given, dict(lines))) for name, given in lines)


def _members(name: str, given: str | None, sets: Mapping[str, object]) -> str | list[Any]:
    if not given or "=" in masked(given):
        raise InputError(
            f"Cannot read {brief(given or name)}. Write, for example: goods = bread, cake; days = 1..5"
        )
    if given in sets and given != name:
        return given
    inside = given[1:-1] if re.fullmatch(r"[\[{]#*+[]}]", masked(given)) else given
    if re.search(r"\.\.|…", masked(inside)):
        if not (ends := whole_range(inside)):
            raise InputError(f"Cannot read {brief(given)}. List every member, or give a range such as 1..5.")
        return f"{shown(ends[0])}..{shown(ends[1])}"
    parts = split(inside.rstrip().removesuffix(","), ",")
    return [int(part) if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", part) else unquoted(part) for part in parts]


def _parameters(text: str) -> dict[str, Any]:
    """By name with its indices. None stands for a table."""
    with located(("parameters",)):
        return without_repeats(pair for line in assignments(text) for pair in _parameter(line))


def _parameter(line: str) -> list[tuple[str, Any]]:
    head, given = sides(line)
    heads = split(head, ",")
    if given is None and all(re.fullmatch(HEAD, masked(each)) and each != stem(each) for each in heads):
        return [(each, None) for each in heads]
    value, span = with_range(given or "")
    if value and not span and len(split(value, ",")) == 1:
        return [(head, value_of(value))]
    if span and all(isinstance(part, int | float) for part in (value_of(value), *span)):
        return [(head, {"value": value_of(value), "min": span[0], "max": span[1]})]
    raise InputError(
        f"Cannot read {brief(line)}. Write a number as cost = 1.5, a slider's range as demand = 8 in "
        "[0, 20], a list as wage = [1, 1, 2], and a table to fill in as price[goods]"
    )

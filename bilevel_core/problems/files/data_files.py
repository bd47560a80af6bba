"""Parameters whose numbers stand in a CSV or Excel file. Nothing here opens a path."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from bilevel_core.errors import InputError, brief, unknown_name
from bilevel_core.formats.keyed_tables import Members, keyed_numbers
from bilevel_core.formulas.faults import located
from bilevel_core.formulas.limits import MAX_DATA, MAX_PARAMETERS
from bilevel_core.formulas.scope import Shape, size_of
from bilevel_core.formulas.tokens import NAME, plain_name
from bilevel_core.problems.files import fields
from bilevel_core.problems.files.document import Document
from bilevel_core.problems.files.names import Names

_PLACE = ("parameters",)


def missing_files(document: Mapping[str, Any]) -> list[str]:
    """The files whose numbers the document does not hold yet, as it names them."""
    return list(dict.fromkeys(file for _, file in _from_files(document)))


def with_data(document: Mapping[str, Any], files: Mapping[str, bytes], encoding: str = "") -> Document:
    """The document with `values` in place of each `file` that is among `files`.

    >>> document = {"sets": {"days": "1..2"}, "parameters": {"wage": {"over": "days", "file": "wage.csv"}}}
    >>> with_data(document, {"wage.csv": b"day,wage\\n2,1.5\\n1,3"})["parameters"]
    {'wage': {'over': 'days', 'values': [3, 1.5]}}
    """
    filled, room = dict(document), MAX_DATA
    for written, file in _from_files(document):
        if (given := file_among(files, file)) is None:
            continue
        with located(_PLACE):
            fields.require_at_most("parameters", filled["parameters"], MAX_PARAMETERS)
            if "values" in (entry := filled["parameters"][written]):
                raise InputError(f"The parameter {_name(written)} needs either values or file, not both.")
            shape = table_shape(filled, written)
        with located(_PLACE, f"{file}, for the parameter {_name(written)}"):
            values = _values(files[given], written, shape, room, encoding)
        rest, room = {key: part for key, part in entry.items() if key != "file"}, room - size_of(shape)
        filled["parameters"] = {
            **filled["parameters"],
            written: rest | {"values": values} if rest else values,
        }
    return filled


def table_values(document: Mapping[str, Any], name: str, data: bytes, encoding: str = "") -> list[Any]:
    """The numbers in `data` for the parameter `name`, as nested lists in its sets' order."""
    with located(_PLACE):
        declared = {_name(written): written for written in _section(document, "parameters")}
        if _name(name) not in declared:
            raise unknown_name("parameter", name, declared)
        shape = table_shape(document, written := declared[_name(name)])
    with located(_PLACE, f"The table of {_name(name)}"):
        return _values(data, written, shape, MAX_DATA, encoding)


def file_among(files: Collection[str], wanted: str) -> str | None:
    """An upload has lost its folder, and systems differ on case and on how accents are stored."""

    def bare(name: str) -> str:
        return unicodedata.normalize("NFC", re.split(r"[/\\]", name)[-1]).strip().casefold()

    return wanted if wanted in files else next((name for name in files if bare(name) == bare(wanted)), None)


def _values(data: bytes, written: str, shape: Shape, room: int, encoding: str) -> list[Any]:
    if size_of(shape) > room:
        raise InputError(f"The lists and tables together pass the limit of {MAX_DATA:,} numbers.")
    return keyed_numbers(data, _name(written), [Members(axis.name, axis.members) for axis in shape], encoding)


def _from_files(document: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for written, entry in _section(document, "parameters").items():
        if isinstance(entry, Mapping) and isinstance(entry.get("file"), str):
            yield written, entry["file"]


def table_shape(document: Mapping[str, Any], written: str) -> Shape:
    """Only what the parameter's indices depend on is read, so the rest may be unfinished."""
    entry, name = document["parameters"][written], _name(written)
    if "[" in written:
        return Names(_needed(document, written.partition("[")[2], name)).declaration(_PLACE, written)[2]
    if isinstance(entry, Mapping) and "over" in entry:
        return Names(_needed(document, entry["over"], name)).over(name, entry["over"])[1]
    if isinstance(entry, Mapping) or not (shape := Names(_needed(document, name, "")).parameters[name].axes):
        raise InputError(f'The parameter {name} needs its sets, as in over = "goods". It has {brief(entry)}.')
    return shape


def _needed(document: Mapping[str, Any], start: object, without: str) -> Document:
    """The sets and parameters that `start` mentions, and those that they do."""
    sections = {key: _section(document, key) for key in ("sets", "parameters")}
    entries = {
        _name(written): (written, entry) for part in sections.values() for written, entry in part.items()
    }
    entries.pop(without, None)
    needed, waiting = set(), [start]
    while waiting:
        part = waiting.pop()
        if isinstance(part, list | tuple):
            waiting += [each for each in part if isinstance(each, str)]
        for word in NAME.findall(plain_name(part)) if isinstance(part, str) else ():
            if word in entries:
                written, entry = entries.pop(word)
                needed.add(written)
                waiting += [
                    written,
                    entry.get("over") if isinstance(entry, Mapping) else isinstance(entry, str) and entry,
                ]
    return {key: {name: part[name] for name in part if name in needed} for key, part in sections.items()}


def _section(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    """Faults are left for `problem_from_document` to name."""
    section = document.get(key)
    return section if isinstance(section, Mapping) and all(isinstance(name, str) for name in section) else {}


def _name(written: str) -> str:
    return plain_name(written[:200].partition("[")[0].strip())

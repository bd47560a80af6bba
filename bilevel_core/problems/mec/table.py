"""Reads a table of users: a name, a distance or x and y, and a data size for each."""

import math
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from bilevel_core.errors import InputError
from bilevel_core.problems.mec.numerals import decimal_mark, number_from
from bilevel_core.problems.mec.parameters import MOST_USERS
from bilevel_core.problems.mec.sheets import MOST_BYTES, Sheet, column_letters, sheets_of
from bilevel_core.problems.mec.users import DATA_LIMITS_KBIT, DISTANCE_LIMITS_M, default_name
from bilevel_core.spreadsheet import unguarded

EXPECTED = "name, distance_m (or x_m and y_m) and data_kbit"

_HEADINGS = {
    "name": r"(user ?)?names?|users?",
    "label": r"(user ?|device ?)?id|label|device|customer|client",
    "distance": r"(distances?|dist)( (to|from)( the)? server)?",
    "x": r"(pos(ition)? )?x( (pos(ition)?|coord(inate)?))?",
    "y": r"(pos(ition)? )?y( (pos(ition)?|coord(inate)?))?",
    "data": r"((task|input) ?)?(data ?size|data|size)",
}
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_KILOBITS = {"kbit": 1.0, "kilobit": 1.0, "bit": 1e-3, "mbit": 1e3, "megabit": 1e3, "byte": 8e-3}
_OTHER_UNITS = {"kb", "mb", "gb", "b", "kib", "mib", "kbyte", "kilobyte", "ft", "feet", "mi", "mile", "cm"}
_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "average", "mean"}
_NUMBER_AND_UNIT = re.compile(r"(.*\d) ?([A-Za-z]+)")


@dataclass(frozen=True)
class _Column:
    role: str
    index: int
    heading: str
    unit: str

    @property
    def units(self) -> dict[str, float]:
        return _KILOBITS if self.role == "data" else _METRES


def users_from_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The users in a CSV or Excel file, as keyword arguments for `get_problem("mec", ...)`."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return users_from_bytes(data)


def users_from_bytes(data: bytes) -> dict[str, Any]:
    """As `users_from_file`, for a file's content.

    >>> users_from_bytes(b"My users\\n\\nData size;Name;Distance (km)\\n4,5;Ada;0,25\\n")
    {'user_names': ['Ada'], 'distances_m': [250.0], 'data_kbit': [4.5]}
    """
    return users_from_sheets(sheets_of(data))


def users_from_sheets(sheets: Sequence[Sheet]) -> dict[str, Any]:
    headers = [(sheet, *_best_header(sheet)) for sheet in sheets]
    tables = [header for header in headers if not _missing(header[2])]
    if len(tables) > 1 and tables[0][0].title:
        titles = " and ".join(repr(sheet.title) for sheet, _, _ in tables)
        raise InputError(f"The sheets {titles} each hold a table of users. Keep one, or save it as CSV.")
    if tables:
        return _Table(*tables[0]).users()
    _, row, columns = max(headers, key=lambda header: len(header[2]), default=(None, 0, []))
    if not columns:
        raise InputError(f"No header row was found. The table needs the columns {EXPECTED}.")
    raise InputError(f"Row {row + 1}: the header has no column for {_missing(columns)}. Use {EXPECTED}.")


def table_columns(users: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The columns of a table that reads back as `users`."""
    if "positions_m" in users:
        places = {"x_m": [x for x, _ in users["positions_m"]], "y_m": [y for _, y in users["positions_m"]]}
    else:
        places = {"distance_m": list(users["distances_m"])}
    return {"name": list(users["user_names"]), **places, "data_kbit": list(users["data_kbit"])}


def _text(cell: object) -> str:
    """A cell without invisible characters, and with plain single spaces."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    return " ".join(re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", text).split())


def _column(index: int, cell: object) -> _Column | None:
    heading = _text(cell)
    words = " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:80]).lower()))
    for role, pattern in _HEADINGS.items():
        if match := re.fullmatch(rf"(?:{pattern})(?: (?:in )?(?P<unit>\w+?)s?)?", words):
            unit = match["unit"] or ""
            is_unit = unit in {*_METRES, *_KILOBITS, *_OTHER_UNITS} or heading.endswith((")", "]"))
            if not unit or (is_unit and role not in ("name", "label")):
                return _Column(role, index, heading, unit)
    return None


def _missing(columns: Sequence[_Column]) -> str:
    roles = {column.role for column in columns}
    if "distance" not in roles and not {"x", "y"} <= roles:
        return "y" if "x" in roles else "x" if "y" in roles else "the distance"
    return "" if "data" in roles else "the data size"


def _best_header(sheet: Sheet) -> tuple[int, list[_Column]]:
    """The first row that names every column needed, or else the one that names most."""
    best: tuple[int, list[_Column]] = 0, []
    for number, row in enumerate(sheet.rows[:100]):
        columns = [column for index, cell in enumerate(row) if cell and (column := _column(index, cell))]
        if not _missing(columns):
            return number, columns
        if len(columns) > len(best[1]):
            best = number, columns
    return best


class _Table:
    """The rows below a header."""

    def __init__(self, sheet: Sheet, header_row: int, columns: Sequence[_Column]) -> None:
        self._sheet, self._header_row = sheet, header_row
        self._columns: dict[str, _Column] = {}
        for column in columns:
            first = self._columns.setdefault(column.role, column)
            if first is not column and column.role != "label":
                twin = column_letters(first.index)
                raise self._error(header_row, column, f"column {twin} gives the same thing. Keep one")
            if column.unit and column.unit not in column.units:
                raise self._error(header_row, column, _unit_advice(column))
        self._name_column = self._columns.pop("name", self._columns.pop("label", None))
        self._rows = [row for row in range(header_row + 1, len(sheet.rows)) if self._holds_a_user(row)]
        numerals = [self._numeral(row, column)[0] for row in self._rows for column in self._columns.values()]
        plain_csv = sheet.separator == "," and not any("," in numeral for numeral in numerals)
        self._mark = decimal_mark(numerals, "." if plain_csv else None)

    def users(self) -> dict[str, Any]:
        if not self._rows:
            raise InputError("There are no users below the header.")
        if len(self._rows) > MOST_USERS:
            raise InputError(f"The table has {len(self._rows):,} users; the limit is {MOST_USERS}.")
        for row in self._rows:
            self._require_intact(row)
        names = self._names()
        by_position = "x" in self._columns and "y" in self._columns and not self._only_distances_filled()
        place = self._position if by_position else self._distance
        return {
            "user_names": names,
            "positions_m" if by_position else "distances_m": [place(row) for row in self._rows],
            "data_kbit": [self._within(row, "data", DATA_LIMITS_KBIT, "kbit") for row in self._rows],
        }

    def _cell(self, row: int, column: _Column) -> object:
        cells = self._sheet.rows[row]
        return cells[column.index] if column.index < len(cells) else None

    def _filled(self, row: int) -> list[str]:
        return [text for cell in self._sheet.rows[row] if cell is not None and (text := _text(cell))]

    def _holds_a_user(self, row: int) -> bool:
        filled = self._filled(row)
        is_comment = len(filled) == 1 and filled[0].startswith("#")
        return bool(filled) and not is_comment and filled != self._filled(self._header_row)

    def _only_distances_filled(self) -> bool:
        cells = (self._cell(row, self._columns[role]) for row in self._rows for role in "xy")
        return "distance" in self._columns and not any(map(_text, cells))

    def _require_intact(self, row: int) -> None:
        """In a text file, a stray quote joins rows and a stray separator splits a value."""
        separator = self._sheet.separator
        if not separator:
            return
        for index, cell in enumerate(self._sheet.rows[row]):
            if any(line.count(separator) >= len(self._columns) for line in str(cell).split("\n")[1:]):
                raise InputError(
                    f"{self._sheet.place(row, index)}: a quote is opened and swallows the "
                    "rows below. Close it or remove it."
                )
        width = max(index for index, cell in enumerate(self._sheet.rows[self._header_row]) if _text(cell)) + 1
        for index, cell in enumerate(self._sheet.rows[row][width:], start=width):
            if _text(cell):
                raise InputError(
                    f"{self._sheet.place(row, index)}: {_text(cell)[:40]!r} has no heading. "
                    f"Put quotes around values that contain {separator!r}, or give the column a heading."
                )

    def _names(self) -> list[str]:
        column = self._name_column
        if column is None:
            return [default_name(index) for index in range(len(self._rows))]
        rows: dict[str, int] = {}
        for index, row in enumerate(self._rows):
            name = unguarded(_text(self._cell(row, column))) or default_name(index)
            if name in rows:
                first = rows[name] + self._sheet.first_row
                raise self._error(row, column, f"{name!r} is also in row {first}. Names must differ")
            if name.lower().rstrip(":") in _SUMMARIES:
                raise self._error(row, column, f"{name!r} looks like a summary. Delete or rename it")
            rows[name] = row
        return list(rows)

    def _distance(self, row: int) -> float:
        return self._within(row, "distance", DISTANCE_LIMITS_M, "m")

    def _position(self, row: int) -> list[float]:
        position = [self._number(row, self._columns[role]) for role in "xy"]
        distance, (low, high) = math.hypot(*position), DISTANCE_LIMITS_M
        if not low <= distance <= high:
            fault = f"x and y must lie {low:g} to {high:,.0f} m from the server at (0, 0), not {distance:g}"
            raise self._error(row, self._columns["x"], fault)
        stated = self._columns.get("distance")
        if (
            stated
            and _text(self._cell(row, stated))
            and abs(self._distance(row) - distance) > 0.5 + distance / 200
        ):
            raise self._error(row, stated, f"x and y give {distance:.1f} m instead. Keep only one of the two")
        return position

    def _within(self, row: int, role: str, limits: tuple[float, float], unit: str) -> float:
        column, (low, high) = self._columns[role], limits
        value = self._number(row, column)
        if not low <= value <= high:
            raise self._error(row, column, f"it must be from {low:g} to {high:,.0f} {unit}, not {value:g}")
        return value

    def _numeral(self, row: int, column: _Column) -> tuple[str, str]:
        """A text cell's number, and the unit written after it."""
        cell = self._cell(row, column)
        text = _text(cell).replace("−", "-").removeprefix("'") if isinstance(cell, str) else ""
        if match := _NUMBER_AND_UNIT.fullmatch(text):
            return match[1], match[2].lower().removesuffix("s")
        return text, ""

    def _number(self, row: int, column: _Column) -> float:
        cell = self._cell(row, column)
        if not _text(cell):
            raise self._error(row, column, "the cell is empty. Fill it in, or delete the row")
        numeral, unit = self._numeral(row, column)
        if unit and unit not in column.units:
            raise self._error(row, column, f"in {_text(cell)[:40]!r}, {_unit_advice(column)}")
        if isinstance(cell, Real) and not isinstance(cell, bool):
            value = float(cell)
        else:
            try:
                value = number_from(numeral, self._mark)
            except InputError as fault:
                raise self._error(row, column, f"{_text(cell)[:40]!r} {fault}") from None
        factor = column.units.get(unit or column.unit, 1.0)
        return value if factor == 1 else float(f"{value * factor:.15g}")

    def _error(self, row: int, column: _Column, fault: str) -> InputError:
        return InputError(f"{self._sheet.place(row, column.index)} ({column.heading}): {fault}.")


def _unit_advice(column: _Column) -> str:
    if column.role == "data":
        return "the unit is unknown, or could mean bits or bytes. Use kbit (1,000 bits), Mbit, bit or byte"
    return "the unit is unknown. Use m or km"

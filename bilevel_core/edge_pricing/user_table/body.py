"""The rows of a table that hold users, with each cell cleaned once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from bilevel_core.edge_pricing.parameters import MOST_USERS
from bilevel_core.edge_pricing.user_table.headings import Column
from bilevel_core.edge_pricing.user_table.units import PLACE_AND_SIZE_UNITS, QUANTITIES, REQUIRED, unit_named
from bilevel_core.errors import InputError
from bilevel_core.formats.sheets import Sheet, cell_text

_MOST_FAULTS = 8
NO_VALUE = ("", "-", "–", "—", "n/a", "na")


class Body:
    """Empty rows, comments, repeats of the header and a row of units below it are left out."""

    def __init__(self, sheet: Sheet, header_row: int, known: Sequence[Column]) -> None:
        self.sheet, self.header_row = sheet, header_row
        self.asides = [" ".join(map(cell_text, row)) for row in sheet.rows[:header_row]]
        """The titles above the header, and the comments below it."""
        headings = list(map(cell_text, sheet.rows[header_row]))
        self._texts: dict[int, list[str]] = {}
        self._known = {column.index: column for column in known}
        self._read_rows([heading for heading in headings if heading])
        self.rows = list(self._texts)
        if not self.rows:
            raise InputError("There are no users below the header.")
        if sheet.separator:
            width = max(index for index, heading in enumerate(headings) if heading) + 1
            for row in self.rows:
                self._require_intact(row, width, sum(column.role in REQUIRED for column in known))
        headings += [""] * (max(map(len, self._texts.values())) - len(headings))
        self.columns = [self._known.get(at, Column("", at, heading)) for at, heading in enumerate(headings)]

    def text(self, row: int, column: Column) -> str:
        texts = self._texts[row]
        return texts[column.index] if column.index < len(texts) else ""

    def texts(self, column: Column) -> list[str]:
        return [self.text(row, column) for row in self.rows]

    def error(self, row: int, column: Column, fault: str) -> InputError:
        heading = f" ({column.heading[:80]})" if column.heading else ""
        return InputError(f"{self.sheet.place(row, column.index)}{heading}: {fault}.")

    def read(self, *readers: Callable[[int], Any]) -> list[list[Any]]:
        """What each reader makes of every row. Their errors are raised as one, with a line for each."""
        columns: list[list[Any]] = [[] for _ in readers]
        faults = []
        for row in self.rows:
            for column, reader in zip(columns, readers, strict=True):
                try:
                    column.append(reader(row))
                except InputError as error:
                    faults.append(str(error))
        if len(faults) > _MOST_FAULTS:
            faults[_MOST_FAULTS - 1 :] = [f"{len(faults) - _MOST_FAULTS + 1} more cells need mending."]
        if faults:
            raise InputError("\n".join(faults))
        return columns

    def _read_rows(self, header: list[str]) -> None:
        for row in range(self.header_row + 1, len(self.sheet.rows)):
            texts = list(map(cell_text, self.sheet.rows[row]))
            filled = [text for text in texts if text]
            if len(filled) == 1 and filled[0].startswith("#"):
                self.asides += filled
            elif filled and filled != header and (self._texts or not self._take_units(row, texts)):
                if len(self._texts) == MOST_USERS:
                    number = row + self.sheet.first_row
                    raise InputError(f"Row {number}: the table has more than {MOST_USERS} users, the limit.")
                self._texts[row] = texts

    def _take_units(self, row: int, texts: list[str]) -> bool:
        """Whether the row holds units where numbers belong. They then count as the headings' own."""
        stated = {
            column: unit
            for column in self._known.values()
            if column.role in QUANTITIES and column.index < len(texts) and column.units
            if (unit := unit_named(texts[column.index].replace("°", "deg"))) not in NO_VALUE
        }
        known = any(unit in {*PLACE_AND_SIZE_UNITS, *column.units} for column, unit in stated.items())
        if not known or any(character.isdigit() for unit in stated.values() for character in unit):
            return False
        for column, unit in stated.items():
            if unit not in column.units:
                raise self.error(row, column, column.unit_advice)
            if column.unit and column.units.get(column.unit) != column.units[unit]:
                raise self.error(
                    row, column, f"it says {texts[column.index]}, unlike the heading. Keep one unit"
                )
            self._known[column.index] = replace(column, unit=unit)
        return True

    def _require_intact(self, row: int, width: int, numbers: int) -> None:
        """In a text file, a stray quote joins rows and a stray separator splits a value."""
        separator = self.sheet.separator
        for index, cell in enumerate(self.sheet.rows[row]):
            if any(line.count(separator) >= numbers for line in str(cell).split("\n")[1:]):
                raise InputError(
                    f"{self.sheet.place(row, index)}: a quote is opened and swallows the "
                    "rows below. Close it or remove it."
                )
        for index, text in enumerate(self._texts[row][width:], start=width):
            if text:
                raise InputError(
                    f"{self.sheet.place(row, index)}: {text[:40]!r} has no heading. "
                    f"Put quotes around values that contain {separator!r}, or give the column a heading."
                )

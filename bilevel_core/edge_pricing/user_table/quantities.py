"""A table's numbers in the model's units, wherever their own are written."""

import math
import re
from numbers import Real

from bilevel_core.edge_pricing.user_table.body import NO_VALUE, Body
from bilevel_core.edge_pricing.user_table.globe import Place, offset_m
from bilevel_core.edge_pricing.user_table.headings import Column
from bilevel_core.edge_pricing.user_table.units import (
    BYTE_MULTIPLES,
    DECIBELS,
    OPTIONAL,
    PLACE_AND_SIZE_UNITS,
    QUANTITIES,
    unit_named,
)
from bilevel_core.edge_pricing.users import DISTANCE_LIMITS_M
from bilevel_core.errors import InputError
from bilevel_core.formats.numerals import decimal_mark, number_from
from bilevel_core.formats.sheets import column_letters

_NUMBER_AND_UNIT = re.compile(r"(.*\d) ?([A-Za-z]+)")
_UNIT_IN_PROSE = re.compile(r"(?:\bin |\bunits?:? |[(\[])([a-z]+)", re.IGNORECASE)
_SIGNS = {
    "current_price": "$€£¥",
    "reward": "$€£¥",
    "user_energy_price": "$€£¥",
    "latitude": "°",
    "longitude": "°",
}
_SYMBOLS = {"kib": "KiB", "mib": "MiB"}
_MOST_DECIBELS = 300  # far past the limit of the power, and short of an overflow


class Quantities:
    """A unit may follow the number, or stand in the heading or in a column of its own."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self.columns: dict[str, Column] = {}
        self.unit_columns: dict[str, Column] = {}
        """By the quantity that they belong to."""
        for column in body.columns:
            if column.role in QUANTITIES:
                self._claim(self.columns, column.role, column)
                if column.unit and column.unit not in column.units:
                    raise body.error(body.header_row, column, column.unit_advice)
        for column in filter(self._holds_units, body.columns):
            self._claim(self.unit_columns, self._quantity_of(column), column)
        if "y" in self.unit_columns and self.unit_columns["y"].role != "y unit":  # as in: x, y, unit
            self.unit_columns.setdefault("x", self.unit_columns["y"])
        numerals = [self._numeral(row, column)[0] for row in body.rows for column in self.columns.values()]
        plain_csv = body.sheet.separator == "," and not any("," in numeral for numeral in numerals)
        self._mark = decimal_mark(numerals, "." if plain_csv else None)
        self._doubts = {role: self._doubt(column) for role, column in self.columns.items()}

    def has_positions(self) -> bool:
        """Empty columns of x and y give way to one of distances."""
        if not {"x", "y"} <= self.columns.keys():
            return False
        return "distance" not in self.columns or any(any(self._body.texts(self.columns[r])) for r in "xy")

    def number(self, row: int, role: str) -> float:
        value, quantity = self._value(row, role), QUANTITIES[role]
        low, high = quantity.limits
        if not low <= value <= high:
            fault = f"it must be from {low:g} to {high:,.15g} {quantity.unit}".rstrip()
            raise self._body.error(row, self.columns[role], f"{fault}, not {value:g}")
        return value

    def optional_number(self, row: int, role: str) -> float | None:
        return (
            None if self._body.text(row, self.columns[role]).lower() in NO_VALUE else self.number(row, role)
        )

    def optional_roles(self) -> list[str]:
        """Those for which some user has a value."""
        return [
            role
            for role in OPTIONAL
            if role in self.columns
            and any(text.lower() not in NO_VALUE for text in self._body.texts(self.columns[role]))
        ]

    def position(self, row: int) -> list[float]:
        body, position = self._body, [self._value(row, role) for role in "xy"]
        distance, stated = self._reach(row, "x", position), self.columns.get("distance")
        if (
            stated
            and body.text(row, stated)
            and abs(self.number(row, "distance") - distance) > 0.5 + distance / 200
        ):
            raise body.error(row, stated, f"x and y give {distance:.1f} m instead. Keep only one of the two")
        return position

    def position_on_earth(self, row: int, server: Place) -> list[float]:
        position = offset_m(server, (self.number(row, "latitude"), self.number(row, "longitude")))
        self._reach(row, "latitude", position)
        return position

    def size_notes(self) -> list[str]:
        """How multiples of the byte were read, since people write them for bits too."""
        column = self.columns["data"]
        units = dict.fromkeys(self._unit(row, column) for row in self._body.rows)
        return [
            f"Task sizes are read as {_SYMBOLS.get(unit, unit + 's')} of {column.units[unit]:,.10g} kbit."
            for unit in units
            if unit in BYTE_MULTIPLES
        ]

    def _reach(self, row: int, role: str, position: list[float]) -> float:
        distance, (low, high) = math.hypot(*position), DISTANCE_LIMITS_M
        if not low <= distance <= high:
            server = "the server at (0, 0)" if role == "x" else "the server"
            fault = f"the user must be {low:g} to {high:,.0f} m from {server}, not {distance:g}"
            raise self._body.error(row, self.columns[role], fault)
        return distance

    def _value(self, row: int, role: str) -> float:
        body, column = self._body, self.columns[role]
        if not (text := body.text(row, column)):
            raise body.error(row, column, "the cell is empty. Fill it in, or delete the row")
        unit, cell = self._unit(row, column), body.sheet.rows[row][column.index]
        if isinstance(cell, Real) and not isinstance(cell, bool):
            value = float(cell)
        else:
            numeral, mark = self._numeral(row, column)[0], self._mark
            if role in ("latitude", "longitude"):  # no angle has thousands
                mark = "," if "," in numeral else "."
            try:
                value = number_from(numeral, mark)
            except InputError as error:
                raise body.error(row, column, f"{text[:40]!r} {error}") from None
        if not unit and (other := self._doubts[role]):
            fault = f"{text[:40]!r} has no unit, and the table also uses {other}. Put one in the heading"
            raise body.error(row, column, fault)
        if unit == DECIBELS:
            return 10 ** (min(value, _MOST_DECIBELS) / 10 - 3)
        factor = column.units.get(unit, 1.0)
        return value if factor == 1 else float(f"{value * factor:.15g}")

    def _claim(self, claimed: dict[str, Column], role: str, column: Column) -> None:
        if (first := claimed.setdefault(role, column)) is not column:
            fault = f"column {column_letters(first.index)} gives the same thing. Keep one"
            raise self._body.error(self._body.header_row, column, fault)

    def _holds_units(self, column: Column) -> bool:
        """By its heading, or under an unknown one by its cells. A lone letter may well be something else."""
        cells = {unit_named(text) for text in self._body.texts(column) if text}
        left = self._left_of(column)
        units = {*PLACE_AND_SIZE_UNITS, *(QUANTITIES[left].units if left else ())}
        if left and not QUANTITIES[left].units and not column.role.endswith(" unit"):  # a currency, say
            return False
        if column.role.endswith("unit"):
            is_department = column.role == "unit" and not cells & units and not left
            return bool(cells) and not is_department
        return column.role in ("", "remark") and cells <= units and any(len(cell) > 1 for cell in cells)

    def _left_of(self, column: Column) -> str:
        return next((role for role, other in self.columns.items() if other.index == column.index - 1), "")

    def _quantity_of(self, column: Column) -> str:
        role = column.role.removesuffix(" unit") if column.role.endswith(" unit") else self._left_of(column)
        if role not in self.columns:
            fault = "it is unclear what these units belong to. Put them right after their numbers"
            raise self._body.error(self._body.header_row, column, fault)
        return role

    def _numeral(self, row: int, column: Column) -> tuple[str, str]:
        """A text cell's number, and the unit written after it."""
        text = self._body.text(row, column)
        if text.lower() in NO_VALUE or not isinstance(self._body.sheet.rows[row][column.index], str):
            return "", ""
        text = re.sub(f"[{_SIGNS[column.role]}]", "", text).strip() if column.role in _SIGNS else text
        text = text.replace("−", "-").removeprefix("'")
        match = _NUMBER_AND_UNIT.fullmatch(text)
        return (match[1], unit_named(match[2])) if match else (text, "")

    def _unit(self, row: int, column: Column) -> str:
        """The unit stated for a cell, if any."""
        body, own = self._body, self._numeral(row, column)[1]
        if own and own not in column.units:
            raise body.error(row, column, f"in {body.text(row, column)[:40]!r}, {column.unit_advice}")
        unit, beside = own or column.unit, self.unit_columns.get(column.role)
        if beside is None or (text := body.text(row, beside)).lower() in NO_VALUE:
            return unit
        if (stated := unit_named(text)) not in column.units:
            raise body.error(
                row, beside, f"{text[:40]!r} is for {column.heading}, where {column.unit_advice}"
            )
        if unit and column.units[unit] != column.units[stated]:
            raise body.error(row, beside, f"it says {text}, but {column.heading} is in {unit}. Keep one unit")
        return stated

    def _doubt(self, column: Column) -> str:
        """A unit other than the default, which a bare number in this column might be meant to share."""
        body = self._body
        kin = [other for other in self.columns.values() if other.units is column.units]
        stated = [self._unit(row, other) for other in kin for row in body.rows]
        stated += [unit_named(word) for text in body.asides for word in _UNIT_IN_PROSE.findall(text)]
        return next((unit for unit in stated if column.units.get(unit, 1.0) not in (1, -1)), "")

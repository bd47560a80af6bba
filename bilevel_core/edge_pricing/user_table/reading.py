"""Reads a table of users: a name, a distance or x and y, and a data size for each."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_core.edge_pricing.user_table.body import Body
from bilevel_core.edge_pricing.user_table.headings import best_header, missing
from bilevel_core.edge_pricing.user_table.naming import (
    name_column,
    name_reader,
    refuse_named_summaries,
    refuse_sum,
)
from bilevel_core.edge_pricing.user_table.quantities import Quantities
from bilevel_core.edge_pricing.users import DATA_LIMITS_KBIT, DISTANCE_LIMITS_M
from bilevel_core.errors import InputError
from bilevel_core.formats.sheets import MOST_BYTES, Sheet, sheets_of

EXPECTED = "name, distance_m (or x_m and y_m) and data_kbit"


def users_from_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The users in a CSV or Excel file, as keyword arguments for `get_problem("mec", ...)`."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return users_from_bytes(data)


def users_from_bytes(data: bytes, code_page: str = "") -> dict[str, Any]:
    """As `users_from_file`, for a file's content. `code_page` is for a text file that is not Unicode.

    >>> users_from_bytes(b"My users\\n\\nData size;Name;Distance (km)\\n4,5;Ada;0,25\\n")
    {'user_names': ['Ada'], 'distances_m': [250.0], 'data_kbit': [4.5]}
    """
    return users_from_sheets(sheets_of(data, code_page))


def users_from_sheets(sheets: Sequence[Sheet]) -> dict[str, Any]:
    headers = [(sheet, *best_header(sheet)) for sheet in sheets]
    tables = [header for header in headers if not missing(header[2])]
    if len(tables) > 1 and tables[0][0].title:
        titles = " and ".join(repr(sheet.title) for sheet, _, _ in tables)
        raise InputError(f"The sheets {titles} each hold a table of users. Keep one, or save it as CSV.")
    if tables:
        tables[0][0].require_whole()
        return _Table(Body(*tables[0])).users()
    for sheet in sheets:
        sheet.require_whole()
    _, row, columns = max(headers, key=lambda header: len(header[2]), default=(None, 0, []))
    if not columns:
        raise InputError(f"No header row was found. The table needs the columns {EXPECTED}.")
    raise InputError(f"Row {row + 1}: the header has no column for {missing(columns)}. Use {EXPECTED}.")


def table_columns(users: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The columns of a table that reads back as `users`."""
    if "positions_m" in users:
        places = {"x_m": [x for x, _ in users["positions_m"]], "y_m": [y for _, y in users["positions_m"]]}
    else:
        places = {"distance_m": list(users["distances_m"])}
    return {"name": list(users["user_names"]), **places, "data_kbit": list(users["data_kbit"])}


class _Table:
    def __init__(self, body: Body) -> None:
        self._body, self._quantities = body, Quantities(body)
        self._columns = self._quantities.columns

    def users(self) -> dict[str, Any]:
        names = name_column(self._body, self._quantities.unit_columns.values())
        refuse_named_summaries(self._body, names)
        by_position = "x" in self._columns and "y" in self._columns and not self._only_distances_filled()
        place = self._position if by_position else self._distance
        user_names, places, sizes = self._body.read(name_reader(self._body, names), place, self._size)
        refuse_sum(self._body, names, np.column_stack((places, sizes)).tolist())
        return {
            "user_names": user_names,
            "positions_m" if by_position else "distances_m": places,
            "data_kbit": sizes,
        }

    def _only_distances_filled(self) -> bool:
        filled = any(any(self._body.texts(self._columns[role])) for role in "xy")
        return "distance" in self._columns and not filled

    def _distance(self, row: int) -> float:
        return self._within(row, "distance", DISTANCE_LIMITS_M, "m")

    def _size(self, row: int) -> float:
        return self._within(row, "data", DATA_LIMITS_KBIT, "kbit")

    def _position(self, row: int) -> list[float]:
        body, position = self._body, [self._quantities.value(row, role) for role in "xy"]
        distance, (low, high) = math.hypot(*position), DISTANCE_LIMITS_M
        if not low <= distance <= high:
            fault = f"x and y must lie {low:g} to {high:,.0f} m from the server at (0, 0), not {distance:g}"
            raise body.error(row, self._columns["x"], fault)
        stated = self._columns.get("distance")
        if stated and body.text(row, stated) and abs(self._distance(row) - distance) > 0.5 + distance / 200:
            raise body.error(row, stated, f"x and y give {distance:.1f} m instead. Keep only one of the two")
        return position

    def _within(self, row: int, role: str, limits: tuple[float, float], unit: str) -> float:
        value, (low, high) = self._quantities.value(row, role), limits
        if not low <= value <= high:
            fault = f"it must be from {low:g} to {high:,.0f} {unit}, not {value:g}"
            raise self._body.error(row, self._columns[role], fault)
        return value

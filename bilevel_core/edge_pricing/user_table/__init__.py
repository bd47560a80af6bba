"""Reads a table of users: a name, a distance or x and y, and a data size for each.

In a file's cells, `headings` finds the header and `body` the rows below it. `naming` and `quantities` read
those rows.
"""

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
from bilevel_core.errors import InputError
from bilevel_core.formats.sheets import MOST_BYTES, Sheet, sheets_of

EXPECTED = "name, distance_m (or x_m and y_m) and data_kbit"


def users_from_file(path: str | os.PathLike[str], encoding: str = "") -> dict[str, Any]:
    """The users in a CSV or Excel file, as keyword arguments for `get_problem("mec", ...)`."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return users_from_bytes(data, encoding)


def users_from_bytes(data: bytes, code_page: str = "") -> dict[str, Any]:
    """As `users_from_file`, for a file's content. `code_page` is for a text file that is not Unicode.

    >>> users_from_bytes(b"My users\\n\\nData size;Name;Distance (km)\\n4,5;Ada;0,25\\n")
    {'user_names': ['Ada'], 'distances_m': [250.0], 'data_kbit': [4.5]}
    """
    return users_from_sheets(sheets_of(data, code_page, whole=False))


def users_from_sheets(sheets: Sequence[Sheet]) -> dict[str, Any]:
    headers = [(sheet, *best_header(sheet)) for sheet in sheets]
    tables = [header for header in headers if not missing(header[2])]
    if len(tables) > 1 and tables[0][0].title:
        titles = " and ".join(repr(sheet.title) for sheet, _, _ in tables)
        raise InputError(f"The sheets {titles} each hold a table of users. Keep one, or save it as CSV.")
    if tables:
        tables[0][0].require_whole()
        return _users(Body(*tables[0]))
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


def _users(body: Body) -> dict[str, Any]:
    quantities = Quantities(body)
    names = name_column(body, quantities.unit_columns.values())
    refuse_named_summaries(body, names)
    by_position = quantities.has_positions()
    place = quantities.position if by_position else quantities.distance
    user_names, places, sizes = body.read(name_reader(body, names), place, quantities.size)
    refuse_sum(body, names, np.column_stack((places, sizes)).tolist())
    keyword = "positions_m" if by_position else "distances_m"
    return {"user_names": user_names, keyword: places, "data_kbit": sizes}

"""Reads a table of users: a place and a data size for each, and whatever else sets it apart.

In a file's cells, `headings` finds the header and `body` the rows below it. `naming` and `quantities` read
those rows.
"""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_core.edge_pricing.user_table.body import Body
from bilevel_core.edge_pricing.user_table.globe import Place, checked_place
from bilevel_core.edge_pricing.user_table.headings import best_header, missing
from bilevel_core.edge_pricing.user_table.naming import (
    name_column,
    name_reader,
    refuse_named_summaries,
    refuse_sum,
    segment_labels,
)
from bilevel_core.edge_pricing.user_table.quantities import Quantities
from bilevel_core.edge_pricing.user_table.units import OPTIONAL
from bilevel_core.errors import InputError
from bilevel_core.formats.sheets import MOST_BYTES, Sheet, column_letters, sheets_of

EXPECTED = "name, distance_m (or x_m and y_m, or lat and lon) and data_kbit"
OPTIONAL_COLUMNS = ("segment", *OPTIONAL)


@dataclass(frozen=True)
class UserTable:
    users: dict[str, Any]
    """Keyword arguments for `get_problem("mec", ...)`."""
    notes: Sequence[str] = ()
    """What the table's owner must be told: the columns not used, and units that could be meant otherwise."""
    on_earth: bool = False
    """Whether the server's place was needed."""


def users_from_file(
    path: str | os.PathLike[str], encoding: str = "", server: Place | None = None
) -> dict[str, Any]:
    """The users in a CSV or Excel file, as keyword arguments for `get_problem("mec", ...)`.

    `encoding` is for a text file that is not Unicode. `server` is the server's latitude and longitude, for a
    table that has those of the users. Columns that are not used are named in a warning.
    """
    table = read_table(table_bytes(path), encoding, server)
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    return table.users


def table_bytes(path: str | os.PathLike[str]) -> bytes:
    """Enough of a file to tell that it is too large."""
    try:
        with Path(path).open("rb") as file:
            return file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def users_from_bytes(data: bytes, code_page: str = "") -> dict[str, Any]:
    """
    >>> users_from_bytes(b"My users\\n\\nData size;Name;Distance (km)\\n4,5;Ada;0,25\\n")
    {'user_names': ['Ada'], 'distances_m': [250.0], 'data_kbit': [4.5]}
    """
    return read_table(data, code_page).users


def read_table(data: bytes, code_page: str = "", server: Place | None = None) -> UserTable:
    return table_in(sheets_of(data, code_page, whole=False), server)


def table_in(sheets: Sequence[Sheet], server: Place | None = None) -> UserTable:
    headers = [(sheet, *best_header(sheet)) for sheet in sheets]
    tables = [header for header in headers if not missing(header[2])]
    tables = [table for table in tables if all(column.role != "latitude" for column in table[2])] or tables
    if len(tables) > 1 and tables[0][0].title:
        titles = " and ".join(repr(sheet.title) for sheet, _, _ in tables)
        raise InputError(f"The sheets {titles} each hold a table of users. Keep one, or save it as CSV.")
    if tables:
        tables[0][0].require_whole()
        return _table(Body(*tables[0]), server)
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
    segments = {"segment": list(users["segments"])} if "segments" in users else {}
    own = {name: list(users[name]) for name in OPTIONAL if name in users}
    return {
        "name": list(users["user_names"]),
        **places,
        "data_kbit": list(users["data_kbit"]),
        **segments,
        **own,
    }


def _table(body: Body, server: Place | None) -> UserTable:
    quantities = Quantities(body)
    names = name_column(body, quantities.unit_columns.values())
    refuse_named_summaries(body, names)
    segments, labels = segment_labels(body)
    place: Callable[[int], Any]
    if on_earth := "latitude" in quantities.columns:
        placing, place = (
            ["latitude", "longitude"],
            partial(quantities.position_on_earth, server=checked_place(server)),
        )
    elif quantities.has_positions():
        placing, place = ["x", "y", "distance"], quantities.position
    else:
        placing, place = ["distance"], partial(quantities.number, role="distance")
    optional = quantities.optional_roles()
    readers = {
        "user_names": name_reader(body, names),
        "distances_m" if placing == ["distance"] else "positions_m": place,
        "data_kbit": partial(quantities.number, role="data"),
        **{role: partial(quantities.optional_number, role=role) for role in optional},
    }
    columns = body.read(*readers.values())
    refuse_sum(body, names, np.column_stack(columns[1:3]).tolist())
    users = dict(zip(readers, columns, strict=True)) | ({"segments": labels} if labels else {})

    used = {names, segments}
    for role in (*placing, "data", *OPTIONAL):
        used |= {quantities.columns.get(role), quantities.unit_columns.get(role)}
    unused = [
        column.heading[:40] or f"column {column_letters(column.index)}"
        for column in body.columns
        if column not in used and (any(body.texts(column)) or (column.heading and not column.role))
    ]
    notes = [f"Columns not used: {', '.join(unused)}."] if unused else []
    return UserTable(users, notes + quantities.size_notes(), on_earth)

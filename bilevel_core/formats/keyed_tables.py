"""A table with a number for each combination of keys, in a CSV or Excel file.

In long form it has a column for each set and one of values. In a grid, one set's members head the columns.
Every layout that a file might have is tried, and the one that finds the most keys is then read strictly.
"""

import datetime
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np

from bilevel_core.errors import InputError, brief, unknown_name
from bilevel_core.formats.numerals import decimal_mark, narrowed, number_from
from bilevel_core.formats.sheets import Sheet, cell_text, column_letters, needs_code_page, sheets_of
from bilevel_core.formats.text import CodePageError

Cell: TypeAlias = tuple[int, int]

_HEADER_ROWS = 50  # filled rows among which the headings are sought
_MEMBERS_SHOWN = 6
_AMOUNT = re.compile(r"([-−+]?)(?:([$€£¥₹]) ?)?([-−+]?[.,]?\d[-−+.,\d '’eE]*?) ?([$€£¥₹%]?)")
_ACCOUNTED = re.compile(r"\(([$€£¥₹]?[\d.,' ]+[$€£¥₹]?)\)|([\d.,' ]*\d)-")
_WHOLE = re.compile(r"[-+]?(?:[0-9]{1,15}(?:[.,]0{1,2})?|[0-9](?:[.,][0-9]{1,15})?e\+?[0-9]{1,2})")


class Members:
    """A set, whose members a table may write in another case, or 3 as 3.0."""

    def __init__(self, name: str, members: Iterable[object]) -> None:
        self.name, self.texts = name, list(map(str, members))
        folded = Counter(map(str.casefold, self.texts))
        self._positions = {t.casefold(): at for at, t in enumerate(self.texts) if folded[t.casefold()] == 1}
        self._positions |= {text: at for at, text in enumerate(self.texts)}
        self.find = cache(self._find)

    def _find(self, text: str) -> int | None:
        if (position := self._positions.get(text)) is not None:
            return position
        if _WHOLE.fullmatch(plain := narrowed(text).casefold()):
            plain = f"{float(plain.replace(',', '.')):.15g}"
        return self._positions.get(plain)

    def __str__(self) -> str:
        some = ", ".join(self.texts[:_MEMBERS_SHOWN]) + ", …" * (len(self.texts) > _MEMBERS_SHOWN)
        return self.name if ".." in self.name else f"{self.name} ({some})"


class _Cells:
    """A sheet's filled cells as text, by row and column."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        texts = ({at: text for at, cell in enumerate(row) if (text := _text(cell))} for row in sheet.rows)
        self.rows = {at: row for at, row in enumerate(texts) if row}
        self.top = list(self.rows)[:_HEADER_ROWS]

    def __getitem__(self, cell: Cell) -> str:
        return self.rows.get(cell[0], {}).get(cell[1], "")

    def place(self, cell: Cell) -> str:
        return f"Sheet {self.sheet.title!r}: " * bool(self.sheet.title) + self.sheet.place(*cell)

    def columns(self, rows: Iterable[int]) -> list[int]:
        return sorted({column for row in rows for column in self.rows[row]})


@dataclass
class _Layout:
    cells: _Cells
    sets: Sequence[Members]
    entries: list[tuple[list[Cell], Cell]]
    """The cell of each key, and that of the value."""
    fault: str = ""

    @cached_property
    def keys(self) -> list[tuple[int | None, ...]]:
        """Of each entry, as positions in the sets."""
        rows, entries = self.cells.rows, [places for places, _ in self.entries]
        each = (
            [members.find(rows[row].get(column, "")) for row, column in places]
            for members, places in zip(self.sets, zip(*entries, strict=True), strict=False)
        )
        return list(zip(*each, strict=True))

    @cached_property
    def found(self) -> int:
        return sum(None not in key for key in set(self.keys))


def keyed_numbers(data: bytes, name: str, sets: Sequence[Members], encoding: str = "") -> list[Any]:
    """Nested lists in the sets' order. `name` picks among several sheets, or several columns of values.

    >>> sets = [Members("goods", ["bread", "cake"]), Members("days", [1, 2])]
    >>> keyed_numbers(b"Appeal\\n\\n;Cake;Bread\\n1;4,5;2\\n2;5;3\\n", "appeal", sets)
    [[2, 3], [4.5, 5]]
    """
    sheets = sheets_of(data, encoding, whole=False)
    sheets = [sheet for sheet in sheets if _names(sheet.title, name)] or sheets
    best = [max(_layouts(_Cells(sheet), name, sets), key=lambda layout: layout.found) for sheet in sheets]
    best.sort(key=lambda layout: -layout.found)
    try:
        for sheet in [best[0].cells.sheet] if best and best[0].found else sheets:
            sheet.require_whole()
        if not best or not best[0].found:
            columns = f"a column for {' and one for '.join(map(str, sets))}, and then one of values"
            raise InputError(f"No key was found. The table needs {columns}, or to be a grid with headings.")
        if best[1:] and best[1].found == best[0].found and best[0].cells.sheet.title:
            titles = " and ".join(repr(layout.cells.sheet.title) for layout in best[:2])
            raise InputError(f"The sheets {titles} each hold such a table. Call the right one {name}.")
        return _numbers(best[0])
    except InputError as error:
        if encoding or not needs_code_page(data) or all(t.isascii() for each in sets for t in each.texts):
            raise
        raise CodePageError(f'{error} Its letters may be misread: save it as "CSV UTF-8".', data) from None


def _layouts(cells: _Cells, name: str, sets: Sequence[Members]) -> Iterator[_Layout]:
    """The likelier first: a square grid has its first set down the side, unless its corner says otherwise."""
    yield _long(cells, name, sets)
    grids = [grid for across in reversed(range(len(sets))) if (grid := _grid(cells, sets, across))]
    yield from (layout for _, layout in sorted(grids, key=lambda grid: not grid[0]))


def _long(cells: _Cells, name: str, sets: Sequence[Members]) -> _Layout:
    def has_key(row: int) -> bool:
        return all(any(each.find(text) is not None for text in cells.rows[row].values()) for each in sets)

    def is_header(row: int) -> bool:
        texts = cells.rows[row].values()
        return any(_names(text, each.name) for text in texts for each in sets) or not any(
            map(_AMOUNT.fullmatch, texts)
        )

    above = list(
        itertools.takewhile(lambda row: len(cells.rows[row]) <= len(sets) or not has_key(row), cells.top)
    )
    headers = [row for row in above if len(cells.rows[row]) > len(sets) and is_header(row)]
    header = max(headers, key=lambda row: len(cells.rows[row]), default=-1)
    headings = cells.rows.get(header, {})
    body = [row for row in cells.rows if row > header and cells.rows[row] != headings]
    columns = cells.columns(body)
    valued = [column for column in columns if any(_AMOUNT.fullmatch(cells[row, column]) for row in body)]
    meant = [column for column in columns if _names(headings.get(column, ""), name)][-1:]
    named = [column for column in valued if any(_names(headings.get(column, ""), each.name) for each in sets)]
    last = meant or [column for column in valued if column not in named][-1:] or columns[-1:]
    if not (keys := _key_columns(cells, body, headings, [c for c in columns if c not in last], sets)):
        return _Layout(cells, sets, [])
    # Numbers to the left of the keys only count the rows.
    others = [column for column in valued if column not in keys and column > min(keys)]
    values, fault = meant or others or last, ""
    if strays := [column for column in others if headings and column not in headings]:
        row = next(row for row in body if cells[row, strays[0]])
        fault = f"{cells.place((row, strays[0]))} has no heading. Is a decimal comma parting a number?"
    elif len(values) > 1:
        letters = " and ".join(map(column_letters, values[:2]))
        fault = f"Columns {letters} both hold numbers. Head the right one {name}."
    rows = _filled(cells, body, list(zip(sets, keys, strict=True)), values[:1])
    return _Layout(cells, sets, [([(row, key) for key in keys], (row, values[0])) for row in rows], fault)


def _grid(cells: _Cells, sets: Sequence[Members], across: int) -> tuple[bool, _Layout] | None:
    """With the members of `sets[across]` as headings; and whether the corner names the other set."""
    down = [*sets[:across], *sets[across + 1 :]]

    def members(row: int) -> dict[int | None, int]:
        found = {sets[across].find(text): column for column, text in cells.rows[row].items()}
        return {key: column for key, column in found.items() if key is not None and column >= len(down)}

    header = max(cells.top, key=lambda row: len(members(row)), default=None)
    if header is None or not members(header):
        return None
    headings, start = cells.rows[header], min(members(header).values())
    body = [row for row in cells.rows if row > header and cells.rows[row] != headings] or [
        row for row in cells.rows if row > header
    ]
    columns = cells.columns([header, *body])
    keys = _key_columns(cells, body, headings, [column for column in columns if column < start], down)
    is_entry = any(each.find(cells[header, key]) is not None for each, key in zip(down, keys, strict=False))
    if len(keys) < len(down) or is_entry:  # a row of the long form can look like headings
        return None
    values = [
        column
        for column in columns
        if column > max(keys, default=start - 1)
        and (
            sets[across].find(cells[header, column]) is not None
            or any(_AMOUNT.fullmatch(cells[row, column]) for row in body)
        )
    ]
    entries = []
    for row in _filled(cells, body, list(zip(down, keys, strict=True)), values):
        own = [(row, key) for key in keys]
        entries += [([*own[:across], (header, column), *own[across:]], (row, column)) for column in values]
    corner = re.split(r" ?[\\/] ?", headings.get(keys[0], ""))[0] if keys else ""
    return bool(down) and _names(corner, down[0].name), _Layout(cells, sets, entries)


def _key_columns(
    cells: _Cells,
    body: Sequence[int],
    headings: dict[int, str],
    columns: Sequence[int],
    sets: Sequence[Members],
) -> list[int]:
    """For each set the column with its name, or else the first of those that hold its members most often."""
    if len(columns) < len(sets):
        return []
    free, chosen = list(columns), {}
    for at, members in enumerate(sets):
        for column in [column for column in free if _names(headings.get(column, ""), members.name)][:1]:
            chosen[at] = free.pop(free.index(column))
    for at, members in enumerate(sets):
        if at not in chosen:
            hits = [sum(members.find(cells[row, column]) is not None for row in body) for column in free]
            chosen[at] = free.pop(hits.index(max(hits)))
    return [chosen[at] for at in range(len(sets))]


def _filled(
    cells: _Cells, body: Iterable[int], keys: Sequence[tuple[Members, int]], values: Sequence[int]
) -> list[int]:
    """The rows of the table itself, without titles, units and notes."""
    rows: list[int] = []
    for row in body:
        texts = [text for column in values if (text := cells[row, column])]
        is_keyed = any(members.find(cells[row, column]) is not None for members, column in keys)
        if (
            is_keyed
            or any(map(_AMOUNT.fullmatch, texts))
            or (rows and texts and any(cells[row, c] for _, c in keys))
        ):
            rows.append(row)
    return rows


def _numbers(layout: _Layout) -> list[Any]:
    if layout.fault:
        raise InputError(layout.fault)
    cells, sets = layout.cells, layout.sets
    places: dict[tuple[int | None, ...], Cell] = {}
    for (keys, cell), key in zip(layout.entries, layout.keys, strict=True):
        for members, place in ((m, p) for m, p, at in zip(sets, keys, key, strict=True) if at is None):
            if not cells[place]:
                raise InputError(f"{cells.place(place)} is empty. It needs a member of {members}.")
            hint = str(unknown_name("", cells[place], members.texts[:1000])).partition(" Did you mean ")[2]
            hint = f" Did you mean {hint}" if hint and not cells[place].isdecimal() else ""
            raise InputError(f"{cells.place(place)}: {brief(cells[place])} is not in {members}.{hint}")
        if places.setdefault(key, cell) != cell:
            shown, first = ", ".join(cells[place] for place in keys), cells.sheet.place(*places[key])
            raise InputError(f"{cells.place(cell)}: [{shown}] has a value already, in r{first[1:]}.")
    shape = [len(members.texts) for members in sets]
    ordered = itertools.product(*map(range, shape))
    if lacking := math.prod(shape) - len(places):
        absent = next(key for key in ordered if key not in places)
        shown = ", ".join(members.texts[at] for members, at in zip(sets, absent, strict=True))
        more = f", nor for {lacking - 1:,} more" * (lacking > 1)
        raise InputError(f"It has no value for [{shown}]{more}.")
    values: list[Any] = (
        np.array(_values(cells, [places[key] for key in ordered]), object).reshape(shape).tolist()
    )
    return values


def _values(cells: _Cells, places: Sequence[Cell]) -> list[float]:
    """A percentage is a fraction, as it is in a workbook. A currency's sign is passed over."""
    amounts = {}
    for place in places:
        if not (amount := _AMOUNT.fullmatch(cells[place][:400])):
            fault = (
                f": {brief(cells[place])} is not a number" if cells[place] else " is empty. It needs a number"
            )
            raise InputError(f"{cells.place(place)}{fault}.")
        amounts[place] = amount[1] + amount[3], amount[2] or amount[4]
    typed = [numeral for (r, c), (numeral, _) in amounts.items() if isinstance(cells.sheet.rows[r][c], str)]
    plain_csv = cells.sheet.separator == "," and not any("," in numeral for numeral in typed)
    mark, values = decimal_mark(set(typed), "." if plain_csv else None), []
    number = cache(number_from)
    currency = next((sign for _, sign in amounts.values() if sign not in "%"), "")
    for (row, column), (numeral, sign) in amounts.items():
        try:
            value = number(numeral, mark if isinstance(cells.sheet.rows[row][column], str) else ".")
            if not math.isfinite(value) or sign not in ("", "%", currency):
                raise InputError(
                    f"is not in {currency}, as others are" if math.isfinite(value) else "is too large"
                )
        except InputError as error:
            raise InputError(f"{cells.place((row, column))}: {brief(cells[row, column])} {error}.") from None
        value = float(f"{value / 100:.15g}") if sign == "%" else value
        values.append(int(value) if value.is_integer() and abs(value) < 1e15 else value)
    return values


def _text(cell: object) -> str:
    """A spreadsheet makes times of 08:00 and 2024-01-31, and an accountant writes -6 as (6) or 6-."""
    if isinstance(cell, datetime.datetime | datetime.time):
        return str(cell).removesuffix(":00").removesuffix(" 00:00")
    negative = _ACCOUNTED.fullmatch(text := cell_text(cell))
    return f"-{negative[1] or negative[2]}" if negative else text


def _names(heading: str, name: str) -> bool:
    """Whether a heading is that name, but for case, a plural's s and a unit in brackets."""
    first, second = (
        re.sub(r"[(\[].*|[\W_]", "", text.casefold()).removesuffix("s") for text in (heading, name)
    )
    return bool(first) and first == second and not name[0].isdigit()

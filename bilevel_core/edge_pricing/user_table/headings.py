"""What the headings of a table of users mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bilevel_core.edge_pricing.user_table.units import (
    PLACE_AND_SIZE_UNITS,
    QUANTITIES,
    spelt_out,
    unit_named,
)
from bilevel_core.formats.sheets import Sheet, cell_text

NAMINGS = ("name", "qualified name", "label", "id")
"""The roles of columns that may name the users, from the likeliest."""

_HEADER_ROWS = 100
_DEGREES = {"latitude", "longitude"}
_CURRENCY = "( (in )?(eur|usd|gbp|chf|jpy|cny|inr))?"
_OTHER_HEADINGS = {
    "name": r"(user ?)?names?|users?",
    "segment": r"((user|customer|market|price) ?)?segments?( name| label)?",
    "qualified name": r"(\w+ ){1,3}names?|(device|customer|client|host|site|full|nick)name|names? of .+",
    "label": r"(label|device|customer|client)s?",
    "id": r"(user|device|customer|client)? ?id",
    "unit": r"units?( of measure(ment)?)?( \d)?|uom",
    "remark": r"(note|comment|remark|description)s?",
}


@dataclass(frozen=True)
class Column:
    role: str
    """One of `QUANTITIES` or `NAMINGS`, "segment", "unit", a unit such as "data unit", "remark", or none."""
    index: int
    heading: str
    unit: str = ""

    @property
    def units(self) -> Mapping[str, float]:
        return QUANTITIES[self.role].units

    @property
    def unit_advice(self) -> str:
        return QUANTITIES[self.role].unit_advice


def best_header(sheet: Sheet) -> tuple[int, list[Column]]:
    """The first row that names every column needed, or else the one that names most."""
    best: tuple[int, list[Column]] = 0, []
    for number, row in enumerate(sheet.rows[:_HEADER_ROWS]):
        columns = [column for index, cell in enumerate(row) if cell and (column := _column(index, cell))]
        if not missing(columns):
            in_metres = [column for column in columns if column.role.removesuffix(" unit") not in _DEGREES]
            return number, columns if missing(in_metres) else in_metres
        if len(columns) > len(best[1]):
            best = number, columns
    return best


def missing(columns: Sequence[Column]) -> str:
    """What a header lacks, if anything."""
    roles = {column.role for column in columns}
    lacks = [pair - roles for pair in ({"x", "y"}, _DEGREES) if pair & roles]
    if "distance" not in roles and all(lacks):
        return lacks[0].pop() if lacks else "the distance"
    return "" if "data" in roles else "the data size"


def _column(index: int, cell: object) -> Column | None:
    heading = cell_text(cell)
    words, without_aside = _words(heading), _words(re.split(r"[(\[]", heading)[0])
    for role, quantity in QUANTITIES.items():
        pattern = quantity.heading
        if not quantity.units:
            if re.fullmatch(rf"(?:{pattern}){_CURRENCY}", without_aside):
                return Column(role, index, heading)
        elif re.fullmatch(rf"(?:{pattern}) units?|units? (of |for )?(?:{pattern})", words):
            return Column(f"{role} unit", index, heading)
        elif match := re.fullmatch(rf"(?:{pattern})(?: (?:in )?(?P<unit>\w+))?", words):
            unit = unit_named(match["unit"] or "")
            if not unit or unit in {*PLACE_AND_SIZE_UNITS, *quantity.units} or heading.endswith((")", "]")):
                return Column(role, index, heading, unit)
    for role, pattern in _OTHER_HEADINGS.items():
        if re.fullmatch(pattern, without_aside):
            return Column(role, index, heading)
    return None


def _words(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", spelt_out(heading[:80]))
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))

"""What the headings of a table of users mean, and the units that its numbers may have."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from bilevel_core.formats.sheets import Sheet, cell_text

QUANTITIES = ("distance", "x", "y", "data")
NAMINGS = ("name", "qualified name", "label", "id")
"""The roles of columns that may name the users, from the likeliest."""

_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_KILOBITS = {"kbit": 1.0, "kilobit": 1.0, "bit": 1e-3, "mbit": 1e3, "megabit": 1e3, "byte": 8e-3}
_OTHER_UNITS = {"kb", "mb", "gb", "b", "kib", "mib", "gbit", "kbyte", "mbyte", "kilobyte", "megabyte"}
_OTHER_UNITS |= {"ft", "feet", "mi", "mile", "yd", "yard", "cm"}
UNITS = {*_METRES, *_KILOBITS, *_OTHER_UNITS}

_HEADER_ROWS = 100
_QUANTITY_HEADINGS = {
    "distance": r"(distances?|dist)( (to|from)( the)? server)?",
    "x": r"(pos(ition)? )?x( (pos(ition)?|coord(inate)?))?",
    "y": r"(pos(ition)? )?y( (pos(ition)?|coord(inate)?))?",
    "data": r"((task|input) ?)?(data ?size|data|size)",
}
_OTHER_HEADINGS = {
    "name": r"(user ?)?names?|users?",
    "qualified name": r"(\w+ ){1,3}names?|(device|customer|client|host|site|full|nick)name|names? of .+",
    "label": r"(label|device|customer|client)s?",
    "id": r"(user|device|customer|client)? ?id",
    "unit": r"units?( of measure(ment)?)?( \d)?|uom",
    "remark": r"(note|comment|remark|description)s?",
}


@dataclass(frozen=True)
class Column:
    role: str
    """One of `QUANTITIES` or `NAMINGS`, "unit", a quantity's unit such as "data unit", "remark", or none."""
    index: int
    heading: str
    unit: str = ""

    @property
    def units(self) -> dict[str, float]:
        """What each unit is worth in the model's own: metres or kilobits."""
        return _KILOBITS if self.role == "data" else _METRES

    @property
    def unit_advice(self) -> str:
        if self.role == "data":
            return (
                "the unit is unknown, or could mean bits or bytes. Use kbit (1,000 bits), Mbit, bit or byte"
            )
        return "the unit is unknown. Use m or km"


def unit_named(text: str) -> str:
    return text.lower().strip("()[]. ").removesuffix("s")


def best_header(sheet: Sheet) -> tuple[int, list[Column]]:
    """The first row that names every column needed, or else the one that names most."""
    best: tuple[int, list[Column]] = 0, []
    for number, row in enumerate(sheet.rows[:_HEADER_ROWS]):
        columns = [column for index, cell in enumerate(row) if cell and (column := _column(index, cell))]
        if not missing(columns):
            return number, columns
        if len(columns) > len(best[1]):
            best = number, columns
    return best


def missing(columns: Sequence[Column]) -> str:
    """What a header lacks, if anything."""
    roles = {column.role for column in columns}
    if "distance" not in roles and not {"x", "y"} <= roles:
        return "y" if "x" in roles else "x" if "y" in roles else "the distance"
    return "" if "data" in roles else "the data size"


def _column(index: int, cell: object) -> Column | None:
    heading = cell_text(cell)
    words = _words(heading)
    for role, pattern in _QUANTITY_HEADINGS.items():
        if re.fullmatch(rf"(?:{pattern}) units?|units? (of |for )?(?:{pattern})", words):
            return Column(f"{role} unit", index, heading)
        if match := re.fullmatch(rf"(?:{pattern})(?: (?:in )?(?P<unit>\w+?)s?)?", words):
            unit = match["unit"] or ""
            if not unit or unit in UNITS or heading.endswith((")", "]")):
                return Column(role, index, heading, unit)
    without_aside = _words(re.split(r"[(\[]", heading)[0])
    for role, pattern in _OTHER_HEADINGS.items():
        if re.fullmatch(pattern, without_aside):
            return Column(role, index, heading)
    return None


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:80]).lower()))

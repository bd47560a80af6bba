"""CSV that a spreadsheet can open without running anybody's text as a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real

import numpy as np

# Leading apostrophes count too, so that `unguarded` gives every text back unchanged.
_FORMULA_START = re.compile(r"'*(\s*[=+\-@＝＋－＠]|[\t\r\n])")


def to_csv(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    """Numbers keep every digit, None and NaN are empty, and text that could be a formula gets an apostrophe.

    Encode the result as "utf-8-sig": without the mark, Excel misreads accented letters.

    >>> to_csv(["name", "profit"], [["=1+1", -0.5]]).splitlines()
    ['name,profit', "'=1+1,-0.5"]
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def columns_to_csv(columns: Mapping[str, Iterable[object]]) -> str:
    return to_csv(columns, zip(*columns.values(), strict=True))


def unguarded(text: str) -> str:
    """A cell's text without the apostrophe that `to_csv` put before it."""
    return text[1:] if text.startswith("'") and _FORMULA_START.match(text) else text


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_ | Integral):
        return str(value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else repr(float(value))
    text = str(value)
    return f"'{text}" if _FORMULA_START.match(text) else text

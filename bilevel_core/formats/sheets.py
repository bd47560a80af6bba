"""The cells of a CSV or Excel file, before anything is known of their meaning."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from bilevel_core.errors import InputError
from bilevel_core.formats.text import decode_text, is_unicode

MOST_BYTES = 5_000_000
_MOST_UNPACKED_BYTES = 50_000_000
_MOST_ROWS = 20_000
_MOST_COLUMNS = 200
_LEAST_ROW_SIZE = 10
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_SEPARATORS = ",;\t|"
_WORKBOOK_TOO_LARGE = "The workbook is too large. Copy the table of users into a new one."
_ZIP_START = b"PK\x03\x04"
_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    rows: Sequence[Sequence[object]]
    title: str = ""
    """Of a worksheet."""
    separator: str = ""
    """Of a text file."""
    first_row: int = 1
    """The number that messages give to the first row."""

    def place(self, row: int, column: int) -> str:
        return f"Row {row + self.first_row}, column {column_letters(column)}"

    def require_whole(self) -> None:
        """Refuse a sheet that was cut because it is too wide."""
        for row, cells in enumerate(self.rows):
            if len(cells) > _MOST_COLUMNS:
                raise InputError(
                    f"{self.place(row, _MOST_COLUMNS)}: a table may have {_MOST_COLUMNS} columns at most. "
                    "Keep only those of the users."
                )


def sheets_of(data: bytes, code_page: str = "") -> list[Sheet]:
    """A workbook's visible sheets, or a text file split by each separator that it might use."""
    if len(data) > MOST_BYTES:
        raise InputError(f"The file is larger than {MOST_BYTES // 10**6} MB. Keep only the table of users.")
    if data.startswith(_OLD_EXCEL_START):
        raise InputError("This is an old (.xls) or password-protected Excel file. Save it as .xlsx or CSV.")
    if data.startswith(_ZIP_START):
        return _worksheets(data)
    text = decode_text(data, code_page)
    return [Sheet(_split(text, separator), separator=separator) for separator in _SEPARATORS]


def needs_code_page(data: bytes) -> bool:
    """Whether `data` is a text file whose letters depend on a code page that it does not name."""
    return not data.startswith((_OLD_EXCEL_START, _ZIP_START)) and not is_unicode(data)


def cell_text(cell: object) -> str:
    """A cell without invisible characters, and with plain single spaces."""
    if cell is None or cell == "":
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", str(cell))).split())


def column_letters(index: int) -> str:
    """A column's name in a spreadsheet: A for 0, AA for 26."""
    higher, last = divmod(index, 26)
    return (column_letters(higher - 1) if higher else "") + chr(ord("A") + last)


def _split(text: str, separator: str) -> list[Sequence[object]]:
    try:
        return _limited(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise InputError("A cell is far too long for a table of users. Look for an unclosed quote.") from None


def _worksheets(data: bytes) -> list[Sheet]:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise InputError(_WORKBOOK_TOO_LARGE)
        workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets, size = [], 0
        for sheet in workbook.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # some programs declare a wrong size
                rows = _limited(sheet.iter_rows(max_col=_MOST_COLUMNS + 1, values_only=True))
                # A small file can hold many sheets, or use one long text in every cell.
                size += _LEAST_ROW_SIZE * len(rows)
                size += sum(len(cell) if isinstance(cell, str) else 1 for row in rows for cell in row)
                if size > MOST_BYTES:
                    raise InputError(_WORKBOOK_TOO_LARGE)
                sheets.append(Sheet(rows, title=sheet.title))
    except InputError:
        raise
    except Exception:  # a damaged workbook can make openpyxl raise nearly anything
        raise InputError("The file cannot be read as an Excel workbook. Save it as .xlsx or CSV.") from None
    return sheets


def _limited(rows: Iterator[Sequence[object]]) -> list[Sequence[object]]:
    """Formatting can leave a million empty rows below a table, so only the first are read."""
    return [_trimmed(row) for row in islice(rows, _MOST_ROWS)]


def _trimmed(row: Sequence[object]) -> Sequence[object]:
    """Without its empty end. A row that is too wide keeps one cell too many, which marks it."""
    if any(row[_MOST_COLUMNS:]):
        return row[: _MOST_COLUMNS + 1]
    end = min(len(row), _MOST_COLUMNS) if row.count(None) < len(row) else 0
    while end and row[end - 1] in (None, ""):
        end -= 1
    return row[:end]

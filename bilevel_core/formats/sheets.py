"""The cells of a CSV or Excel file, before anything is known of their meaning."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from bilevel_core.errors import InputError
from bilevel_core.formats.numerals import narrowed
from bilevel_core.formats.text import decode_text, is_unicode

MOST_BYTES = 5_000_000
MOST_ROWS = 20_000
MOST_COLUMNS = 200
_MOST_UNPACKED_BYTES = 50_000_000
_EXCEL_ROWS = 2**20
_LEAST_ROW_SIZE = 10
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_NUMBER_AND_UNIT = re.compile(r"[-+.,\d][-+.,\d eE]*[A-Za-z%]{0,12}")
_SEPARATORS = ",;\t|"
_WORKBOOK_TOO_LARGE = "The workbook is too large. Copy the table into a new one."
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
    overflow: str = ""
    """Where the sheet passes a limit, if it does. `rows` ends there."""

    def place(self, row: int, column: int) -> str:
        return f"Row {row + self.first_row}, column {column_letters(column)}"

    def require_whole(self) -> None:
        if self.overflow:
            raise InputError(f"Sheet {self.title!r}: {self.overflow}" if self.title else self.overflow)


def sheets_of(data: bytes, code_page: str = "", *, whole: bool = True) -> list[Sheet]:
    """A workbook's visible sheets, or a text file split by each separator that it might use.

    A value past `MOST_ROWS` or `MOST_COLUMNS` is refused. With `whole=False` that is left to
    `Sheet.require_whole`, so that a long sheet which is not used does no harm.
    """
    if len(data) > MOST_BYTES:
        raise InputError(f"The file is larger than {MOST_BYTES // 10**6} MB. Keep only the table.")
    if data.startswith(_OLD_EXCEL_START):
        raise InputError("This is an old (.xls) or password-protected Excel file. Save it as .xlsx or CSV.")
    if data.startswith(_ZIP_START):
        sheets = _worksheets(data)
    else:
        text = decode_text(data, code_page, remedy='Save it as .xlsx or as "CSV UTF-8".')
        # A last row of one separator would be a value when split by another.
        if (end := text.find("\n", len(text.rstrip(_SEPARATORS + '\n "')))) > 0:
            text = text[:end]
        sheets = [_split(text, separator) for separator in _SEPARATORS]
    if whole:
        for sheet in sheets:
            sheet.require_whole()
    return sheets


def needs_code_page(data: bytes) -> bool:
    """Whether `data` is a text file whose letters depend on a code page that it does not name."""
    return not data.startswith((_OLD_EXCEL_START, _ZIP_START)) and not is_unicode(data)


def cell_text(cell: object) -> str:
    """A cell without invisible characters, with plain single spaces, and in plain digits if it is a number.

    >>> cell_text(" ２１０．５ "), cell_text("カメラ１")
    ('210.5', 'カメラ１')
    """
    if cell is None or cell == "":
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", str(cell))).split())
    return text if text.isascii() or not _NUMBER_AND_UNIT.fullmatch(plain := narrowed(text)) else plain


def column_letters(index: int) -> str:
    """A column's name in a spreadsheet: A for 0, AA for 26."""
    higher, last = divmod(index, 26)
    return (column_letters(higher - 1) if higher else "") + chr(ord("A") + last)


def _split(text: str, separator: str) -> Sheet:
    try:
        rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        return replace(_limited(rows), separator=separator)
    except csv.Error:
        raise InputError("A cell is far too long for a table. Look for an unclosed quote.") from None


def _worksheets(data: bytes) -> list[Sheet]:
    import openpyxl  # slow to import

    try:
        workbook = openpyxl.load_workbook(_without_blanks(data), read_only=True, data_only=True)
        sheets, size = [], 0
        for worksheet in workbook.worksheets:
            if worksheet.sheet_state == "visible":
                worksheet.reset_dimensions()  # some programs declare a wrong size
                sheet = _limited(worksheet.iter_rows(values_only=True))
                # A small file can hold many sheets, or use one long text in every cell.
                size += _LEAST_ROW_SIZE * len(sheet.rows)
                size += sum(len(cell) if isinstance(cell, str) else 1 for row in sheet.rows for cell in row)
                if size > MOST_BYTES:
                    raise InputError(_WORKBOOK_TOO_LARGE)
                sheets.append(replace(sheet, title=worksheet.title))
    except InputError:
        raise
    except Exception:  # a damaged workbook can make openpyxl raise nearly anything
        raise InputError("The file cannot be read as an Excel workbook. Save it as .xlsx or CSV.") from None
    return sheets


def _without_blanks(workbook: bytes) -> io.BytesIO:
    """Formatting can leave millions of empty cells and rows, and openpyxl would parse each."""
    lean = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as archive, zipfile.ZipFile(lean, "w") as copy:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(_WORKBOOK_TOO_LARGE)
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if root := re.search(rb"<(\w+:|)worksheet\b", content[:1000]):
                content = _without_empty(root[1] + b"row", _without_empty(root[1] + b"c", content))
            copy.writestr(name, content)
    return lean


def _without_empty(tag: bytes, xml: bytes) -> bytes:
    """Empty elements stay only before one that has no address, since its place is found by counting."""
    empty = rb"<%b\b[^<>]*+(?:(?<=/)>|>\s*+</%b>)\s*+" % (tag, tag)
    unaddressed = re.compile(rb"<%b\b(?![^<>]*\sr\s*=)" % tag)
    # The atomic group spares Python before 3.11.5 a fault of its possessive repeat.
    return re.sub(rb"(?>%b)++" % empty, lambda run: run[0] if unaddressed.match(xml, run.end()) else b"", xml)


def _limited(rows: Iterable[Sequence[object]]) -> Sheet:
    """The rows up to the first value that lies past a limit."""
    kept: list[Sequence[object]] = []
    for number, row in enumerate(rows, start=1):
        if number <= MOST_ROWS:
            kept.append(_trimmed(row[:MOST_COLUMNS]))
            if (column := _first_filled(row[MOST_COLUMNS:])) is not None:
                place = f"Row {number}, column {column_letters(MOST_COLUMNS + column)}"
                return Sheet(kept, overflow=f"{place}: a table may have {MOST_COLUMNS} columns at most.")
        elif number > _EXCEL_ROWS or (row and _first_filled(row) is not None):
            return Sheet(kept, overflow=f"Row {number}: a table must end by row {MOST_ROWS:,}.")
    return Sheet(kept)


def _first_filled(cells: Sequence[object]) -> int | None:
    return next((index for index, cell in enumerate(cells) if cell_text(cell)), None)


def _trimmed(row: Sequence[object]) -> Sequence[object]:
    end = len(row)
    while end and row[end - 1] in (None, ""):
        end -= 1
    return row[:end]

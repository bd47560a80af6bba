import io
import re
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet._reader import WorkSheetParser
from openpyxl.xml.constants import SHEET_MAIN_NS

from bilevel_core import InputError
from bilevel_core.formats.numerals import decimal_mark, number_from
from bilevel_core.formats.sheets import cell_text, sheets_of


def workbook_of(rows_xml, prefix=""):
    openpyxl.Workbook().save(blank := io.BytesIO())
    xml = f'<worksheet xmlns="{SHEET_MAIN_NS}"><sheetData>{rows_xml}</sheetData></worksheet>'
    if prefix:
        xml = re.sub("<(/?)", rf"<\1{prefix}:", xml).replace("xmlns", f"xmlns:{prefix}")
    with zipfile.ZipFile(blank) as source, zipfile.ZipFile(made := io.BytesIO(), "w", 8) as copy:
        for name in source.namelist():
            copy.writestr(name, xml if name.endswith("sheet1.xml") else source.read(name))
    return made.getvalue()


@pytest.mark.parametrize("prefix", ["", "x"])
@pytest.mark.parametrize("blank", ['<c s="0"/>', '<c r="Z9" s="0" t="n" />', '<c s="0"></c>\n'])
def test_formatted_empty_cells_are_never_parsed(blank, prefix, monkeypatch):
    parsed, parse_row = [], WorkSheetParser.parse_row
    monkeypatch.setattr(
        WorkSheetParser, "parse_row", lambda self, row: parsed.append(len(row)) or parse_row(self, row)
    )
    data = workbook_of(f"<row><c><v>7</v></c>{blank * 300}</row>" + f"<row>{blank * 20}</row>" * 500, prefix)
    assert sheets_of(data)[0].rows == [(7,)]
    assert parsed == [1]


def test_values_keep_their_places_among_empty_cells():
    counted = '<row/><row><c s="0"/></row><row><c/><c r="C3"/><c><v>1</v></c><c/></row>'
    addressed = '<row r="4"/><row r="5"><c r="A5"/><c s="0" r="B5"><v>2</v></c></row>'
    rows = sheets_of(workbook_of(counted + addressed))[0].rows
    assert list(map(list, rows)) == [[], [], [None, None, None, 1], [], [None, 2]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a,b" + b"\n" * 20_000 + b"0,0", "Row 20001: .* row 20,000"),
        (workbook_of('<row r="90000"><c r="A90000"><v>0</v></c></row>'), "'Sheet': Row 90000: .* row 20,000"),
        (workbook_of('<row r="2"><c r="ZZ2"><v>0</v></c></row>'), "Row 2, column ZZ: .* 200 columns"),
        ("a\nМария".encode("cp1251"), 'Line 2 .*"CSV UTF-8"'),
    ],
    ids=["long text", "long workbook", "wide workbook", "code page"],
)
def test_what_cannot_be_read_whole_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        sheets_of(data)


def test_empty_rows_past_the_limit_do_no_harm():
    assert sheets_of(b"a;b\n" + b"; \n" * 21_000, whole=False)[1].overflow == ""
    assert sheets_of(b"a;b\n" + b";\n" * 21_000)[1].rows == [["a", "b"]]


def test_full_width_numbers_are_read_and_names_are_left_alone():
    assert number_from("－１，２００．５", None) == -1200.5
    assert number_from("１．２００", decimal_mark(["４，５"])) == 1200
    assert [cell_text(text) for text in ("１．５ｋｍ", "１号機", "10²")] == ["1.5km", "１号機", "10²"]

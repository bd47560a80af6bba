import datetime
import io

import openpyxl
import pytest

from bilevel_core import InputError
from bilevel_core.paths import ASSETS
from bilevel_core.problems import get_problem
from bilevel_core.problems.mec import build_scenario, equilibrium, users_from_file
from bilevel_core.problems.mec.report import user_table
from bilevel_core.problems.mec.table import users_from_bytes
from bilevel_core.spreadsheet import to_csv

CLEAN = "name,distance_m,data_kbit\nZoë,1200,4.5\nBo,340.25,8\n"
USERS = {"user_names": ["Zoë", "Bo"], "distances_m": [1200, 340.25], "data_kbit": [4.5, 8]}
ROWS = [["name", "distance_m", "data_kbit"], ["Zoë", 1200, 4.5], ["Bo", 340.25, 8]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "name;distance_m;data_kbit\r\nZoë;1.200;4,5\r\nBo;340,25;8\r\n",
        "sep=;\nname;distance_m;data_kbit\nZoë;1\u00a0200;4,5\nBo;340,25;8",
        'name,distance_m,data_kbit\nZoë,"1,200",4.5\nBo,340.25,8\n',
        "Users, north site\n\n,Data size (kbit), NAME ,Distance [m],note\n,,,,\n"
        ",4.5,Zoë,1200,new\n\n,8,Bo,340.25\n",
        "id\tUser name\tdistanceKm\tdata (bits)\n7\tZoë\t1.2\t4500\n9\tBo\t0.34025\t8e3\n",
        "name,distance,data\nZoë,1.2 km,4.5 kbit\n# checked\nname,distance,data\nBo,340.25m,8\n",
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(text, encoding):
    assert users_from_bytes(text.encode(encoding)) == USERS


def test_a_workbook_is_searched_for_its_table():
    rows = [["Users"], [], [None, *ROWS[0]], [None, "Zoë", "1200", "4,5"], [], [None, *ROWS[2]]]
    assert users_from_bytes(workbook(Notes=[["Read me"]], Users=rows)) == USERS


def test_x_and_y_place_the_users_and_names_are_optional():
    users = users_from_bytes(b"Y,X,Data size\n-400,300,2\n")
    assert users == {"user_names": ["User 1"], "positions_m": [[300, -400]], "data_kbit": [2]}
    assert build_scenario(**users).users.distances_m.tolist() == [500]


HEADER = b"name,distance,data\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "No header row"),
        (HEADER, "no users below the header"),
        (b"Title\nname,distance\nA,1\n", "Row 2: the header has no column for the data size"),
        (b"name,x,data\nA,1,2\n", "no column for y"),
        (b"name,distance,distance,data\nA,1,2,3\n", "Row 1, column C.*column B gives the same"),
        (b"name,distance,data (KB)\nA,1,2\n", "Row 1, column C.*bits or bytes"),
        (b"name,distance (yards),data\nA,1,2\n", "Row 1, column B.*Use m or km"),
        (b"name;distance;data\nA;1.200;4\n", "Row 2, column B.*could mean 1200 or 1.2"),
        (b"name;distance;data\nA;1.5;4,5\nB;1,200;4\n", "Row 3, column B.*could mean"),
        (HEADER + b"\nA,far,2\n", "Row 3, column B.*'far' is not a number"),
        (HEADER + b"A,nan,2\n", "Row 2, column B.*not a number"),
        (HEADER + b"A,1e999,2\n", "Row 2, column B.*not inf"),
        (HEADER + b"A,100\n", "Row 2, column C.*empty"),
        (HEADER + b"A,100,-2\n", "Row 2, column C.*not -2"),
        (HEADER + b"A,100,5,2,5\n", "Row 2, column D.*no heading"),
        (b'distance,data,name\n1,2,"A\n3,4,B\n', "Row 2, column C.*quote"),
        (HEADER + b"A,1,2\nA,3,4\n", "Row 3, column A.*also in row 2"),
        (HEADER + b"A,1,2\nTotal,1,2\n", "Row 3, column A.*summary"),
        (b"x,y,data\n0,0,1\n", "Row 2, column A.*from the server"),
        (b"x,y,distance,data\n30,40,90,1\n", "Row 2, column C.*give 50.0 m"),
        (b"distance,data\n" + b"1,2\n" * 501, "501 users"),
        (workbook(A=ROWS, B=ROWS), "'A' and 'B' each hold"),
        (workbook(A=[ROWS[0], ["Bo", 1, datetime.date(2024, 5, 4)]]), "Row 2, column C.*not a number"),
        (workbook(A=ROWS)[:300], "cannot be read as an Excel workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as .xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_wrong_or_ambiguous_is_located(data, message):
    with pytest.raises(InputError, match=message):
        users_from_bytes(data)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*none\.csv"):
        users_from_file(tmp_path / "none.csv")


def test_the_template_is_a_servable_market():
    assert get_problem("mec", **users_from_file(ASSETS / "users/template.csv")).n_upper == 6


def test_exported_results_hold_no_formula_and_read_back_as_the_same_users():
    users = {"user_names": ["=1+1", 'A "b", c'], "distances_m": [200.125, 400], "data_kbit": [4.125, 8]}
    scenario = build_scenario(**users)
    table = user_table(scenario, equilibrium(scenario).outcome)
    text = to_csv(table, zip(*table.values(), strict=True))
    assert text.splitlines()[1].startswith("'=1+1,")
    assert users_from_bytes(text.encode("utf-8-sig")) == users

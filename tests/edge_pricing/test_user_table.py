import datetime
import io

import openpyxl
import pytest

from bilevel_core import InputError
from bilevel_core.edge_pricing import build_scenario, equilibrium, users_from_file
from bilevel_core.edge_pricing.report import user_table
from bilevel_core.edge_pricing.user_table import body, read_table, table_columns, users_from_bytes
from bilevel_core.formats.spreadsheet import columns_to_csv
from bilevel_core.paths import ASSETS
from bilevel_core.problems import get_problem
from tests.support.paths import DATA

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
        *(
            CLEAN.replace("name", heading)
            for heading in ("Customer name", "DeviceName", "Name (optional)", "Name of the user", "Site")
        ),
        "name,distance,data\nunit,[km],(bits)\nZoë,1.2,4500\nBo,0.34025,8000\n",
        "name,distance,data (kB)\nZoë,1200,0.5625\nBo,340.25,1\n",
        "id,customer,distance,data\n7,Zoë,1200,4.5\n9,Bo,340.25,8\n",
        "host name,name,unit,distance,data\nh1,Zoë,Sales,1200,4.5\nh2,Bo,Sales,340.25,8\n",
        "name,distance,unit,data,unit\nZoë,1.2,km,0.0045,Mbit\nBo,340.25,m,1000,bytes\n",
        "Data unit,name,distance,Einheit,data\nbit,Zoë,1.2,km,4500\nkbit,Bo,340.25,m,8\n",
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(text, encoding):
    assert users_from_bytes(text.encode(encoding)) == USERS


def test_a_workbook_is_searched_for_its_table():
    rows = [["Users"], [], [None, *ROWS[0]], [None, "Zoë", "1200", "4,5"], [], [None, *ROWS[2]]]
    assert users_from_bytes(workbook(Notes=[["Read me"]], Users=rows)) == USERS


def test_a_long_sheet_beside_the_table_does_no_harm():
    assert users_from_bytes(workbook(Log=[*[[]] * 20_000, [1]], Users=ROWS)) == USERS


def test_x_and_y_place_the_users_and_names_are_optional():
    users = users_from_bytes(b"Y,X,Data size\n-400,300,2\n")
    assert users == {"user_names": ["User 1"], "positions_m": [[300, -400]], "data_kbit": [2]}
    assert build_scenario(**users).users.distances_m.tolist() == [500]


HEADER = b"name,distance,data\n"


def test_one_unit_column_serves_x_and_y():
    assert users_from_bytes(b"x,y,unit,data\n0.3,0.4,km,2\n")["positions_m"] == [[300, 400]]


def test_users_who_only_resemble_a_summary_are_kept():
    users = users_from_bytes(HEADER + b"Total Energies,200,3\nSummer house,300,4\nMax,500,7\n")
    assert users["user_names"] == ["Total Energies", "Summer house", "Max"]
    assert users_from_bytes(b"distance,data\n100,1\n200,2\n300,3\n")["data_kbit"] == [1, 2, 3]


def test_cells_are_cleaned_once_and_only_up_to_the_limit(monkeypatch):
    cleaned = []
    monkeypatch.setattr(body, "cell_text", lambda cell: cleaned.append(cell) or cell)
    with pytest.raises(InputError, match="more than 500 users"):
        users_from_bytes(b"distance,data" + b",a" * 198 + b"\n1,2" * 19_000)
    assert len(cleaned) == 200 + 2 * 501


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
        (HEADER + b"A,1,2" + b"\n" * 20_000 + b"B,3,4", "Row 20002: .*end by row 20,000"),
        (b"name,distance,data (Mb)\nA,1,2\n", "Row 1, column C.*bits or bytes"),
        (b"name,distance_m,data\n,km,-\nA,1,2\n", "Row 2, column B.*unlike the heading"),
        (HEADER + b",m,KB\nA,1,2\n", "Row 2, column C.*bits or bytes"),
        (b"distance,data,deadline\n1,2,soon\n", "Row 2, column C.*not a number"),
        (b"distance,data,deadline (days)\n1,2,3\n", "Row 1, column C.*Use s, ms or min"),
        (b"distance,data,local_ghz\n1,2,0\n", "Row 2, column C.*not 0"),
        (b"distance,data,deadline\n1,2,500 ms\n3,5,800\n", "Row 3, column C.*no unit.*ms"),
        (b"lat,data\n1,2\n", "no column for longitude"),
        (b"lat,lon,data\n1,2,3\n", "the server's own are needed"),
        (b"x,y,data\n0,0,1\n", "Row 2, column A.*from the server"),
        (b"x,y,distance,data\n30,40,90,1\n", "Row 2, column C.*give 50.0 m"),
        (b"distance,data\n" + b"1,2\n" * 501, "Row 502: .*more than 500 users"),
        (b"distance,data" + b",a" * 40_000 + b"\n1,2" * 19_000, "Row 1, column GS.*200 columns at most"),
        (workbook(A=[*ROWS, ["Cy", 1, 2, *range(1, 300)]]), "Row 4, column GS.*200 columns at most"),
        (workbook(A=[["x" * 30_000] * 100] * 2), "workbook is too large"),
        (b"Customer name,distance,data\nA,200,3\nB,300,4\nTotal,500,7\n", "Row 4, column A.*summary"),
        (b"Site,distance,data\nA,200,3\nB,300,4\n,500,7\n", "Row 4, column A.*name is empty"),
        (b"id,name,distance,data\n1,A,200,3\nTotal,1,200,3\n", "Row 3, column A.*summary"),
        (b"distance,data,note\n200,3,\n200,3,total\n", "Row 3, column C.*summary"),
        (b"distance,data\n200,3\n300,4\n500,7\n", "Row 4, column B.*sum of those above"),
        (HEADER + b"A,200,3\nB,300,4\n,500,7\n", "Row 4, column A.*name is empty"),
        (HEADER + b"A,200,3\nB,300,4\nTotal north site,500,7\n", "Row 4, column A.*summary"),
        *(
            (HEADER + f"A,1,2\n{name},1,2\nB,3,4\n".encode(), "Row 3, column A.*summary")
            for name in ("Total (2 users)", "TOTAL:", "Sum of all users", "North total", "Avg.", "Gesamt")
        ),
        (b"name,distance,unit,data\nA,1,km,2\nTotal,1,,2\n", "Row 3, column A.*summary"),
        (b"First name,Last name,distance,data\nA,B,1,2\n", "Row 1, column B.*column A also holds names"),
        (b"distance,data,site\n1,2,North\n3,4,South\n", "Row 1, column C.*are these the users' names"),
        (b"name,x (km),y,data\nA,0.3,0.4,2\n", "Row 2, column C.*no unit.*km"),
        (HEADER + b"A,0.2 km,2\nB,0.3,2\n", "Row 3, column B.*no unit.*km"),
        (b"Sizes are in Mbit\n" + HEADER + b"A,200,2\n", "Row 3, column C.*no unit.*mbit"),
        (b"name,distance,unit,data\nA,0.2,km,2\nB,0.3,,2\n", "Row 3, column B.*no unit.*km"),
        (b"name,distance_m,unit,data\nA,0.2,km,2\n", "Row 2, column C.*says km, but distance_m is in m"),
        (b"name,distance,data,unit\nA,0.2,2,km\n", "Row 2, column D.*'km' is for data"),
        (b"name,distance,data,unit\nA,200,2,KB\n", "Row 2, column D.*bits or bytes"),
        (b"name,unit,distance,data\nA,km,0.2,2\n", "Row 1, column B.*unclear what these units"),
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


def test_every_faulty_cell_is_reported_at_once():
    with pytest.raises(InputError) as refusal:
        users_from_bytes(HEADER + b"A,200,3\nB,n/a,\nA,250,5\n")
    places = [line.partition(" (")[0] for line in str(refusal.value).splitlines()]
    assert places == ["Row 3, column B", "Row 3, column C", "Row 4, column A"]
    with pytest.raises(InputError, match=r"Row 8, .*\n293 more cells need mending\.$"):
        users_from_bytes(b"distance,data\n" + b"far,1\n" * 300)


@pytest.mark.parametrize(
    "text",
    [
        "distance,data,deadline_s,local_ghz,power_w,current_price,segment\n1,2,0.5,1.2,0.1,9.5,Gold\n3,5,,2,1,,Gold",
        "Distance;Data;Deadline (ms);Device speed (MHz);Tx power (dBm);Today's price (€);Customer segment\n"
        "1;2;500;1200;20;9,50 €;Gold\n3;5;n/a;2000;30;-;GOLD",
        "distance,data,deadline,Device speed (Gcycles/s),power (mW),currentPrice,segment\n"
        "m,kbit,ms,,,USD,\n1,2,500,1.2,100,$9.50,Gold\n3,5,,2,1000,,gold",
    ],
)
def test_what_sets_users_apart_is_read_in_its_units(text):
    table = read_table(text.encode())
    expected = {"deadline_s": [0.5, None], "local_ghz": [1.2, 2], "power_w": [0.1, 1]}
    expected |= {"current_price": [9.5, None], "segments": ["Gold", "Gold"]}
    assert {name: table.users[name] for name in expected} == expected
    assert not table.notes


def test_columns_that_are_not_used_are_named(tmp_path):
    text = "id,name,distance,data,lat,lon,bandwidth_mhz,power,note,reward\n7,A,1,2,50,8,5,mains,new,\n"
    (file := tmp_path / "users.csv").write_text(text)
    with pytest.warns(UserWarning, match=r"^Columns not used: id, lat, lon, bandwidth_mhz, power, note\.$"):
        assert users_from_file(file) == {"user_names": ["A"], "distances_m": [1], "data_kbit": [2]}


def as_saved(name, *more):
    return read_table((DATA / "cases/as-saved" / f"users-{name}.csv").read_bytes(), *more)


def test_the_forms_that_people_save_are_read():
    clean = as_saved("units-row").users
    assert clean["distances_m"][0] == 210.5 and as_saved("fullwidth-digits").users == clean
    assert as_saved("cp1251", "cp1251").users["user_names"][0] == "Нубу Мигосу"
    assert as_saved("gbk", "gbk").users["user_names"][0].startswith("叫课")
    unlike = as_saved("ignored-columns").users
    assert (unlike["deadline_s"], unlike["local_ghz"]) == ([0.1, 10], [0.1, 5])


def test_megabytes_are_read_as_such_with_a_note_and_miss_the_deadline():
    table = as_saved("MB")
    assert table.users["data_kbit"] == [12_000, 6400, 1600]
    assert table.notes == ["Task sizes are read as megabytes of 8,000 kbit."]
    with pytest.raises(InputError, match=r"(?s)Cam A cannot be served.*Lengthen the deadline"):
        build_scenario(**table.users)


def test_degrees_become_metres_from_the_server():
    # A thousandth of a degree is 111.2 m northwards, and cos 51.5° times that eastwards.
    first, second = as_saved("latlon", "", (51.499, -0.12)).users["positions_m"]
    assert (*first, *second) == pytest.approx((0, 111.2, -69.2, 222.4), abs=0.05)
    spelt = read_table("Latitude;Longitude;Data\n51,501° N;0,121° W;3".encode(), "", (51.499, -0.12))
    assert spelt.users["positions_m"] == [second]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*none\.csv"):
        users_from_file(tmp_path / "none.csv")


def test_the_template_is_a_servable_market():
    assert get_problem("mec", **users_from_file(ASSETS / "users/template.csv")).n_lower == 12


def test_exported_results_hold_no_formula_and_read_back_as_the_same_users():
    users = {"user_names": ["=1+1", 'A "b", c'], "distances_m": [200.125, 400], "data_kbit": [4.125, 8]}
    users |= {
        "deadline_s": [0.9, 1],
        "power_w": [None, 0.2],
        "segments": ["@a", "b"],
        "current_price": [3, None],
    }
    assert users_from_bytes(columns_to_csv(table_columns(users)).encode()) == users
    scenario = build_scenario(**users)
    table = user_table(scenario, equilibrium(scenario).outcome)
    text = columns_to_csv(table)
    assert text.splitlines()[1].startswith("'=1+1,")
    assert users_from_bytes(text.encode("utf-8-sig")) == users

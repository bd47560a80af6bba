"""Parameters from CSV and Excel files, and problem files as people save them."""

import datetime
import io
import json
import random
import re

import openpyxl
import pytest

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.paths import ASSETS
from bilevel_core.problems.files import document_from_files, parse_document, read_document
from bilevel_core.problems.files.data_files import missing_files, table_values, with_data
from bilevel_core.problems.files.gallery import example
from bilevel_core.runs.experiments.files import load_experiment
from bilevel_core.runs.spec import ProblemSpec

BAKERY = """
[sets]
goods = ["bread", "crème"]
days = "1..n"
[parameters]
n = 3
appeal = { over = ["goods", "days"], file = "appeal.csv" }
[upper]
variables = { x = [0, 1] }
minimize = "x * appeal[crème, 2]"
[lower]
variables = { y = [0, 1] }
minimize = "y"
"""
DOCUMENT = parse_document(BAKERY.encode(), "bakery.toml")
APPEAL = [[1, 2.5, 3], [2, 1200, -6]]
LONG = "good,day,appeal\nbread,1,1\nbread,2,2.5\nbread,3,3\ncrème,1,2\ncrème,2,1200\ncrème,3,-6\n"
GRID = ",1,2,3\nbread,1,2.5,3\ncrème,2,1200,-6\n"
TAX = (ASSETS / "examples" / "tax.toml").read_text(encoding="utf-8")
TAX_JSON = json.dumps(example("tax"), indent=1)


def appeal(table):
    return table_values(DOCUMENT, "appeal", table if isinstance(table, bytes) else table.encode())


def values(over, table, **sets):
    data = table if isinstance(table, bytes) else table.encode()
    return table_values({"sets": sets, "parameters": {"cost": {"over": over}}}, "cost", data)


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.partition("\n")[2],
        LONG.replace("good,day,appeal", "product,when,score").replace("bread", " Bread\xa0").encode("utf-16"),
        LONG.replace(",", ";").replace("2.5", "2,5").replace("1200", "1.200").encode("cp1252"),
        "Appeal by day\n\n" + LONG.replace("appeal\n", "appeal\n,,EUR\n") + "\nSource: a survey\n",
        LONG.replace("bread,3,3\n", "") + "good,day,appeal\nbread,3.0,３\n",
        "".join(f"{at - 1 if at else ''},{line}\n" for at, line in enumerate(LONG.split())),
        "".join(",".join(line.split(",")[::-1]) + "\n" for line in LONG.split()),
        "".join(f"{line},{at or 'stock'},note\n" for at, line in enumerate(LONG.split())),
        GRID,
        GRID.replace("-6", "(6)").replace(",2,3\nbread", ",2.00E+00,3\nｂｒｅａｄ"),
        "sep=;\n;Appeal\n;\n" + "".join(f";{line.replace(',', ';')};\n" for line in GRID.split()),
        GRID.replace("1200", '"$1,200.00"').replace("2.5", "250%"),
        "day\tcrème\tbread\n3\t−6\t3\n1\t2\t1\n2\t1200\t2.5",
        workbook(notes=[["about"]], data=[[None, 1, 2, 3], ["bread", *APPEAL[0]], ["crème", *APPEAL[1]]]),
    ],
    ids=range(15),
)
def test_a_table_is_read_however_it_was_laid_out_and_saved(table):
    assert appeal(table) == APPEAL


def test_tables_over_one_set_over_three_and_over_one_twice():
    assert values("1..3", "3,1\n1,2\n2,3") == values("1..3", "1,2,3\n2,3,1") == [2, 3, 1]
    assert values("s", "item,weight,Cost (EUR)\na,1,2\nb,3,4", s=["a", "b"]) == [2, 4]
    assert values("s", workbook(t=[[datetime.time(8), 1.234]]), s=["08:00"]) == [1.234]
    square = [[0, 1], [2, 0]]
    assert values("s, s", ",a,b\na,0,1\nb,2,0", s=["a", "b"]) == square
    assert values("s, s", "from,to,cost\n1,1,0\n2,1,2\n1,2,1\n2,2,0", s="1..2") == square
    assert values("s, t", "t,1,2\n1,0,2\n2,1,0", s="1..2", t="1..2") == square
    assert values("s, 1..1, 1..2", "s,k,1,2\na,1,0,1\nb,1,2,0", s=["a", "b"]) == [[[0, 1]], [[2, 0]]]
    assert values("s", workbook(price=[["a", 1]], cost=[["a", 2]]), s=["a"]) == [2]


@pytest.mark.parametrize("seed", range(40))
def test_keys_are_never_mistaken_for_values(seed):
    rng = random.Random(seed)
    m, n = rng.randint(1, 4), rng.randint(1, 4)
    numbers = [[rng.randint(1, 4) for _ in range(n)] for _ in range(m)]
    long = [f"{i + 1},{j + 1},{numbers[i][j]}" for i in range(m) for j in range(n)]
    grid = [",".join(map(str, [i + 1, *numbers[i]])) for i in range(m)]
    heading = ",".join(map(str, ["", *range(1, n + 1)]))
    for head, rows in (("", long), ("i,j,v", long), (heading, grid)):
        rng.shuffle(rows)
        assert values(f"1..{m}, 1..{n}", "\n".join([head, *rows])) == numbers
        with pytest.raises(bl.InputError):
            values(f"1..{m}, 1..{n}", "\n".join([head, *rows[1:]]))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LONG.replace("bread,2,2.5\n", ""), "no value for [bread, 2]."),
        (
            LONG.replace("bread,1", "braed,1"),
            "Row 2, column A: 'braed' is not in goods (bread, crème). Did you",
        ),
        (LONG + "bread,4,1", "Row 8, column B: '4' is not in days (1, 2, 3)."),
        (LONG + "Total,,1202.5", "Row 8, column A: 'Total' is not in goods"),
        (LONG + "bread,2,7", "Row 8, column C: [bread, 2] has a value already, in row 3, column C."),
        (LONG.replace("2.5", "n/a"), "Row 3, column C: 'n/a' is not a number."),
        (LONG.replace("2.5", ""), "Row 3, column C is empty."),
        (LONG.replace("2.5", "2,5"), "Row 3, column D has no heading."),
        (LONG.replace("2.5", "1e999"), "Row 3, column C: '1e999' is too large."),
        (LONG.replace(",", ";").replace("2.5", "2.500"), "'2.500' could mean 2500 or 2.5"),
        (LONG.replace("appeal", "a,b").replace(",1\n", ",1,1\n"), "Columns C and D both hold numbers."),
        (GRID.replace(",3\nbread", ",4\nbread"), "Row 1, column D: '4' is not in days"),
        (GRID.replace("2.5", "2,5"), "Row 1, column E is empty."),
        (GRID.replace(",-6", ""), "Row 3, column D is empty."),
        ("1,2\n3,4", "No key was found. The table needs a column for goods (bread, crème) and one for days"),
        ("", "No key was found."),
        (workbook(a=[["bread", 1, 1]], b=[["bread", 1, 2]]), "The sheets 'a' and 'b' each hold"),
    ],
    ids=range(17),
)
def test_a_faulty_table_names_the_place(table, message):
    with pytest.raises(bl.InputError, match=re.escape(message)) as caught:
        appeal(table)
    assert caught.value.place == ("parameters",)


def test_the_numbers_take_the_place_of_the_file():
    assert missing_files(DOCUMENT) == ["appeal.csv"] and with_data(DOCUMENT, {}) == DOCUMENT
    document = document_from_files({"Appeal.CSV": GRID.encode(), "bakery.toml": BAKERY.encode()})
    assert document["parameters"]["appeal"] == {"over": ["goods", "days"], "values": APPEAL}
    assert missing_files(document) == []
    declared = {"sets": {"s": ["a"]}, "parameters": {"broken": "1/0", "c[s]": {"file": "c.csv"}}}
    assert with_data(declared, {"c.csv": b"a,4"})["parameters"]["c[s]"] == [4]
    with pytest.raises(bl.InputError, match=r"reads apeal\.csv\. It reads appeal\.csv"):
        document_from_files({"apeal.csv": GRID.encode(), "bakery.toml": BAKERY.encode()})


def test_only_a_problem_read_from_a_path_reads_the_files_beside_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "inner").mkdir()
    (tmp_path / "appeal.csv").write_text(LONG, encoding="utf-8")
    (file := tmp_path / "bakery.toml").write_text(BAKERY, encoding="utf-8")
    assert bl.load_problem(file).upper.objective([1], [0]) == 1200
    (tmp_path / "e.toml").write_text('problems = [{ file = "bakery.toml" }]\nalgorithms = ["auto"]')
    assert "1200" in json.dumps(load_experiment(tmp_path / "e.toml").document)
    with pytest.raises(bl.InputError, match=r"csv', which was not given"):
        ProblemSpec.of_document(document_from_files({"bakery.toml": BAKERY.encode()}))
    for name in ("appeal.csv", "../appeal.csv", (tmp_path / "appeal.csv").as_posix()):
        (file := tmp_path / "inner" / "b.toml").write_text(
            BAKERY.replace("appeal.csv", name), encoding="utf-8"
        )
        with pytest.raises(bl.InputError, match=r"is not beside|must lie in the folder"):
            bl.load_problem(file)


def test_an_encoding_can_be_given_for_a_problem_and_its_tables(tmp_path, capsys):
    (tmp_path / "appeal.csv").write_bytes(GRID.replace("crème", "сливки").encode("cp1251"))
    for encoding in ("utf-8", "cp1251"):
        (file := tmp_path / "b.toml").write_bytes(BAKERY.replace("crème", "сливки").encode(encoding))
        assert main(["solve", str(file)]) == 2
        assert re.search("--encoding cp1251 .*сливки", capsys.readouterr().err)
        assert read_document(file, "cp1251")["parameters"]["appeal"]["values"] == APPEAL
    assert main(["solve", str(file), "--encoding", "cp1251", "--upper-budget", "2", "--no-check"]) == 0


@pytest.mark.parametrize(
    "text",
    [
        TAX.replace(" = ", "\xa0=\u202f").replace("\n[", "\n\u200b["),
        TAX.replace("{ ", "{  # a comment\n  ").replace(" }", ",\n}"),
        re.sub(r"(?<=[\[ ])(\d[\d.]*)(?=[,\]\n]| \})", r'"\1"', TAX),
        re.sub(r"(?m)(?<= )(\d[\d.]*)(?=,?$)", r'"\1"', TAX_JSON),
        re.sub(r"(\n *[\]}])", r",\1", TAX_JSON),
        '// cost = "1\n/* { */\n' + TAX_JSON.replace("[\n", "[ # low\n").replace("  ", "\xa0 "),
    ],
    ids=["spaces", "tables over lines", "quoted TOML", "quoted JSON", "commas", "comments"],
)
def test_a_problem_file_as_saved_gives_the_clean_document(text):
    assert json.dumps(parse_document(text.encode(), "tax.txt")) == json.dumps(example("tax"))


def test_tidying_leaves_text_alone_and_keeps_line_numbers():
    name = "a // b, } # c\xa0/* d */"
    assert parse_document(f'{{"name": "{name}",}}'.encode(), "a.json") == {"name": name}
    assert parse_document(f"name =\xa0'''{name}'''".encode(), "a.toml") == {"name": name}
    for text in ('// one\n/* two\n*/ {"a": 1,\n"b" 2}', "a = {\nb = 1,\n}\nc = = 2", "\n\n\na = [,]"):
        with pytest.raises(bl.InputError, match="line 4"):
            parse_document(text.encode(), "a")


def test_an_experiment_with_quoted_numbers_is_the_clean_one(tmp_path):
    text = """name = "2024"\nproblems = [{ names = "smd1", sizes = ["2", "3"] }]\nalgorithms = ["auto"]
    seeds = "11"\ntarget = "0.001"\n[budget]\nupper = "2500"\nseconds = "1.5"\n"""
    (tmp_path / "quoted.toml").write_text(text)
    (tmp_path / "clean.toml").write_text(re.sub(r'"(?!2024)([\d.]+)"', r"\1", text))
    assert (
        load_experiment(tmp_path / "quoted.toml").document
        == load_experiment(tmp_path / "clean.toml").document
    )

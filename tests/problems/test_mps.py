"""MPS and aux files, read in every variant and written back."""

import gzip
import random

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.problems.files import document_from_files, problem_from_document, read_document
from bilevel_core.problems.files.mps import mps_files
from tests.support.paths import DATA

# SCIP would sort these columns as open, store, buy. The objective's row is not the first.
SHOP = """* a comment
NAME          shop
ROWS
 L  capacity
 N  cost
 G  demand
 E  link
COLUMNS
    buy       cost      -2.5           capacity  1
    buy       demand    1
    M1        'MARKER'                 'INTORG'
    store     capacity  2              link      1
    M2        'MARKER'                 'INTEND'
    open      cost      4              capacity  -8
    open      link      -3
RHS
    rhs       demand    1.
BOUNDS
 UI bnd       store     1e+30
 BV bnd       open      1.
ENDATA
"""
KEYS = "N 2\nM 2\nLC 1\nLC 0\nLR 2\nLR 0\nLO 0\nLO 3\nOS -1\n"
LISTS = "@VARSBEGIN\nbuy 3.\nstore 0\n@VARSEND\n@CONSTRSBEGIN\ncapacity\nlink\n@CONSTRSEND\n"
SECTIONS = f"@NUMVARS\n2\n@NUMCONSTRS\n2\n{LISTS}@OBJSENSE\nMAX\n@NAME\nshop\n@MPS\nshop.mps\n"
UPPER = {
    "variables": {"open": [0, 1]},
    "binary": ["open"],
    "minimize": "-2.5*buy + 4*open",
    "subject_to": ["buy >= 1"],
}
LOWER = {
    "variables": {"buy": [0, "inf"], "store": [0, "inf"]},
    "integer": ["store"],
    "maximize": "3*buy",
    "subject_to": ["buy + 2*store - 8*open <= 0", "store - 3*open == 0"],
}
KNAPSACK = """NAME
ROWS
 N  obj
 L  weight
COLUMNS
    a  obj  -5  weight  4
    b  obj  -3  weight  2
RHS
    weight  6
RANGES
BOUNDS
 BV a
 UI b 2
ENDATA
"""
INTERDICTION = "N 2 M 3 LC 2 LC 3 LR 1 LR 2 LR 3 LO -5 LO -3 OS 1 IC 7 IC 6 IB 9"


def read(mps=SHOP, aux=KEYS):
    document = document_from_files({"shop.aux": aux.encode(), "shop.mps": mps.encode()})
    problem_from_document(document)
    return document


def written_and_read(problem):
    files = {name: text.encode() for name, text in mps_files(problem).items()}
    return problem_from_document(document_from_files(files))


@pytest.mark.parametrize(
    "aux",
    [
        KEYS,
        " ".join(KEYS.split()),
        "# the N best\nmade by hand\n" + KEYS.replace("OS -1", "OS -1.0 # M"),
        "N 2 M 2 LC store LC buy LR link LR capacity LO 0 LO 3 OS -1",
        SECTIONS,
        "N 2 M 2 OS -1 @VARSBEGIN buy 3 store 0 @CONSTSBEGIN capacity link",
        "@NUMVARS 2 @NUMCONSTR 2 @OBJESENSE MAX @VARSBEGIN buy 3 store 0\n"
        "@CONSTRBEGIN link capacity @CONSTREND",
        "@NUMVARS 2 M 2 @VARSBEGIN buy 3 store 0 LR 0 LR 2 OS -1",
    ],
)
def test_every_variant_of_an_aux_file_gives_the_same_problem(aux):
    document = read(aux=aux)
    assert (document["name"], document["upper"], document["lower"]) == ("shop", UPPER, LOWER)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: "\n".join(" ".join(line.split()) for line in text.split("\n")),
        lambda text: text.replace("    ", "\t").replace("\n", "\r\n\r\n"),
        lambda text: "\ufeff" + text.replace("NAME          shop\n", ""),
        lambda text: text.replace(" bnd ", "     ").replace("rhs", "   "),
        lambda text: text.replace("-2.5  ", "-.25D1").replace("1e+30", "Inf"),
    ],
)
def test_an_mps_file_is_read_however_it_was_written(respell):
    document = read(respell(SHOP))
    assert (document["upper"], document["lower"]) == (UPPER, LOWER)


@pytest.mark.parametrize(
    "names", [("a.b.mps", "a.b.aux"), ("a.mps.gz", "a.aux"), ("A.MPS", "A.AUX"), ("a.mps", "a.txt")]
)
def test_either_path_finds_the_other(tmp_path, names):
    for name, text in zip(names, (SHOP, KEYS), strict=True):
        (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith("gz") else text.encode())
    for name in (name for name in names if not name.endswith("txt")):
        assert read_document(tmp_path / name)["lower"] == LOWER


def test_an_aux_file_may_name_its_mps_file_but_only_in_its_own_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "shop.mps").write_text(SHOP)
    (tmp_path / "other.aux").write_text(SECTIONS)
    (tmp_path / "inner" / "other.aux").write_text(SECTIONS.replace("shop.mps", "../shop.mps"))
    assert read_document(tmp_path / "other.aux")["lower"] == LOWER
    for path, remedy in (("inner/other.aux", "shop.mps or other.mps"), ("shop.mps", "shop.aux or shop.txt")):
        with pytest.raises(bl.InputError, match=f"Put {remedy} beside it"):
            read_document(tmp_path / path)


@pytest.mark.parametrize(
    ("bounds", "expected", "rows"),
    [
        ("", [0, 1], []),
        ("PL bnd store", [0, "inf"], []),
        ("LO bnd store 2", [2, "inf"], []),
        ("LI bnd store -2\n UP bnd store 7", [-2, 7], []),
        ("UP bnd store 7\n LO bnd store -2", [-2, 7], []),
        ("UP bnd store -4", ["-inf", -4], []),
        ("MI bnd store\n UP bnd store 3", ["-inf", 3], []),
        ("FR bnd store", ["-inf", "inf"], []),
        ("FX bnd store 3", [3, 6], ["store == 3"]),
    ],
)
def test_the_bounds_of_an_integer(bounds, expected, rows):
    document = read(SHOP.replace("UI bnd       store     1e+30", bounds))
    assert document["lower"]["variables"]["store"] == expected
    assert document["lower"]["subject_to"] == LOWER["subject_to"] + rows
    assert problem_from_document(document).lower.integrality.tolist() == [False, True]
    assert ("taken as 0 or 1: store" in document["description"]) == (not bounds)


def test_ranges_a_constant_the_sense_and_small_coefficients():
    mps = SHOP.replace("ROWS", "OBJSENSE\n    MAX\nROWS").replace("demand    1\n", "demand    1e-12\n")
    ranges = "    rhs cost 7\nRANGES\n    r demand 4 link -2\n    r capacity 5\nBOUNDS"
    document = read(mps.replace("BOUNDS", ranges))
    assert document["upper"]["maximize"] == "-2.5*buy + 4*open - 7"
    assert document["upper"]["subject_to"] == ["1 <= 0.000000000001*buy <= 5"]
    assert document["lower"]["subject_to"] == [
        "-5 <= buy + 2*store - 8*open <= 0",
        "-2 <= store - 3*open <= 0",
    ]
    assert "MibS ignores" in document["description"] and "constant -7" in document["description"]


def test_empty_and_free_rows_keep_their_positions():
    mps = SHOP.replace(" G  demand", " L  empty\n N  spare\n G  demand").replace(
        "link      -3", "link -3 spare 1"
    )
    document = read(mps, KEYS.replace("LR 2", "LR 4"))
    assert (document["upper"], document["lower"]) == (UPPER, LOWER)
    with pytest.raises(bl.InputError, match="Line 5: Row 2 is 'spare', a second N row"):
        read(mps)


def test_names_that_formulas_cannot_spell_are_changed_and_listed():
    mps = (
        SHOP.replace("buy  ", "x(1) ").replace("store", "x 1  ").replace("open", "e   ").replace("-8", "2e30")
    )
    aux = SECTIONS.replace("buy", "x(1)").replace("store", "x 1")
    document = read(mps.replace("2e30", "2e17"), aux)
    assert document["lower"]["subject_to"][0] == "x_1 + 2*x_1_2 + 200000000000000000*e <= 0"
    assert "x(1) is x_1, x 1 is x_1_2" in document["description"]


def test_columns_may_be_called_like_keywords():
    mps = SHOP.replace("buy", "N  ").replace("store", "sum  ").replace("link", "M   ")
    assert read(mps, "N 2 M 1 @VARSBEGIN N 3 sum 1 @CONSTSBEGIN M OS -1")["lower"]["maximize"] == "3*N + sum"


def test_an_interdiction_file_implies_the_leader():
    document = read(KNAPSACK, INTERDICTION)
    assert document["upper"] == {
        "variables": {"interdict_a": [0, 1], "interdict_b": [0, 1]},
        "binary": ["interdict_a", "interdict_b"],
        "minimize": "5*a + 3*b",
        "subject_to": ["7*interdict_a + 6*interdict_b <= 9"],
    }
    assert document["lower"]["minimize"] == "-5*a - 3*b"
    assert document["lower"]["subject_to"] == [
        "4*a + 2*b <= 6",
        "interdict_a + a <= 1",
        "2*interdict_b + b <= 2",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("buy       demand    1", "buy       demnd     1", "Line 10: The row 'demnd' is not in ROWS"),
        ("-2.5", "-2,5", "Line 9: '-2,5' is not a number"),
        (
            "buy       demand    1",
            "buy       cost      1",
            "Line 10: 'buy' has a second value in the row 'cost'",
        ),
        ("bnd       open", "bnd       opne", "Line 20: The column 'opne' is not in COLUMNS"),
        ("bnd       open", "two       open", "Line 20: BOUNDS has a second set"),
        ("BV", "SC", "Line 20: The kind of bound 'SC'"),
        ("ENDATA", "QUADOBJ\n buy buy 1\nENDATA", "Line 21: The section 'QUADOBJ' is not read"),
        ("ENDATA", "", "Line 20: .* cut short"),
        (" E  link", " E  demand", "Line 7: The row 'demand' is given twice"),
        ("ENDATA", " LO bnd buy 3\n UP bnd buy 2\nENDATA", "No value lies between the bounds of 'buy'"),
        ("buy       demand    1", "buy       demand    0", "The row 'demand' can never hold"),
    ],
)
def test_a_faulty_mps_file_names_the_place(old, new, message):
    with pytest.raises(bl.InputError, match=f"shop.mps: {message}"):
        read(SHOP.replace(old, new))


@pytest.mark.parametrize(
    ("mps", "aux", "message"),
    [
        (SHOP, KEYS.replace("N 2", "N 3"), "Line 1: N gives the follower 3 variables, but the list has 2"),
        (SHOP, SECTIONS.replace("CONSTRS\n2", "CONSTRS\n1"), "Line 3: @NUMCONSTRS gives the follower 1 row"),
        (SHOP, SECTIONS.replace("VARS\n2", "VARS\n3"), "Line 1: @NUMVARS gives the follower 3"),
        (SHOP, KEYS.replace("LO 0\n", ""), "Each LC needs its LO"),
        (SHOP, KEYS.replace("LC 1", "LC 3"), "Line 3: There is no column 3. They count from 0 to 2"),
        (SHOP, KEYS.replace("LC 1", "LC 0"), "Line 4: The column '0' is listed already, in line 3"),
        (SHOP, KEYS.replace("OS", "0S"), "Line 9: The number '-1' follows no keyword"),
        (SHOP, KEYS.replace("OS -1", "OS 0"), "Line 9: OS is 1"),
        (SHOP, SECTIONS.replace("store", "stor"), "Line 7: The MPS file has no column 'stor'"),
        (SHOP, SECTIONS.replace("link", "cost"), "Line 11: The MPS file has no row 'cost'"),
        (SHOP, SECTIONS.replace("@OBJSENSE", "@SENSE"), "Line 13: Unknown keyword '@SENSE'"),
        (SHOP, SECTIONS.replace("buy 3.", "buy"), "Line 6: 'buy' needs a number"),
        (SHOP, "LC 0 LC 1 LC 2 LO 1 LO 1 LO 1", "It gives the follower every column"),
        (SHOP, "", "It lists no variable"),
        (KNAPSACK, INTERDICTION.replace("IC 7", ""), "IB needs an IC for each of 2 columns"),
        (KNAPSACK, INTERDICTION.replace("LC 2", "LC 0"), "With IB, .* LC runs from 2 to 3"),
        (KNAPSACK.replace("UI b 2", "LI b 0"), INTERDICTION, "To be interdicted, the column 'b' needs"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_faulty_aux_file_names_the_place(mps, aux, message):
    with pytest.raises(bl.InputError, match=f"shop.aux: {message}"):
        read(mps, aux)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.mps": b""}, "Give its aux file"),
        ({"a.aux": b""}, "Give its MPS file"),
        ({"a.mps": b"", "b.mps": b""}, "one MPS file and its aux"),
        ({"a.mps.gz": gzip.compress(SHOP.encode())[:-20], "a.aux": b""}, "cut short"),
        ({"a.mps.gz": gzip.compress(b" " * 10_000_001), "a.aux": b""}, "larger than the limit"),
    ],
)
def test_uploads_that_are_no_pair(files, message):
    with pytest.raises(bl.InputError, match=message):
        document_from_files(files)


def test_a_model_past_the_limit_is_refused_where_it_passes_it(monkeypatch):
    monkeypatch.setattr("bilevel_core.formats.mps.MAX_NUMBERS", 4)
    with pytest.raises(bl.InputError, match="Line 12: The model passes the limit of 4 coefficients"):
        read()


def test_damaged_instances_give_a_problem_or_an_input_error():
    rng, outcomes = random.Random(1), set()
    words = [
        *SHOP.split(),
        *SECTIONS.split(),
        *INTERDICTION.split(),
        "",
        "\n",
        "1e999",
        "-1e25",
        "FX",
        "RANGES",
    ]
    for _ in range(300):
        texts = list(rng.choice([(SHOP, KEYS), (SHOP, SECTIONS), (KNAPSACK, INTERDICTION)]))
        which = rng.randrange(2)
        texts[which] = texts[which].replace(
            rng.choice(texts[which].split()), rng.choice(words), rng.choice([1, 9])
        )
        try:
            outcomes.add(type(read(*texts)))
        except bl.InputError as error:
            assert "SCIP" not in str(error)
            outcomes.add(bl.InputError)
    assert outcomes == {dict, bl.InputError}


def random_level(rng, own):
    def linear():
        return " + ".join(
            f"{rng.choice([0, 1, -3, rng.uniform(-9, 9)])!r}*{name}"
            for name in ("a", "b[1]", "c", "d['x y']")
        )

    ranges = [[0, 1], [-5, -2], [0, "inf"], ["-inf", 4], ["-inf", "inf"], [3, "inf"]]
    return {
        "variables": {name: rng.choice(ranges) for name in own},
        "integer": [name for name in own if rng.random() < 0.5],
        rng.choice(["minimize", "maximize"]): f"{linear()} + {rng.randrange(3)}",
        "subject_to": [
            f"{linear()} + sum(d) / 7 {rng.choice(['<=', '>=', '=='])} {rng.randrange(-2, 3)}"
            for _ in range(rng.randrange(4))
        ],
    }


@pytest.mark.parametrize("seed", range(25))
def test_a_linear_problem_survives_being_written_and_read(seed):
    rng = random.Random(seed)
    levels = {"upper": random_level(rng, ["a", "b[1..2]"]), "lower": random_level(rng, ["c", "d[s]"])}
    problem = problem_from_document({"sets": {"s": ["x y", "z"]}, **levels})
    again = written_and_read(problem)
    x, y, other = np.random.default_rng(seed).normal(size=(3, 5, 3))
    for before, after in ((problem.upper, again.upper), (problem.lower, again.lower)):
        assert (before.bounds == after.bounds).all() and (before.integrality == after.integrality).all()
        for rows, same in ((before.inequalities, after.inequalities), (before.equalities, after.equalities)):
            assert same is None if rows is None else rows(x, y) == pytest.approx(same(x, y), abs=1e-12)
    F, f = (
        (-1) ** level.maximize * np.array([level.objective(x, y), level.objective(x, other)])
        for level in (problem.upper, problem.lower)
    )
    assert again.upper.objective(x, y) == pytest.approx(F[0])
    assert again.lower.objective(x, y) - again.lower.objective(x, other) == pytest.approx(f[0] - f[1])


def test_followers_who_ignore_each_other_are_written_as_one():
    first = {"variables": {"a": [0, 1]}, "maximize": "2a + x^2", "subject_to": ["a <= x"]}
    second = {"variables": {"b": [0, 1]}, "minimize": "3b"}
    upper = {"variables": {"x": [0, 1]}, "minimize": "a + b"}
    again = written_and_read(problem_from_document({"upper": upper, "lower": [first, second]}))
    assert again.lower.objective([5], [1, 10]) == 28 and again.lower.inequalities([5], [1, 10]) == [-4]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"upper": UPPER | {"minimize": "open * buy"}}, "leader's objective is not linear in open and buy"),
        ({"lower": LOWER | {"maximize": "open * buy"}}, "follower's objective is not linear"),
        ({"lower": LOWER | {"subject_to": "buy^i <= 2 for i in 1..2"}}, "constraint 'buy.* at i = 2 is not"),
        ({"upper": UPPER | {"minimize": "atan(buy)"}}, "not linear, .* atan"),
        ({"ties": "pessimistic"}, "pessimist"),
        ({"lower": [LOWER, {"variables": {"z": [0, 1]}, "minimize": "z + buy"}]}, "one follower"),
    ],
)
def test_what_the_format_cannot_state_is_named(change, message):
    with pytest.raises(bl.InputError, match=message):
        mps_files(problem_from_document({"upper": UPPER, "lower": LOWER} | change))


def test_the_command_line_exports_a_file(tmp_path, capsys):
    assert main(["export", str(DATA / "cases" / "integer-both.toml"), str(tmp_path / "out.mps")]) == 0
    assert "out.aux" in capsys.readouterr().out
    for file in (tmp_path / "out.aux", DATA / "cases" / "integer-both.mps"):
        problem = bl.load_problem(file)
        assert problem.upper.objective([2], [2]) == -22 and problem.lower.inequalities([2], [2]).max() == -4
    with pytest.raises(bl.InputError, match="Python functions"):
        bl.write_mps(bl.get_problem("smd1"), tmp_path / "smd.mps")

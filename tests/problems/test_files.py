"""Problem files, the editor's drafts, Python files, and the published problems typed as formulas."""

import copy
import json
import random

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.paths import ASSETS
from bilevel_core.problems.files import (
    document_text,
    load_problem,
    parse_document,
    problem_from_document,
    read_document,
)
from bilevel_core.problems.files.draft import document_of, draft_of
from bilevel_core.problems.files.gallery import EXAMPLES, example
from tests.support.paths import DATA

BOLIB = json.loads((DATA / "bolib.json").read_text())["problems"]
TYPED_TP = json.loads((DATA / "tp_formulas.json").read_text())
AUTHORS_VALUES = json.loads((DATA / "problem_values.json").read_text(encoding="utf-8"))["cases"]
TAX = """name = "Tax ≤ 10"
[parameters]
cost = 1
[upper]
variables = { tax = [0, 10] }
maximize = "tax × output"
[lower]
variables = { output = [0, 10] }
maximize = "(12 − output − cost − tax) * output"
subject_to = ["output ≤ 8"]
"""


def from_text(text, file_name="model.toml"):
    return problem_from_document(parse_document(text.encode(), file_name))


@pytest.mark.parametrize("entry", BOLIB, ids=lambda entry: entry["name"])
def test_bolib_problems_give_their_listed_values_and_pass_the_check(entry, tmp_path):
    file = tmp_path / "problem.json"
    file.write_text(json.dumps({key: entry[key] for key in ("name", "upper", "lower")}))
    problem, x, y = load_problem(file), entry["x"], entry["y"]
    assert problem.upper.objective(x, y) == pytest.approx(entry["F"], rel=1e-8, abs=1e-9)
    assert problem.lower.objective(x, y) == pytest.approx(entry["f"], rel=1e-8, abs=1e-9)
    assert bl.check(problem, x, y).verdict == "passed"


@pytest.mark.parametrize("name", [f"tp{number}" for number in range(1, 9)])
def test_tp_problems_typed_as_printed_give_the_values_of_the_authors_code(name):
    typed = problem_from_document(TYPED_TP[name])
    (case,) = (case for case in AUTHORS_VALUES if case["problem"] == name)
    points = {part: np.array([point[part] for point in case["points"]]) for part in "xyFfGg"}
    x, y = points["x"], points["y"]
    for level, bounds, objective, constraints in (
        (typed.upper, case["upper_bounds"], points["F"], points["G"]),
        (typed.lower, case["lower_bounds"], points["f"], points["g"]),
    ):
        np.testing.assert_array_equal(level.bounds, bounds)
        np.testing.assert_allclose(level.objective(x, y), objective, rtol=1e-9, atol=1e-9)
        found = level.inequalities(x, y) if level.inequalities else np.empty((len(x), 0))
        np.testing.assert_allclose(found, constraints, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("key", [key for key in EXAMPLES if key != "no-solution"])
def test_each_example_solves_to_its_stated_answer(key):
    problem = problem_from_document(example(key))
    result, stated = bl.solve(problem, "auto", seed=1), problem.optimum
    assert result.check.verdict == "passed"
    assert [*result.x, *result.y] == pytest.approx([*stated.x, *stated.y], abs=0.02)
    assert pytest.approx(stated.F, abs=2e-3) == result.F
    assert problem.lower.objective(stated.x, stated.y) == stated.f
    assert problem.upper.objective(stated.x, stated.y) == stated.F


def test_the_example_without_a_solution_is_reported_infeasible():
    problem = problem_from_document(example("no-solution"))
    assert problem.upper.inequalities([1], [1]).max() < 0 and problem.lower.inequalities is None
    result = bl.solve(problem, "auto", seed=1)
    assert not result.feasible and result.check.verdict == "infeasible"


def test_the_gallery_lists_every_example_file():
    assert sorted(EXAMPLES) == sorted(file.stem for file in (ASSETS / "examples").glob("*.toml"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_files_are_read_however_they_were_saved(tmp_path, encoding, line_end):
    file = tmp_path / "tax.toml"
    file.write_bytes(TAX.replace("\n", line_end).encode(encoding))
    problem = load_problem(file)
    assert (problem.name, problem.upper.names, problem.lower.maximize) == ("Tax ≤ 10", ("tax",), True)
    assert problem.lower.objective([2], [3]) == 18


def test_name_description_optimum_and_bounds_as_formulas():
    text = TAX.replace('name = "Tax ≤ 10"', 'description = "A story."').replace("[0, 10]", '["-pi", "9cost"]')
    problem = from_text(text + "[optimum]\nF = 15.125\nx = 5.5")
    assert (problem.name, problem.description) == ("model", "A story.")
    assert (problem.optimum.F, problem.optimum.x.tolist(), problem.optimum.y) == (15.125, [5.5], None)
    assert problem.upper.bounds.tolist() == [[-np.pi, 9]]


def test_an_optimum_given_by_name_does_not_depend_on_the_order_of_keys():
    document = example("toll") | {"optimum": {"F": 1, "y": {"paid": 1, "free": 2}}}
    problem = from_text("```json\n" + json.dumps(document, sort_keys=True) + "\n```\n")
    assert dict(zip(problem.lower.names, problem.optimum.y, strict=True)) == {"free": 2, "paid": 1}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("subject_to", "subject_too", "Did you mean 'subject_to'"),
        ("subject_to", "constraints", "Did you mean 'subject_to'"),
        ('maximize = "tax', 'maximise = "tax', "Did you mean 'maximize'"),
        ("[parameters]", "[parameter]", "Did you mean 'parameters'"),
        ("[lower]", "[follower]", "Did you mean 'lower'"),
        ("subject_to", 'description = "late"\nsubject_to', "belongs at the top level"),
        ("subject_to", 'minimize = "1"\nsubject_to', "has both"),
        ("cost = 1", "cost = { value = 1, min = 0, maks = 2 }", "Unknown key in the parameter cost"),
        ("cost = 1", "cost = { value = 3, min = 0, max = 2 }", "hold the value"),
        ("cost = 1", "cost = 1\n[optimum]\nF = 1\nz = 2", "Unknown key under"),
        ("cost = 1", "cost = 1\n[optimum]\nF = 1\nx = [1, 2]", "list of 1 number"),
        ("cost = 1", "cost = nan", "finite number"),
        ("cost = 1", "cost = true", "finite number"),
        ("cost = 1", "cost = 1" + "0" * 400, "finite number"),
        ("cost = 1", "cost = 1,5", "with a point"),
        ("cost = 1", "cost = 1\ntax = 2", "'tax' is used twice"),
        ("cost = 1", '"unit cost" = 1', "cannot be a name"),
        ("cost = 1", "λ = 1", "in quotes"),
        ("cost = 1", "a" + ".a" * 50_000 + " = 1", "too deeply"),
        ("cost = 1", "cost = " + "[" * 5000, "too deeply"),
        ("tax = [0, 10]", "tax = [10, 0]", r"Write \[0, 10\]"),
        ("tax = [0, 10]", "tax = [0, nan]", "bound of tax must be a finite number"),
        ("tax = [0, 10]", "tax = [inf, 0]", "bounds of tax are reversed"),
        ("tax = [0, 10]", "tax = 5", "a low and a high bound"),
        ("tax = [0, 10]", "", "no variables"),
        ("tax = [0, 10]", '"x[1..20001]" = [0, 1]', "limit is 20,000"),
        ('"tax × output"', "tax * output", "(?s)line 6.*in quotes"),
        ('"tax × output"', "“tax”", "straight quotes"),
    ],
    ids=lambda text: text[:24],
)
def test_a_faulty_file_names_its_fault(old, new, message):
    with pytest.raises(bl.InputError, match=message):
        from_text(TAX.replace(old, new))


@pytest.mark.parametrize(
    ("text", "file_name", "message"),
    [
        ('{"upper": {}, "upper": {}}', "a.json", "'upper' is given twice"),
        ("[1]", "a.json", "one problem"),
        (" \n", "a.toml", "empty"),
        ("raise SystemExit", "a.py", "only the command line"),
    ],
)
def test_files_that_hold_no_problem(text, file_name, message):
    with pytest.raises(bl.InputError, match=message):
        from_text(text, file_name)


def test_paths_that_cannot_be_read(tmp_path):
    for path in (tmp_path / "missing.toml", tmp_path, "a\0b"):
        with pytest.raises(bl.InputError, match="Cannot read"):
            read_document(path)


def test_damaged_files_documents_and_drafts_give_a_problem_or_an_input_error():
    rng, outcomes = random.Random(6), []
    oddities = [None, True, "", "x", -1, 1e400, 10**400, [], [[]], ["a", {}], {}, {"a": None}, {1: 2}]

    def damaged(text):
        start = rng.randrange(len(text) + 1)
        return (
            text[:start] + "".join(rng.choices("[]{}=\"',.\n\\-1e ≤", k=rng.randrange(3))) + text[start + 2 :]
        )

    def from_document(document):
        table = document
        while isinstance(table[key := rng.choice(list(table))], dict) and rng.random() < 0.7:
            table = table[key]
        table[key] = copy.deepcopy(rng.choice(oddities))
        return problem_from_document(document)

    def from_draft(document):
        draft = draft_of(document)
        box = rng.choice([box for box in draft if not box.startswith("table.")])
        return problem_from_document(document_of(draft | {box: damaged(draft[box])}))

    def from_file(document):
        return from_text(damaged(rng.choice([document_text, json.dumps])(document)))

    for build in [from_document, from_draft, from_file] * 250:
        try:
            outcomes.append(type(build(example(rng.choice(EXAMPLES)))))
        except bl.InputError:
            outcomes.append(bl.InputError)
    assert set(outcomes) == {bl.Problem, bl.InputError}


@pytest.mark.parametrize("key", EXAMPLES)
def test_a_document_survives_a_download(key):
    document = example(key)
    assert parse_document(document_text(document).encode(), "saved.toml") == document


@pytest.mark.parametrize(
    "line",
    ["a, b in [-1, max(2, 3)]", "a,b ∈ [−1,max(2, 3)]", "-1 <= a, b ≤ max(2, 3)", "max(2, 3) >= a, b >= -1"],
)
def test_ways_to_type_variables(line):
    document = document_of(draft_of(example("tax")) | {"upper.variables": line, "optimum": ""})
    assert document["upper"]["variables"] == {"a": [-1, "max(2, 3)"], "b": [-1, "max(2, 3)"]}


def test_entries_are_parted_by_semicolons_or_commas():
    typed = {
        "upper.variables": "a in [0, 1], b in [2, 3]; 4 <= c <= 5; d in [0, 1] e in [0, 2]",
        "parameters": "p = 1, q = 2 in [0, 3];",
        "optimum": "",
    }
    document = document_of(draft_of(example("tax")) | typed)
    assert document["upper"]["variables"] == {"a": [0, 1], "b": [2, 3], "c": [4, 5], "d": [0, 1], "e": [0, 2]}
    assert document["parameters"] == {"p": 1, "q": {"value": 2, "min": 0, "max": 3}}


@pytest.mark.parametrize(
    "line",
    [
        "x1 in (-1, 2.5)",
        "x1 in [-1 2.5]",
        "x1 in [-1; 2.5]",
        "x1 in [-1, 2.5",
        "x1 from -1 to 2.5",
        "x1 = -1..2.5",
        "-1 < x1 < 2.5",
    ],
)
def test_a_mistyped_range_gets_its_correction(line):
    with pytest.raises(bl.InputError, match=r"Did you mean x1 in \[-1, 2.5\]"):
        document_of(draft_of(example("tax")) | {"upper.variables": line})


@pytest.mark.parametrize(
    ("box", "text"),
    [("lower.variables", "y > 0"), ("upper.variables", "x, x in [0, 1]"), ("parameters", "a = 1,5")],
)
def test_an_unreadable_line_is_placed_at_its_box(box, text):
    with pytest.raises(bl.InputError) as caught:
        document_of(draft_of(example("tax")) | {box: text})
    assert ".".join(caught.value.place) == box

"""Open bounds, everywhere that a problem goes."""

import json
import math

import pytest

import bilevel_core as bl
from bilevel_core.problems.files import document_text, parse_document, problem_from_document, read_document
from bilevel_core.problems.files.draft import document_of, draft_of
from bilevel_core.problems.files.gallery import example
from bilevel_core.runs.experiments.files import load_experiment
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store.exchange import export_json, import_json
from bilevel_core.runs.store.saved import SavedRun, new_id
from tests.support.paths import DATA

INF = math.inf
CASES = DATA / "cases"


def typed(line, parameters="cost = 1"):
    draft = {"upper.variables": line, "upper.objective": "1", "lower.objective": "output"}
    return document_of(draft_of(example("tax")) | draft | {"parameters": parameters, "optimum": ""})


def bounds_of(document):
    return problem_from_document(document).upper.bounds.tolist()


@pytest.mark.parametrize("name", ["free-linear", "exp-leader", "bard-wide", "exp-leader-wide"])
def test_a_document_survives_the_editor_a_download_and_strict_json(name):
    document = read_document(CASES / f"{name}.toml")
    assert document_of(draft_of(document)) == document
    for text in (document_text(document), json.dumps(document, allow_nan=False)):
        assert parse_document(text.encode(), "saved.txt") == document


@pytest.mark.parametrize("pair", ["null, null", '"-inf", "inf"', '"−∞", "+Infinity"', "-Infinity, Infinity"])
def test_every_spelling_has_one_plain_form(pair):
    text = json.dumps(example("tax")).replace('"tax": [0, 10]', f'"tax": [{pair}]')
    for document in (
        parse_document(text.encode(), "a.json"),
        ProblemSpec.of_document(json.loads(text)).parameters,
    ):
        assert document["upper"]["variables"] == {"tax": ["-inf", "inf"]}
        assert bounds_of(document) == [[-INF, INF]]


@pytest.mark.parametrize(
    ("line", "bounds"),
    [
        ("x in [0, inf]", [[0, INF]]),
        ("x in [0, ∞), z in (-inf, 2]", [[0, INF], [-INF, 2]]),
        ("x >= 0", [[0, INF]]),
        ("x, z ≥ -1", [[-1, INF]] * 2),
        ("x <= 5", [[-INF, 5]]),
        ("0 <= x; 5 >= z", [[0, INF], [-INF, 5]]),
        ("cost <= x; z <= cost; pi <= w", [[1, INF], [-INF, 1], [math.pi, INF]]),
        ("x >= 0, z >= 1e3, w free", [[0, INF], [1000, INF], [-INF, INF]]),
        ("x >= 0; x <= 5", [[0, 5]]),
        ("x, z free; w in R", [[-INF, INF]] * 3),
        ("free, paid in [0, 1]", [[0, 1]] * 2),
        ("0 <= x1, x2 <= inf", [[0, INF]] * 2),
    ],
)
def test_ways_to_type_open_ranges(line, bounds):
    document = typed(line)
    assert bounds_of(document) == bounds
    assert document_of(draft_of(document)) == document


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x > 0", "Did you mean x >= 0"),
        ("x", "w free"),
        ("x >= 0; x >= 1", "twice"),
        ("x >= 1,5", "bound of x"),
    ],
)
def test_a_mistyped_open_range(line, message):
    with pytest.raises(bl.InputError, match=message):
        bounds_of(typed(line))


def test_a_parameter_named_inf_keeps_its_meaning():
    document = typed("x in [0, inf]; z >= 0", "inf = 7")
    assert bounds_of(document) == [[0, 7], [0, INF]]
    assert document_of(draft_of(document)) == document
    bare = document_text(document).replace('"∞"', "inf")
    assert parse_document(bare.encode(), "a.toml") == document


def test_open_ranges_are_typeset():
    latex = problem_from_document(typed("x >= 0; z <= 5; w free")).about.latex[0]
    assert all(part in latex for part in (r"x \ge 0", r"z \le 5", r"w \in \mathbb{R}"))


def test_an_experiment_takes_open_bounds_from_a_file_or_in_place(tmp_path):
    (tmp_path / "free.toml").write_bytes((CASES / "free-linear.toml").read_bytes())
    (tmp_path / "study.toml").write_text(
        'algorithms = ["auto"]\nseeds = 1\n[[problems]]\nfile = "free.toml"\n[[problems]]\n'
        'formula.upper = { variables = { x = [0, inf] }, minimize = "x + y" }\n'
        'formula.lower = { variables = { y = [0, inf] }, minimize = "y" }\n'
    )
    cells = load_experiment(tmp_path / "study.toml").all_cells
    assert [bounds_of(cell.case.spec.parameters) for cell in cells] == [[[-INF, INF]], [[0, INF]]]


def test_an_exported_run_keeps_its_open_bounds():
    spec = RunSpec(ProblemSpec.of_document(read_document(CASES / "free-linear.toml")), "auto", check=False)
    run = import_json(export_json(SavedRun(new_id(), spec, spec.prepare().execute())).encode())
    assert run.spec == spec and run.trace.info.lower_bounds.tolist() == [[-INF, INF]]


def test_find_groups_uses_the_implied_box_or_refuses():
    (group,) = bl.find_groups(bl.load_problem(CASES / "free-linear.toml")).groups
    assert (group.upper, group.lower) == ((0,), (0,))
    with pytest.raises(bl.InputError, match="constraints give x none"):
        bl.find_groups(problem_from_document(typed("x >= 0")))

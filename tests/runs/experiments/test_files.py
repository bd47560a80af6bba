import re
import shutil

import pytest

from bilevel_core import Budget, InputError
from bilevel_core.paths import ASSETS
from bilevel_core.runs.experiments.files import load_experiment, ready_experiments
from bilevel_core.runs.experiments.plan import Selection, row_key
from bilevel_core.runs.experiments.results import Figure, Results
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from tests.support.experiments import ROOT, SMALL, experiment

GROUPED = {
    "algorithms": ["bl-cma-es", {"name": "drc-cma-es", "label": "Alone", "options": {"cooperation": False}}],
    "seeds": 5,
    "budget": {"upper": 100},
    "problems": [
        {"names": ["smd1", "smd2"], "sizes": [[2, 3], [5, 5]]},
        {
            "names": "tp1",
            "seeds": [7, 3],
            "budget": {"lower": 1e4},
            "algorithms": ["alone"],
            "options": {"*": {"lower_limit": 50}},
        },
    ],
    "quick": {"seeds": 1, "only": ["smd1", "2+3"]},
}


def selected(**selection):
    cells = experiment(**GROUPED).selecting(Selection(**selection)).cells
    return [f"{cell.case} {cell.label} {len(cell.seeds)}" for cell in cells]


def test_an_entry_replaces_the_protocol_and_adds_options():
    *usual, last = experiment(**GROUPED).all_cells
    assert {(cell.seeds, cell.spec.budget) for cell in usual} == {((1, 2, 3, 4, 5), Budget(upper=100))}
    assert (last.label, last.seeds, last.spec.budget) == ("Alone", (7, 3), Budget(lower=10_000))
    assert last.spec.options == {"cooperation": False, "lower_limit": 50}
    assert usual[1].spec.options == {"cooperation": False}


def test_the_quick_size_narrows_only_what_is_left_open():
    assert len(selected(full=True)) == 9
    assert selected() == ["SMD1 (2+3) bl-cma-es 1", "SMD1 (2+3) Alone 1"]
    assert selected(only=("SMD2", "drc-*")) == ["SMD2 (2+3) Alone 1"]
    assert selected(only=("tp1",), seeds=3) == ["TP1 (2+2) Alone 3"]
    assert selected(only=("5+5", "bl-cma-es"), full=True) == [f"SMD{n} (5+5) bl-cma-es 5" for n in (1, 2)]
    with pytest.raises(InputError, match="Did you mean 'smd2'"):
        selected(only=("smd22",))


def test_a_selection_of_no_run_is_refused():
    with pytest.raises(InputError, match="No run of this experiment fits all of: tp1, bl-cma-es"):
        selected(only=("tp1", "bl-cma-es"))


def test_seeds_take_turns_across_cells():
    plan = experiment(problems=["smd1", "smd2"], seeds=2)
    assert [spec.seed for spec in plan.runs.values()] == [1, 1, 2, 2]


def test_row_keys_never_change_and_tell_runs_apart():
    spec = RunSpec(ProblemSpec("smd1", {"n_upper": 2, "n_lower": 3}), "bl-cma-es", 1, {"a": 1, "b": 2})
    assert row_key(spec) == "20f00f50c57b332b072ea4f7"
    reordered = RunSpec(ProblemSpec("smd1", {"n_lower": 3, "n_upper": 2}), "bl-cma-es", 1, {"b": 2, "a": 1})
    assert row_key(reordered) == row_key(spec)
    changes = [{}, {"target": 1.0}, {"check": False}, {"budget": {"upper": 9}}, {"seeds": [2]}]
    changes += [{"target": 1.0, "lower_target": 1.0}, {"problems": "smd2"}, {"algorithms": "bide"}]
    assert len({next(iter(experiment(**change).runs)) for change in changes}) == len(changes)


def test_a_problem_file_travels_inside_the_experiment(tmp_path):
    shutil.copy(ASSETS / "examples" / "tax.toml", tmp_path)
    path = tmp_path / "costs.toml"
    path.write_text('algorithms = "bl-cma-es"\n[[problems]]\nfile = "tax.toml"\nparameters = { cost = 3 }')
    document = load_experiment(path).document
    (tmp_path / "tax.toml").unlink()
    (cell,) = experiment(**document).cells
    assert cell.case.problem == "Tax and output cost=3"
    assert cell.spec.problem.parameters["parameters"]["cost"] == 3
    assert cell.case.optimum_F is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_other_editors_read_alike(tmp_path, encoding):
    path = tmp_path / "small.toml"
    path.write_bytes(f'name = "Größe"{SMALL}'.replace("\n", "\r\n").encode(encoding))
    loaded = load_experiment(path)
    assert (loaded.name, len(loaded.runs)) == ("Größe", 8)


QUOTED = {"source": "A paper", "algorithm": "bl-cma-es", "columns": ["F"], "rows": {"smd1": [1]}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seed": 3}, "Did you mean 'seeds'"),
        ({"seeds": 0}, "seeds must be at least 1"),
        ({"seeds": [1, 1]}, "different seeds"),
        ({"format": 2}, "Upgrade"),
        ({"problems": []}, "no problems"),
        ({"problems": ["smd1", "SMD1"]}, "listed twice"),
        ({"problems": ["smd1", "sdm2"]}, "entry 2: Unknown problem 'sdm2'"),
        ({"problems": [{"names": "smd1", "sizes": [[2]]}]}, "A size is"),
        ({"problems": [{"names": "tp1", "sizes": [5, 5]}]}, "n_upper=5 is impossible"),
        ({"problems": [{"file": "secret.toml"}]}, "Give one of"),
        ({"problems": [{"names": "smd1", "algorithms": ["bide"]}]}, "Unknown algorithm of this experiment"),
        ({"algorithms": ["bl-cmaes"]}, "Did you mean 'bl-cma-es'"),
        ({"algorithms": ["bide", "bide"]}, "Give one of them a label"),
        ({"algorithms": [{"name": "bl-cma-es", "options": {"lower_limt": 1}}]}, "on SMD1 .*'lower_limit'"),
        ({"budget": 100}, "budget must be a table"),
        ({"budget": {"upper": -1}}, "at least 1"),
        ({"target": "1e-6"}, "target must be a finite number"),
        ({"lower_target": 1}, "together with target"),
        ({"statistic": "average"}, "Unknown statistic"),
        ({"quick": {"only": ["bide"]}}, r"\[quick\]: Unknown"),
        ({"published": [QUOTED | {"rows": {"smd1": [1, 2]}}]}, "2 figures for 1 column"),
        ({"published": [QUOTED | {"size": [9, 9]}]}, "size must be one of"),
        ({"published": [QUOTED | {"columns": ["accuracy"]}]}, "Unknown column"),
    ],
)
def test_a_fault_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        experiment(**keys).validate()


def test_an_unreadable_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent.toml.* drc"):
        load_experiment(tmp_path / "absent.toml")
    (tmp_path / "bad.toml").write_text("seeds = 3\nproblems = smd1")
    with pytest.raises(InputError, match=r"bad.toml is not valid TOML.*line 2.*in quotes"):
        load_experiment(tmp_path / "bad.toml")


@pytest.mark.parametrize("name", ready_experiments())
def test_every_run_of_a_ready_experiment_can_start(name):
    quick = load_experiment(ready_experiments()[name])
    full = quick.selecting(Selection(full=True))
    full.validate()
    assert quick.runs.keys() < full.runs.keys()
    assert f"| {quick.run_count} and {full.run_count:,} |" in (ROOT / "docs" / "experiments.md").read_text(
        "utf-8"
    )
    results = Results(full, {})
    unmatched = set(results.all_labels) - set(results.labels)
    assert unmatched == ({"MFBLA"} if name == "drc" else set())


@pytest.mark.parametrize(
    ("name", "case", "label", "measure", "figure"),
    [
        ("drc", "SMD12 (2+3)", "SA-BL-IMODE", "lower_evaluations", Figure(1.37e5, 9.43e4)),
        ("drc", "SMD1 (10+10)", "BL-CMA-ES", "evaluations", Figure(2.05e5)),
        ("drc", "Decision making (3+3)", "NBLEA", "F", Figure(-935)),
        ("go", "SMD8 (50+50)", "GO-BL-CMA-ES", "evaluations", Figure(1.14e4 + 1.54e5)),
        ("go", "SMD2 (10+10)", "GO-BL-CMA-ES", "normalised_error", Figure(0.0684)),
        ("go-starts", "SMD4 (50+50)", "2 starts", "f_error", Figure(6.28)),
        ("go-parts", "SMD6 (25+25)", "WoJA", "F_error", Figure(148)),
        ("go-parts", "SMD11 (10+10)", "WoS", "lower_evaluations", Figure(1.53e5)),
        ("bleaq2-mappings", "TP4 (2+3)", "Ψ", "lower_evaluations", Figure(6347)),
        ("bleaq2", "SMD11 (2+3)", "BLEAQ-II", "lower_evaluations", Figure(134_916)),
        ("bleaq2", "SMD6 (2+3)", "BLEAQ", "evaluations", None),
        ("tcea", "PMM4 (5+5)", "BL-CMA-ES", "success_rate", Figure(0.36)),
        ("bobp", "TP7 (2+2)", "BOBP", "F", Figure(-1.6747)),
    ],
)
def test_published_figures_land_in_their_cells(name, case, label, measure, figure):
    results = Results(load_experiment(ready_experiments()[name]).selecting(Selection(full=True)), {})
    cases = {str(known): known for known in results.cases}
    assert results.published(cases[case], label, measure) == figure


def test_the_manuals_examples_are_valid(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "experiments.md").read_text("utf-8"), re.S)
    sizes = []
    for text in (text for text in examples if "mine.py" not in text):  # see test_experiment_python.py
        (tmp_path / "example.toml").write_text(text, "utf-8")
        full = load_experiment(tmp_path / "example.toml").selecting(Selection(full=True))
        full.validate()
        sizes.append(len(full.runs))
    assert sizes == [2 * 2 * 11, 2 * 3 * 21 + 4 * 2 * 5]

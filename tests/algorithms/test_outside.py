"""Other people's algorithms: as an object, from a file and from an installed package."""

import json
import runpy
import shlex

import pytest

import bilevel_core as bl
from bilevel_core.algorithms.go import grouped
from bilevel_core.algorithms.registry import algorithm_label, get_algorithm, revision
from bilevel_core.cli import main
from bilevel_core.plots.report import report_html
from bilevel_core.runs.experiments.stored import StoredExperiment, experiment_id
from bilevel_core.runs.python_files import load_python_file
from bilevel_core.runs.repeat import command_line, python_lines
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.exchange import export_json, import_json
from tests.support.experiments import command, forget_files
from tests.support.outside import EXAMPLE, forget_packages, installed, own_file

RANDOM = runpy.run_path(str(EXAMPLE))["RANDOM"]
PROBLEM = "\nlevel = bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(0, 1)])\nmine = bl.Problem(level, level)\n"
STUDY = """
algorithms = [{ name = "random", options = { samples = 9 } }, "go-random", "bide"]
problems = ["tp1"]
seeds = 2
budget = { upper = 60 }
check = false
"""


def solved(capsys, *words):
    assert main(["solve", *map(str, words), "--seed", "1", "--option", "samples=20", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("name", ["random", "go-random"])
def test_the_three_ways_give_one_checked_run(name, tmp_path, monkeypatch, capsys):
    algorithm = RANDOM if name == "random" else grouped(RANDOM)
    result = bl.solve(bl.get_problem("smd1"), algorithm, seed=1, options={"samples": 20})
    assert (result.algorithm, result.check.verdict) == (name, "passed")
    assert name not in bl.algorithm_names()
    assert list(result.figures())[:2] == ["F", "f"]

    assert solved(capsys, "smd1", "--load", EXAMPLE, "--algorithm", name)["x"] == result.x.tolist()
    forget_files()
    with installed(tmp_path, monkeypatch, "random = their_package:RANDOM"):
        assert name in bl.algorithm_names()
        assert solved(capsys, "smd1", "--algorithm", name)["x"] == result.x.tolist()
        assert "--load" not in command_line(Store().load(Store().summaries(None)[0].id).spec)


def test_one_file_may_hold_a_problem_and_an_algorithm_and_import_ours(tmp_path, capsys):
    imports = "from __future__ import annotations\nfrom typing import Literal\n"
    imports += "from bilevel_core.algorithms.bide import ALGORITHM\nfrom dataclasses"
    choice = "    rule: Literal['a', 'b'] = option('a', 'Which.')\n    shrink:"
    edits = ("from dataclasses", imports), ("    shrink:", choice), ("\nRANDOM =", f"{PROBLEM}RANDOM =")
    file = own_file(tmp_path, *edits)
    assert solved(capsys, file, "--algorithm", "go-random", "--option", "rule=b")["algorithm"] == "go-random"
    assert load_python_file(file).algorithms == ["random"]
    assert main(["list", "random"]) == 0
    assert "One of: a, b." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (('name="random"', 'name="My Search"'), "lower-case letters"),
        (('name="random"', 'name="bide"'), "are taken"),
        (('name="random"', 'name="go-far"'), "are taken"),
        (("@dataclass(frozen=True)", "@dataclass"), r"frozen=True"),
        (("shrink: float = option(", "shrink: list = option("), "Settings.shrink must be a bool, int"),
        (("RANDOM = bl.Algorithm(", "RANDOM = dict("), "defines no Problem and no Algorithm"),
    ],
)
def test_a_faulty_file_is_refused_with_its_fault(edit, message, tmp_path):
    with pytest.raises(bl.InputError, match=rf"mine\.py.*{message}"):
        load_python_file(own_file(tmp_path, edit))


def test_a_file_of_problems_still_loads_if_its_algorithm_cannot_be_offered(tmp_path, capsys):
    file = own_file(tmp_path, ('name="random"', 'name="Random"'), ("\nRANDOM =", f"{PROBLEM}RANDOM ="))
    assert list(load_python_file(file).problems) == ["mine"]
    assert "It is left out" in capsys.readouterr().err


def test_two_files_cannot_share_a_name_nor_an_algorithm_a_setting_with_go(tmp_path):
    load_python_file(own_file(tmp_path, ("shrink", "window_scale")))
    with pytest.raises(bl.InputError, match="GO has a setting window_scale"):
        get_algorithm("go-random")
    with pytest.raises(bl.InputError, match="another loaded algorithm has it"):
        load_python_file(EXAMPLE)


def test_a_broken_package_costs_only_its_own_algorithm(tmp_path, monkeypatch, capsys):
    entries = "gone = no_such_module:A", "misnamed = their_package:RANDOM", "auto = their_package:RANDOM"
    with installed(tmp_path, monkeypatch, *entries, "random = their_package:RANDOM"):
        assert main(["list"]) == 0
        out, err = capsys.readouterr()
        assert "No module named 'no_such_module'" in out
        assert "must be named 'random'" in out
        assert RANDOM.summary in out
        assert "cannot be offered as 'auto'" in err
        assert list(map(algorithm_label, ["auto", "gone", "go-gone"])) == ["Auto", "gone", "go-gone"]


def test_an_edit_to_an_installed_module_changes_its_revision(tmp_path, monkeypatch):
    with installed(tmp_path, monkeypatch, "random = their_package:RANDOM") as module:
        before = revision("go-random")
        module.write_text(module.read_text() + "# edited\n")
        forget_packages()
        assert revision("go-random") not in (before, revision("go-bide"))


@pytest.mark.parametrize("name", ["random", "go-random"])
def test_a_saved_run_reopens_exports_and_imports_without_its_algorithm(name, capsys):
    answer = solved(capsys, "smd1", "--load", EXAMPLE, "--algorithm", name)
    forget_files()
    run = import_json(export_json(Store().load(Store().summaries(None)[0].id)).encode())
    assert (run.result.F, run.spec.options) == (answer["F"], {"samples": 20})
    assert f"{name} on smd1" in report_html(run.result)

    script = python_lines(run.spec).replace("algorithm = ...", "algorithm = RANDOM")
    exec(script, repeated := {"RANDOM": RANDOM})
    assert answer["F"] == repeated["result"].F
    capsys.readouterr()
    words = [
        str(EXAMPLE) if word == "YOUR_ALGORITHM.py" else word for word in shlex.split(command_line(run.spec))
    ]
    assert solved(capsys, *words[2:])["F"] == answer["F"]

    with pytest.raises(bl.InputError, match="no algorithm can have the name"):
        import_json(export_json(run).replace(f'"{name}"', '"![a](b)"').encode())


def test_an_experiment_runs_on_workers_reopens_without_the_file_and_notices_an_edit(tmp_path, capfd):
    (study := tmp_path / "study.toml").write_text(STUDY)
    with pytest.raises(bl.InputError, match=r"Unknown algorithm 'random'.*load its Python file"):
        command(study)
    assert command(study, "--load", own_file(tmp_path), "--workers", 1) == 0
    table, stored = capfd.readouterr().out, StoredExperiment(Store(), experiment_id("study"))
    assert [row.error for row in stored.rows().values()] == [""] * 6

    forget_files()
    assert command("--resume", stored.id, "--stored") == 0
    assert capfd.readouterr().out == table
    with pytest.raises(bl.InputError, match="load its Python file"):
        command("--resume", stored.id)

    assert command(study, "--load", own_file(tmp_path, ("0.98", "0.5")), "--workers", 1) == 0
    assert "Reusing 2 from the store" in capfd.readouterr().err


def test_workers_find_an_installed_algorithm(tmp_path, monkeypatch):
    (study := tmp_path / "study.toml").write_text(STUDY)
    with installed(tmp_path, monkeypatch, "random = their_package:RANDOM"):
        assert command(study, "--workers", 1) == 0
    assert [row.error for row in StoredExperiment(Store(), experiment_id("study")).rows().values()] == [
        ""
    ] * 6

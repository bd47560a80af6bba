"""Experiments on the problems of a Python file, which only the command line may choose."""

import json
import re
from contextlib import closing

import pytest

from bilevel_core import InputError
from bilevel_core.runs import given
from bilevel_core.runs.experiments.executors import ProcessExecutor
from bilevel_core.runs.experiments.files import load_experiment
from bilevel_core.runs.experiments.launching import Launcher
from bilevel_core.runs.experiments.stored import StoredExperiment, experiment_id, restored
from bilevel_core.runs.limits import LOCAL
from bilevel_core.runs.python_files import load_python_file
from bilevel_core.runs.store import Store
from tests.support.experiments import (
    ROOT,
    command,
    drained,
    experiment,
    forget_files,
    local_rows,
    untimed,
    wait_until,
)

MODELS = """
import pathlib
import bilevel_core as bl

pathlib.Path(__file__).with_suffix(".ran").touch()
follower = bl.Level(lambda x, y: (y[0] - x[0]) ** 2, bounds=[(-2, 2)])
near = bl.Problem(bl.Level(lambda x, y: print("chatter") or y[0] ** 2, bounds=[(-2, 2)]), follower)
far = bl.Problem(bl.Level(lambda x, y: 100 + y[0] ** 2, bounds=[(-2, 2)]), follower)
"""
PROTOCOL = {"seeds": 1, "budget": {"upper": 20}, "check": False}


@pytest.fixture
def models(tmp_path):
    (tmp_path / "mine.py").write_text(MODELS)
    return tmp_path / "mine.py"


def experiment_file(models, entry=""):
    path = models.with_name("study.toml")
    top = 'algorithms = "bl-cma-es"\nseeds = 1\nbudget = { upper = 20 }\ncheck = false'
    path.write_text(f'{top}\n[[problems]]\nfile = "mine.py"\n{entry}')
    return path


def test_workers_load_the_file_and_resuming_needs_it_named_again(models, capfd):
    path = experiment_file(models, 'names = ["near"]')
    assert command(path, "--workers", 1) == 0
    table = capfd.readouterr().out
    assert ("near" in table, "far" in table, "chatter" in table) == (True, False, False)
    stored = StoredExperiment(Store(), experiment_id("study"))
    assert untimed(stored.rows()) == local_rows(load_experiment(path, run_python=True))
    assert [row.error for row in stored.rows().values()] == [""]
    assert "mine.py" not in json.dumps(Store().experiments.load(stored.id).definition)

    forget_files()
    with pytest.raises(InputError, match=r"--load FILE\.py"):
        command("--resume", stored.id)
    capfd.readouterr()
    assert command("--resume", stored.id, "--load", models, "--stored") == 0
    assert capfd.readouterr().out == table


def test_the_page_runs_the_servers_problems_from_the_servers_folder(models, monkeypatch):
    monkeypatch.chdir(models.parent)
    models.with_name("level.txt").write_text("700")
    models.write_text(
        MODELS.replace("100", "level").replace("far =", "level = int(open('level.txt').read())\nfar =")
    )
    given.give_files([models])
    launcher, plan = Launcher(Store(), LOCAL), experiment(problems={"python": "far"}, **PROTOCOL)
    launcher.start(plan, "")
    stored = launcher.stored(plan, "")
    wait_until(lambda: not launcher.is_busy(stored))
    assert launcher.failure(stored) == ""
    assert [700 <= stored.rows()[key].F <= 704 for key in plan.runs] == [True]


def test_no_document_or_stored_experiment_loads_code(models):
    entries = [{key: str(models)} for key in ("file", "python", "names")]
    entries += [{"file": str(models), "python": "near"}, {"formula": {"file": str(models)}}]
    for entry in entries:
        with pytest.raises(InputError):
            experiment(problems=[entry])
        document = {"name": "planted", "algorithms": "bl-cma-es", "problems": [entry]}
        selection = {"full": False, "only": [], "seeds": None}
        Store().experiments.save("planted", "planted", {"document": document, "selection": selection}, "")
        with pytest.raises(InputError):
            restored(Store().experiments.load("planted"))
        with pytest.raises(InputError):
            command("--resume", "planted")
    with pytest.raises(InputError, match="Only `bilevel compare` loads"):
        load_experiment(experiment_file(models))
    assert not models.with_suffix(".ran").exists()
    assert len(load_experiment(experiment_file(models), run_python=True).cells) == 2
    assert models.with_suffix(".ran").exists()


def test_an_edited_file_never_shares_rows_with_its_earlier_self(models):
    load_python_file(models)
    before = experiment(problems={"python": "far"}, **PROTOCOL)
    models.write_text(MODELS.replace("100", "200"))
    with pytest.raises(InputError, match=r"mine\.py has changed"):
        Launcher(Store(), LOCAL).start(before, "")
    with closing(ProcessExecutor(1, files=before.python_files)) as executor:
        (row,) = drained(executor, before.runs).values()
    assert 100 <= row.F <= 104  # Workers run the text that the rows are named after.
    load_python_file(models)
    assert experiment(**before.document).runs.keys().isdisjoint(before.runs)


def test_the_manuals_example_picks_one_problem(models):
    manual = (ROOT / "docs" / "experiments.md").read_text("utf-8")
    (text,) = [text for text in re.findall(r"```toml\n(.*?)```", manual, re.S) if "mine.py" in text]
    models.write_text(MODELS.replace("far =", "toll ="))
    (path := models.with_name("example.toml")).write_text(text)
    assert [cell.case.title for cell in load_experiment(path, run_python=True).cells] == ["toll", "toll"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('names = "neer"', "Did you mean 'near'"),
        ("sizes = [2, 3]", "Leave sizes and parameters out"),
        ("parameters = { a = 1 }", "Leave sizes and parameters out"),
        ('label = "Mine"', "A label names one problem"),
    ],
)
def test_a_fault_in_a_python_entry_is_named(models, entry, message):
    with pytest.raises(InputError, match=message):
        command(experiment_file(models, entry))

"""`bilevel compare` where it may not write."""

import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from bilevel_core.cli import comparing, main
from bilevel_core.runs.experiments.launching import Launcher
from bilevel_core.runs.experiments.stored import StoredExperiment, experiment_id
from bilevel_core.runs.limits import LOCAL
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.database import StoreError
from tests.support.experiments import SMALL, InlineExecutor, experiment

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sets POSIX permissions")
ID = experiment_id("small")
NOBODY = 65534


@pytest.fixture
def home(monkeypatch, capsys):
    """A data folder with one seed stored, in a place that any user can reach."""
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        monkeypatch.setenv("BILEVEL_HOME", folder)
        monkeypatch.setattr(comparing, "ProcessExecutor", lambda workers, files: InlineExecutor())
        (home / "small.toml").write_text(SMALL.replace("upper = 40", "upper = 2"))
        (home / "out").mkdir()
        assert compare(home, "--seeds", 1, "--rows", home / "out" / "rows.csv") == 0
        for kind in ("stop", "log"):
            (home / "experiments" / f"{ID}.{kind}").touch()
        capsys.readouterr()
        yield home


def compare(home, *words):
    return main(["compare", str(home / "small.toml"), *map(str, words)])


@contextmanager
def restricted(home, name, mode):
    """Root ignores permissions, so it acts as another user meanwhile."""
    for path in (home, *home.rglob("*")):
        path.chmod(0o777)
    (home / name).chmod(mode)
    user = os.getuid()
    if user == 0:
        os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        if user == 0:
            os.setresuid(0, 0, 0)
        (home / name).chmod(0o777)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        (".", 0o555),
        ("runs.sqlite", 0o444),
        ("experiments", 0o555),
        ("experiments", 0o000),
        (f"experiments/{ID}.lock", 0o444),
    ],
)
def test_a_run_is_refused_by_name_and_what_is_stored_still_prints(home, capsys, name, mode):
    with restricted(home, name, mode):
        assert compare(home) == 2
        message = capsys.readouterr().err.splitlines()[-1]
        assert message.startswith(f"bilevel: {home / name}") and "BILEVEL_HOME" in message
        assert compare(home, "--stored") == 0
        assert "1 of 2" in capsys.readouterr().out
        assert not StoredExperiment(Store(), ID).is_running()


@pytest.mark.parametrize(("rows", "mode"), [("new.csv", 0o555), ("deeper/new.csv", 0o000)])
def test_rows_that_cannot_be_written_are_named(home, capsys, rows, mode):
    with restricted(home, "out", mode):
        assert compare(home, "--stored", "--rows", home / "out" / rows) == 2
    assert str(home / "out" / rows) in capsys.readouterr().err


def test_a_page_is_told_which_file_cannot_be_written(home):
    with restricted(home, f"experiments/{ID}.log", 0o444), pytest.raises(StoreError, match=r"\.log cannot"):
        Launcher(Store(), LOCAL).start(experiment(name="small"), "")
    with restricted(home, f"experiments/{ID}.stop", 0o444), pytest.raises(StoreError, match=r"\.stop cannot"):
        StoredExperiment(Store(), ID).request_stop()

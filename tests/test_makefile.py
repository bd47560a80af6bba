"""`make` finds a Python that will do, and a venv that works. Nothing is installed here."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="make is not on PATH")


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """Its `python3` makes venvs without pip, which is quick."""
    for name in ("MAKEFLAGS", "PYTHON"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "sitecustomize.py").write_text("import venv\nvenv.EnvBuilder._setup_pip = lambda *_: None")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    (tmp_path / "python3").symlink_to(os.path.realpath(sys.executable))
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    (folder := tmp_path / "a checkout").mkdir()
    shutil.copy(ROOT / "Makefile", folder)
    return folder


def make(folder, *arguments):
    return subprocess.run(["make", ".venv/.made-for", *arguments], cwd=folder, capture_output=True, text=True)


def lose_the_interpreter(folder):
    (python := folder / ".venv/bin/python").unlink()
    python.symlink_to(folder / "gone")


def change_the_version(folder):
    stamp = folder / ".venv/.made-for"
    stamp.write_text(stamp.read_text().replace(str(sys.version_info[:2]), "(3, 10)"))


def stop_halfway(folder):
    (folder / ".venv/.made-for").unlink()


def move(folder):
    return folder.rename(folder.with_name("moved"))


@pytest.mark.parametrize("mishap", [lose_the_interpreter, change_the_version, stop_halfway, move])
def test_a_working_venv_is_kept_and_a_stale_one_is_made_anew(checkout, mishap):
    assert make(checkout).returncode == 0
    (checkout / ".venv/.run-ready").touch()
    assert make(checkout).returncode == 0 and (checkout / ".venv/.run-ready").exists()
    checkout = mishap(checkout) or checkout
    assert make(checkout).returncode == 0 and not (checkout / ".venv/.run-ready").exists()
    assert (checkout / ".venv/bin/python").exists()


def test_an_old_or_missing_python_is_named_with_the_remedy_and_the_venv_is_spared(checkout):
    make(checkout)
    (old := checkout / "old").write_text('#!/bin/sh\n[ "$1" = --version ] && echo Python 3.9.6')
    old.chmod(0o755)
    for python, found in (("./old", "is Python 3.9.6"), ("./absent", "is not there")):
        done = make(checkout, f"PYTHON={python}")
        assert done.returncode and f"3.11 or later, and {python} {found}" in done.stderr
        assert "PYTHON=python3.13" in done.stderr and (checkout / ".venv/.made-for").exists()

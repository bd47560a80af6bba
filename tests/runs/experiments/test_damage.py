"""A damaged row is left out, named, and made again."""

import json
import math
import sqlite3
from contextlib import closing
from dataclasses import asdict, fields
from functools import cache

import pytest

from bilevel_core.cli import comparing
from bilevel_core.runs.experiments.damage import Damaged, checked_against, read_row
from bilevel_core.runs.experiments.rows import Row, run_row
from bilevel_core.runs.store import Store
from tests.support.experiments import SMALL, InlineExecutor, command, experiment

PLAN = experiment(seeds=1, algorithms=["auto"])
((KEY, SPEC),) = PLAN.runs.items()


@cache
def made():
    return run_row(SPEC)


def read(data):
    return checked_against(PLAN, {KEY: read_row(json.loads(json.dumps(data)))})[KEY]


def test_a_made_row_a_failed_one_and_one_from_a_later_version_read():
    for row in (made(), Row.failed(SPEC, "No.")):
        assert read(asdict(row) | {"novelty": 1}) == row


def test_no_released_field_may_be_missing_or_of_another_type():
    names = [part.name for part in fields(Row)]
    for name in ("seed", "error", "verdict", "feasible", "F", "F_error", "seconds", "x", "curve", "version"):
        assert read({key: getattr(made(), key) for key in names if key != name}) == Damaged(
            f"it lacks {name}"
        )
        for value in ({}, [[]], math.nan):
            assert read(asdict(made()) | {name: value}).fault.startswith(f"{name} cannot be")


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"seed": 2}, "holds seed 2"),
        ({"seed": True}, "seed cannot be True"),
        ({"F": "1"}, "F cannot be '1'"),
        ({"F": 10**400}, "F cannot be"),
        ({"f": math.inf}, "f cannot be inf"),
        ({"F_error": -1}, "F_error cannot be -1"),
        ({"lower_evaluations": -5}, "cannot be -5"),
        ({"upper_evaluations": 2.5}, "cannot be 2.5"),
        ({"verdict": "fine"}, "verdict cannot be"),
        ({"verdict": None}, "no verdict"),
        ({"stop_reason": "bored"}, "stop_reason cannot be"),
        ({"seconds": 1e9}, "longer than the whole run"),
        ({"lower_evaluations": 1}, "curve does not end"),
        ({"F": 7.0}, "curve does not end"),
        ({"curve": []}, "curve does not end"),
        ({"F_error": 0.5}, "F_error is not the distance"),
        ({"f_error": None}, "f_error is not the distance"),
        ({"x": [0.0]}, "1+3 variables"),
        ({"x": [0.0, math.nan]}, "not finite"),
    ],
)
def test_an_impossible_row_is_damaged(change, fault):
    assert fault in read(asdict(made()) | change).fault


@pytest.mark.parametrize(
    "damage", ["substr(data, 1, 30)", "CAST(x'ff00fe' AS TEXT)", "'[]'", "json_set(data, '$.seed', 9)"]
)
def test_the_command_says_so_in_every_format_and_makes_the_run_again(damage, tmp_path, monkeypatch, capsys):
    executor, file = InlineExecutor(), tmp_path / "small.toml"
    monkeypatch.setattr(comparing, "ProcessExecutor", lambda workers, files: executor)
    file.write_text(SMALL.replace("upper = 40", "upper = 2"))
    command(file)
    with closing(sqlite3.connect(Store().path)) as connection, connection:
        connection.execute(f"UPDATE experiment_rows SET data = {damage} WHERE rowid = 1")
    capsys.readouterr()
    note = "1 run. bl-cma-es on SMD1 (2+3), seed 1 ("
    for words, tables in (
        ([], 2),
        (["--measure", "F"], 1),
        (["--format", "latex"], 2),
        (["--format", "csv"], 0),
    ):
        assert command(file, "--stored", *words) == 0
        out, err = capsys.readouterr()
        assert (out.count(note), err.count(note)) == (tables, 1)
    assert "1 of 2" in out
    command(file)
    out, err = capsys.readouterr()
    assert "Reusing 7" in err and "Making 1 damaged run again" in err and "Left out" not in out + err
    assert executor.made[8:] == executor.made[:1]

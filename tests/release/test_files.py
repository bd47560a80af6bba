"""The files that users made with a release mean what they meant.

tests/data/release-0.1 is never rewritten. That release wrote its store, its table and its rows, with
`bilevel compare study.toml --format csv --rows study-rows.csv`.
"""

import csv
import io
import shutil

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.runs.store import Store
from tests.support.paths import DATA

RELEASE = DATA / "release-0.1"


def test_a_released_problem_file_means_what_it_meant():
    problem = bl.load_problem(RELEASE / "market.toml")
    upper, lower, x, y = problem.upper, problem.lower, [3, 2], [5, 1]
    assert (problem.name, upper.names, lower.names) == ("Two goods", ("tax", "fee"), ("a", "b"))
    assert (upper.maximize, lower.maximize, upper.bounds.tolist()) == (True, False, [[0, 10], [-np.pi, 4]])
    assert upper.objective(x, y) == pytest.approx(18 - 2 - 1 + np.log(2))
    assert lower.objective(x, y) == pytest.approx(4 + 0.5 + 4.5 + np.sin(2) * np.cos(1) + 3)
    assert [*upper.inequalities(x, y), *lower.equalities(x, y)] == pytest.approx([-5, -7, -3.8, 3])
    assert [problem.optimum.F, problem.optimum.f, *problem.optimum.x, *problem.optimum.y] == [
        25,
        15,
        9,
        1,
        2,
        1,
    ]
    assert bl.load_problem(RELEASE / "tax.json").lower.objective([2], [3]) == 18


def test_a_released_table_of_users_means_what_it_meant():
    assert (
        main(["solve", "mec", "--users", str(RELEASE / "users.csv"), "--upper-budget", "1", "--no-check"])
        == 0
    )
    (run,) = Store().summaries(None)
    read = Store().load(run.id).spec.problem.build()
    stated = bl.get_problem("mec", distances_m=[210, 340], data_kbit=[3.2, 8.6])
    assert read.optimum.F == stated.optimum.F


def lines(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


def assert_holds(text, released_file):
    """Every released line and column is there, with its value. Columns may have been added."""
    released = lines((RELEASE / released_file).read_text(encoding="utf-8"))
    for line, expected in zip(lines(text), released, strict=True):
        for column, value in expected.items():
            assert line[column] == value or float(line[column]) == pytest.approx(float(value), rel=1e-12)


@pytest.mark.parametrize("by", ["file", "id"])
def test_a_released_experiment_finds_all_its_runs_and_prints_its_table(by, tmp_path, capsys):
    store = Store()
    store.path.parent.mkdir()
    shutil.copy(RELEASE / "study.sqlite", store.path)
    (saved,) = store.experiments.owned_by(None)
    source = [str(RELEASE / "study.toml")] if by == "file" else ["--resume", saved.id]
    assert main(["compare", *source, "--format", "csv", "--rows", str(tmp_path / "rows.csv")]) == 0
    assert_holds(capsys.readouterr().out, "study-table.csv")  # A run made again would have other seconds.
    assert_holds((tmp_path / "rows.csv").read_text(encoding="utf-8"), "study-rows.csv")

import json
import signal
import sys
from contextlib import closing

import pytest

import bilevel_core as bl
from bilevel_core.cli import comparing
from bilevel_core.runs.experiments.executors import ProcessExecutor
from bilevel_core.runs.experiments.files import load_experiment
from bilevel_core.runs.experiments.rows import run_row
from bilevel_core.runs.experiments.running import run_missing
from bilevel_core.runs.experiments.stored import StoredExperiment, experiment_id
from bilevel_core.runs.store import Store
from bilevel_core.solving.driver import Run
from tests.support.experiments import (
    SMALL,
    InlineExecutor,
    command,
    die_on_seed_two,
    drained,
    experiment,
    local_rows,
    start_command,
    untimed,
    wait_until,
)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "small.toml").write_text(SMALL)
    return tmp_path / "small.toml"


@pytest.fixture
def stored(own_data_folder):
    return StoredExperiment(Store(), experiment_id("small"))


@pytest.fixture
def inline(monkeypatch, stored):
    executor = InlineExecutor()
    monkeypatch.setattr(comparing, "ProcessExecutor", lambda workers, files: executor)
    return executor


def test_a_row_holds_what_solve_returns():
    (spec,) = experiment(problems=["smd11"], seeds=[3], budget={"upper": 100}).runs.values()
    row = run_row(spec)
    result = bl.solve(bl.get_problem("smd11"), "bl-cma-es", seed=3, budget=bl.Budget(upper=100))
    assert (row.F, row.F_error, row.f_error) == (result.F, abs(result.F + 1), abs(result.f - 1))
    assert (row.verdict, row.stop_reason) == (result.check.verdict, result.stop_reason)
    assert row.curve[-1][0] == row.evaluations == result.upper_evaluations + result.lower_evaluations


def test_an_edited_file_makes_only_its_new_runs(file, stored, inline, capsys):
    assert command(file) == 0
    assert "| SMD2    | 2+3  | drc-cma-es | 2 " in capsys.readouterr().out
    before = stored.rows()
    file.write_text(SMALL.replace("seeds = 2", "seeds = 3"))
    command(file)
    assert "small: 12 runs. Reusing 8 from the store" in capsys.readouterr().err
    assert [spec.seed for spec in inline.made[8:]] == [3] * 4
    assert before.items() <= stored.rows().items()


def test_the_command_says_when_it_runs_only_the_quick_size(file, inline, capsys):
    file.write_text(f"{SMALL}[quick]\nseeds = 1")
    command(file, "--only", "smd1")
    assert "small: 2 runs. This is the quick size; --full has 4." in capsys.readouterr().err


def test_runs_that_end_before_any_evaluation_still_make_a_table(file, inline, capsys):
    file.write_text(SMALL.replace("upper = 40", "seconds = 1e-12"))
    assert command(file) == 0
    assert "| SMD2 " in capsys.readouterr().out


def test_fresh_repeats_the_selection_and_keeps_the_rest(file, stored, inline, tmp_path):
    command(file)
    command(file, "--fresh", "--only", "smd2", "drc-*", "--seeds", 1, "--rows", tmp_path / "rows.json")
    assert (len(inline.made), len(stored.rows())) == (9, 8)
    (record,) = json.loads((tmp_path / "rows.json").read_text())
    assert (record["problem"], record["algorithm"], record["seed"]) == ("smd2", "drc-cma-es", 1)


def test_a_failing_run_is_recorded_and_the_rest_go_on(file, stored, inline, monkeypatch, capsys):
    execute = Run.execute

    def failing(run, supervisor):
        if (run.trace.info.seed, run.trace.info.algorithm) == (1, "drc-cma-es"):
            raise ZeroDivisionError("by design")
        return execute(run, supervisor)

    monkeypatch.setattr(Run, "execute", failing)
    assert command(file) == 0
    assert "drc-cma-es on SMD2 (2+3), seed 1, failed: ZeroDivisionError: by design" in capsys.readouterr().err
    assert sorted(bool(row.error) for row in stored.rows().values()) == [False] * 6 + [True] * 2


def test_a_stopped_experiment_resumes_by_its_id(file, stored, inline):
    plan = load_experiment(file)
    stored.save(plan)
    assert not run_missing(
        plan, stored, inline, lambda standing: standing.done == 3 and stored.request_stop()
    )
    inline.close()
    assert len(stored.rows()) == 3
    assert command("--resume", stored.id) == 0
    assert len(inline.made) == len(stored.rows()) == 8


def test_one_process_at_a_time_runs_an_experiment(file, stored, inline):
    with stored.claimed():
        assert stored.is_running()
        with pytest.raises(bl.InputError, match="already running"):
            command(file)
        assert command(file, "--stored") == 0
    assert not stored.is_running()
    assert not inline.made


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--workers", 0], "--workers must be at least 1"),
        (["--seeds", 0], "--seeds must be at least 1"),
        (["--rows", "runs.txt"], ".json or .csv"),
        (["--only", "smd3"], "Unknown problem, size or algorithm"),
    ],
)
def test_a_bad_command_loses_nothing(file, stored, inline, words, message):
    command(file, "--seeds", 1)
    with pytest.raises(bl.InputError, match=message):
        command(file, "--fresh", *words)
    assert len(stored.rows()) == 4


def test_workers_give_the_local_rows_and_a_crash_costs_one_run():
    plan = experiment(seeds=4, budget={"upper": 40}, check=False)
    with closing(ProcessExecutor(2, die_on_seed_two)) as executor:
        rows = untimed(drained(executor, plan.runs))
    expected, crashed = local_rows(plan), list(plan.runs)[1]
    assert "died twice (exit code 9)" in rows.pop(crashed)["error"]
    del expected[crashed]
    assert rows == expected


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_an_interrupt_and_a_kill_neither_lose_nor_repeat_a_run(file, stored):
    file.write_text(SMALL.replace("seeds = 2", "seeds = 25"))
    seen = {}
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9), (None, 0)):
        with start_command(file, "--workers", 1) as process:
            if stop:
                wait_until(lambda before=seen: len(stored.rows()) > len(before))
                process.send_signal(stop)
            # The workers share these pipes, so this returns only once they have gone too.
            _, errors = process.communicate(timeout=120)
        assert process.returncode == status
        assert "Traceback" not in errors
        assert seen.items() <= stored.rows().items()  # A repeated run would have other times.
        seen = stored.rows()
    assert untimed(seen) == local_rows(load_experiment(file))

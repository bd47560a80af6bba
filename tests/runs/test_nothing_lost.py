"""Checkpoints, signals and functions that hang."""

import json
import signal
import socket
import sys
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

import bilevel_core as bl
from bilevel_core.cli import main
from bilevel_core.events import Best
from bilevel_core.runs import live, saving
from bilevel_core.runs.experiments.rows import run_row
from bilevel_core.runs.limits import LOCAL, SHARED
from bilevel_core.runs.manager import RunManager, save_unfinished_runs
from bilevel_core.runs.python_files import load_python_file
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.exchange import export_json, import_json
from tests.support.experiments import start_command, wait_until

QUICK = RunSpec(ProblemSpec("smd1"), "bl-cma-es", budget=bl.Budget(upper=20), check=False)
HELD = RunSpec(ProblemSpec("held"), "bl-cma-es", budget=bl.Budget(upper=40), check=False)
SOURCE = """
import ctypes, multiprocessing, pathlib, sys
import bilevel_core as bl
from bilevel_core.runs import saving
{setup}
calls = []
def F(x, y):
    calls.append(x)
    if len(calls) >= 30:
        pathlib.Path(__file__).with_suffix(".reached").touch()
        {late}
    return (x[0] - 1) ** 2 + y[0] ** 2
mine = bl.Problem(bl.Level(F, [(-2, 2)]), bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(-2, 2)]))
"""
# Waiting twice for one mutex is a hang that no signal ends, so Python's own handlers never run.
HANG_IN_C = (
    "mutex, lock = ctypes.create_string_buffer(256), ctypes.CDLL(None).pthread_mutex_lock; "
    "ctypes.CDLL(None).pthread_mutex_init(mutex, None); lock(mutex); lock(mutex)"
)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture
def held(monkeypatch):
    """The problem of HELD. Each call of F whose number is in `at` waits for its own `release`."""
    gate = SimpleNamespace(at={30}, calls=0, reached=threading.Semaphore(0), release=threading.Semaphore(0))

    def F(x, y):
        gate.calls += 1
        if gate.calls in gate.at:
            gate.reached.release()
            gate.release.acquire()
        return (x[0] - 1) ** 2 + y[0] ** 2

    problem = bl.Problem(bl.Level(F, [(-2, 2)]), bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(-2, 2)]))
    build = ProblemSpec.build
    monkeypatch.setattr(ProblemSpec, "build", lambda spec: problem if spec.name == "held" else build(spec))
    monkeypatch.setattr(saving, "CHECKPOINT_SECONDS", 0.01)
    yield gate
    save_unfinished_runs()
    gate.release.release(9)


@pytest.fixture
def let_pass(monkeypatch):
    """Moves the runs' clock on, between whole rounds of a watchdog."""
    clock = SimpleNamespace(skipped=0, looks=0)

    def monotonic():
        clock.looks += threading.current_thread().name == "bilevel-watchdog"
        return time.monotonic() + clock.skipped

    def let_pass(run, seconds):
        for skip in (0, seconds):
            clock.skipped += skip
            enough = clock.looks + 8
            wait_until(lambda enough=enough: clock.looks > enough or run.ended)

    monkeypatch.setattr(live, "time", SimpleNamespace(monotonic=monotonic))
    monkeypatch.setattr(live, "_WATCH_SECONDS", 0.005)
    return let_pass


def start_held(held, spec=HELD, limits=LOCAL, **changes):
    manager = RunManager(Store(), replace(limits, **changes))
    (run,) = manager.start([spec], "a", "Solve")
    assert held.reached.acquire(timeout=60)
    return manager, run


def checkpoint_of(run):
    wait_until(
        lambda: (saved := Store().load(run.id)) and saved.result.upper_evaluations == run.evaluations[0]
    )
    return Store().load(run.id)


def test_a_checkpoint_is_written_during_an_evaluation_and_passes_for_nothing_more(held):
    manager, run = start_held(held, replace(HELD, check=True))
    saved = checkpoint_of(run)
    assert run.trace.latest(Best).event.pair.F == saved.result.F
    (row,) = Store().summaries("a")
    assert (row.stop_reason, row.verdict) == ("interrupted", "unchecked")
    assert (manager.store.summaries("a"), manager.store.count("a"), manager.find(run.id)) == ([], 0, run)
    assert import_json(export_json(saved).encode(), "", LOCAL).result.stop_reason == "interrupted"


def test_the_result_replaces_the_checkpoint_under_its_label_and_within_the_cap(held):
    manager, run = start_held(held, limits=SHARED, saved_runs_per_visitor=1)
    checkpoint_of(run)
    elsewhere = RunManager(Store(), LOCAL)
    assert elsewhere.find(run.id) is elsewhere.find(run.id)
    elsewhere.store.set_label(run.id, "mine", None)
    (second,) = manager.start([QUICK], "a", "Solve")
    wait_until(lambda: second.ended)
    held.release.release()
    wait_until(lambda: run.ended)
    assert [(row.label, row.stop_reason) for row in manager.store.summaries("a")] == [
        ("mine", "upper-budget")
    ]
    assert elsewhere.find(run.id).result.stop_reason == "upper-budget"
    assert not run.save_warning and "may keep 1 runs" in second.save_warning


def test_a_deleted_checkpoint_does_not_come_back(held):
    _, run = start_held(held)
    Store().delete([checkpoint_of(run).id], None)
    held.release.release()
    wait_until(lambda: run.ended)
    assert (Store().count(None), run.save_warning) == (0, "It was deleted while it was going.")


def test_the_end_of_the_server_saves_runs_that_are_paused_or_being_checked(held):
    manager = RunManager(Store(), LOCAL)
    (paused,) = manager.start([replace(QUICK, budget=bl.Budget())], "a", "Solve", stepping=True)
    wait_until(lambda: paused.state == "paused")
    assert checkpoint_of(paused).result.stop_reason == "interrupted"
    held.at = set()
    HELD.prepare().execute()
    held.at, held.calls = {held.calls + 1}, 0  # the first call after the search
    _, checking = start_held(held, replace(HELD, check=True))
    assert checking.state == "checking"
    save_unfinished_runs()
    assert {(row.id, row.F, row.stop_reason, row.verdict) for row in manager.store.summaries("a")} == {
        (run.id, run.trace.latest(Best).event.pair.F, "interrupted", "unchecked")
        for run in (paused, checking)
    }


@pytest.mark.parametrize("cause", ["stop", "the server's limit", "its own budget"])
def test_a_hung_run_that_should_have_ended_is_ended_with_its_answer(held, let_pass, cause):
    spec = replace(HELD, budget=bl.Budget(seconds=1000)) if cause == "its own budget" else HELD
    manager, run = start_held(held, spec, seconds_per_run=1000 if cause == "the server's limit" else None)
    let_pass(run, 2000)
    if cause == "stop":
        run.stop()
    assert not run.ended
    let_pass(run, 2000)
    wait_until(lambda: not manager.unfinished("a"))
    held.release.release()
    saved = Store().load(run.id).result
    assert (saved.stop_reason, saved.F) == ("hung", run.trace.latest(Best).event.pair.F)


def test_a_long_evaluation_lets_others_by_and_is_not_cut_off(held, let_pass):
    held.at = {30, 31}
    manager, slow = start_held(held, runs_at_once=1)
    (waiting,) = manager.start([QUICK], "b", "Solve")
    assert waiting.queue_position == 1
    let_pass(slow, 2000)
    wait_until(lambda: waiting.ended)
    held.release.release()
    assert held.reached.acquire(timeout=60)
    (later,) = manager.start([QUICK], "b", "Solve")
    slow.stop()
    let_pass(slow, 2000)
    assert later.queue_position == 1
    held.release.release()
    wait_until(lambda: slow.ended)
    assert slow.result.stop_reason == "stopped"


def problem_file(folder, late, setup=""):
    (file := folder / "mine.py").write_text(SOURCE.format(late=late, setup=setup))
    return file


def start_solving(file):
    process = start_command(file, "--algorithm", "bl-cma-es", "--upper-budget", 40, command="solve")
    wait_until(lambda: file.with_suffix(".reached").exists() or process.poll() is not None)
    return process


@posix_only
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_solve_leaves_its_answer_when_it_is_ended_inside_a_hung_function(tmp_path, name):
    number, hard = getattr(signal, name), name == "SIGKILL"
    setup = f"saving.CHECKPOINT_SECONDS = {0.01 if hard else 1e6}"
    with start_solving(problem_file(tmp_path, HANG_IN_C, setup)) as process:
        try:
            process.stdout.close()
            process.stderr.close()
            wait_until(
                lambda: not hard or any(row.upper_evaluations == 30 for row in Store().summaries(None))
            )
            process.send_signal(number)
            assert process.wait(60) == (-number if hard else 128 + number)
        finally:
            process.kill()
    (row,) = Store().summaries(None)
    assert (row.stop_reason, row.verdict, row.upper_evaluations) == ("interrupted", "unchecked", 30)


SERVING = """
import signal, threading, time
from bilevel_core.runs import limits, manager, spec, store
def start_once_serving():
    while signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
        time.sleep(0.05)
    run = spec.RunSpec(spec.ProblemSpec("mine", kind="python"), "bl-cma-es")
    manager.RunManager(store.Store(), limits.LOCAL).start([run], "", "Solve")
saving.CHECKPOINT_SECONDS = 1e6
threading.Thread(target=start_once_serving, daemon=True).start()
"""


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_the_app_saves_a_hung_run_when_it_is_ended(tmp_path, monkeypatch, name):
    monkeypatch.setenv("STREAMLIT_SERVER_HEADLESS", "true")
    file = problem_file(tmp_path, HANG_IN_C, SERVING)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with start_command(file, "--port", port, command="app") as process:
        try:
            wait_until(lambda: file.with_suffix(".reached").exists() or process.poll() is not None)
            process.send_signal(getattr(signal, name))
            process.communicate(timeout=60)
        finally:
            process.kill()
    assert [(row.stop_reason, row.upper_evaluations) for row in Store().summaries(None)] == [
        ("interrupted", 30)
    ]


@posix_only
def test_a_function_may_terminate_workers_of_its_own(tmp_path):
    pool = "if len(calls) == 30: multiprocessing.get_context('fork').Pool(2).terminate()"
    process = start_solving(problem_file(tmp_path, pool))
    process.communicate(timeout=120)
    assert (process.returncode, Store().summaries(None)[0].stop_reason) == (0, "upper-budget")


def test_a_second_ctrl_c_quits_and_still_saves(tmp_path):
    file = problem_file(tmp_path, "raise KeyboardInterrupt")
    assert main(["solve", str(file), "--algorithm", "bl-cma-es"]) == 130
    assert Store().summaries(None)[0].stop_reason == "interrupted"


@pytest.mark.parametrize("late", ["return None", "sys.exit(0)"])
@pytest.mark.parametrize("where", ["command", "page", "experiment"])
def test_a_late_fault_keeps_the_answer_everywhere(tmp_path, capsys, late, where):
    file, spec = problem_file(tmp_path, late), RunSpec(ProblemSpec("mine", kind="python"), "bl-cma-es")
    load_python_file(file)
    if where == "command":
        assert main(["solve", str(file), "--algorithm", "bl-cma-es", "--json"]) == 1
        ended = SimpleNamespace(**json.loads(capsys.readouterr().out))
    elif where == "page":
        (run,) = RunManager(Store(), LOCAL).start([spec], "", "Solve")
        wait_until(lambda: run.ended)
        ended = Store().load(run.id).result
    else:
        ended = run_row(spec)
    assert (ended.stop_reason, ended.upper_evaluations) == ("error", 30)
    assert ended.F < 13 and "The leader's objective" in str(ended.error)

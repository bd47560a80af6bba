"""Background runs: their controls, the queue and the limits of a shared server."""

import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

import bilevel_core as bl
from bilevel_core.events import Best
from bilevel_core.runs.limits import LOCAL, SHARED
from bilevel_core.runs.live import LiveRun
from bilevel_core.runs.manager import RunManager
from bilevel_core.runs.right_of_way import Courtesy, RightOfWay
from bilevel_core.runs.run_queue import RunQueue
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.solving.driver import Run

QUICK = RunSpec(ProblemSpec("smd1"), "drc-cma-es", budget=bl.Budget(upper=300), check=False)
# It keeps its place until it is told otherwise.
ENDLESS = RunSpec(
    ProblemSpec("smd1"), "bl-cma-es", options={"upper_limit": 10**9, "upper_window": 10**9}, check=False
)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)


@pytest.fixture
def manager_with():
    managers = []

    def make(limits=LOCAL, store=None, **changes):
        managers.append(RunManager(store or Store(), replace(limits, **changes)))
        return managers[-1]

    yield make
    for run in [run for manager in managers for owner in ("", "a", "b") for run in manager.unfinished(owner)]:
        run.stop()
        until(lambda run=run: run.ended)


def iterations(run):
    return run.trace.latest(Best).index if run.trace.latest(Best) else 0


def test_stepping_and_resuming_change_nothing_in_the_result(manager_with):
    (run,) = manager_with().start([QUICK], "", "Solve", stepping=True)
    for step in (1, 2, 3):
        until(lambda: run.state == "paused")
        assert iterations(run) == step
        run.step()
    run.resume()
    until(lambda: run.ended)
    direct = QUICK.prepare().execute()
    assert (run.result.F, run.evaluations) == (direct.F, (direct.upper_evaluations, direct.lower_evaluations))


def test_a_stopped_run_keeps_its_best_answer_and_outlives_the_server(manager_with):
    (run,) = manager_with().start([replace(QUICK, check=True)], "", "Solve", stepping=True)
    until(lambda: run.state == "paused")
    run.stop()
    until(lambda: run.ended)
    reopened = manager_with().find(run.id)
    assert reopened.result.stop_reason == "stopped"
    assert reopened.result.F == run.trace.latest(Best).event.pair.F
    assert reopened.result.check.verdict == run.result.check.verdict


def test_runs_queue_in_order_and_a_paused_one_gives_up_its_place(manager_with):
    manager = manager_with(runs_at_once=1)
    (first,) = manager.start([ENDLESS], "", "Solve")
    second, third = manager.start([QUICK, QUICK], "", "Solve")
    assert [run.queue_position for run in (first, second, third)] == [None, 1, 2]
    first.pause()
    until(lambda: third.ended)
    assert (first.state, second.state) == ("paused", "finished")


def test_slow_motion_does_not_keep_others_waiting(manager_with):
    manager = manager_with(runs_at_once=1)
    (slow,) = manager.start([QUICK], "", "Solve", pace=1e6)
    until(lambda: iterations(slow) == 1)
    time.sleep(0.05)  # so that it is already resting when the other arrives
    manager.start([ENDLESS], "", "Solve")
    until(lambda: slow.ended)
    assert slow.result.stop_reason == "upper-budget"


def test_skipping_the_check_keeps_the_answer(manager_with):
    (run,) = manager_with().start([replace(ENDLESS, check=True)], "", "Solve")
    until(lambda: iterations(run) > 1)
    run.skip_check()
    run.stop()
    until(lambda: run.ended)
    assert (run.result.check, run.result.F) == (None, run.trace.latest(Best).event.pair.F)


def test_a_queued_run_can_be_withdrawn(manager_with):
    _, queued = manager_with(runs_at_once=1).start([ENDLESS, QUICK], "", "Solve")
    queued.stop()
    until(lambda: queued.ended)
    assert (queued.evaluations, queued.failure) == ((0, 0), "The run was stopped before it began.")


def test_an_abandoned_run_gives_up_its_place_and_is_later_stopped(manager_with):
    manager = manager_with(SHARED, runs_at_once=1, abandoned_after_seconds=0.2, expired_after_seconds=3)
    (abandoned,) = manager.start([ENDLESS], "a", "Solve")
    (watched,) = manager.start([QUICK], "b", "Solve")
    until(lambda: watched.mark_seen() or watched.ended)
    until(lambda: abandoned.ended)
    assert watched.result.stop_reason == "upper-budget"
    assert abandoned.result is None or abandoned.result.stop_reason == "stopped"


@pytest.mark.parametrize(
    ("specs", "cause"),
    [
        (
            [replace(QUICK, problem=ProblemSpec("smd1", {"n_upper": 101, "n_lower": 60}))],
            "at most 100 variables",
        ),
        ([replace(QUICK, budget=bl.Budget(seconds=121))], "at most 120 seconds"),
        ([QUICK] * 7, "6 unfinished runs"),
    ],
)
def test_a_shared_server_refuses_what_is_past_its_limits(manager_with, specs, cause):
    manager = manager_with(SHARED)
    with pytest.raises(bl.InputError, match=cause):
        manager.start(specs, "a", "Solve")
    assert manager.unfinished("a") == []


def test_a_shared_server_caps_the_time_of_every_run(manager_with):
    (run,) = manager_with(SHARED, seconds_per_run=1e-9).start([QUICK], "a", "Solve")
    until(lambda: run.ended)
    assert (run.spec, run.result.stop_reason) == (QUICK, "time-budget")


def test_a_run_that_cannot_be_saved_stays_with_a_warning(manager_with, tmp_path):
    damaged = tmp_path / "damaged.sqlite"
    damaged.write_text("not a database " * 100)
    manager = manager_with(store=Store(damaged))
    (run,) = manager.start([QUICK], "", "Solve")
    until(lambda: run.ended)
    assert manager.find(run.id).result.stop_reason == "upper-budget"
    assert "damaged" in run.save_warning


def test_a_run_is_not_called_stopped_while_a_slow_evaluation_holds_it():
    evaluating, released = threading.Event(), threading.Event()

    def slow(x, y):
        evaluating.set()
        released.wait()
        return x[0]

    problem = bl.Problem(bl.Level(slow, [(0, 1)]), bl.Level(lambda x, y: y[0], [(0, 1)]))
    prepared = Run(problem, "bl-cma-es", seed=1, check=False)
    run = LiveRun(QUICK, prepared, "", "Solve", RunQueue(1), Courtesy(RightOfWay()), LOCAL)
    run.start(lambda *_: None)
    evaluating.wait()
    run.stop()
    state_meanwhile = run.state
    released.set()
    until(lambda: run.ended)
    assert (state_meanwhile, run.result.stop_reason) == ("stopping", "stopped")


def test_resting_for_pages_uses_up_neither_the_search_nor_the_check(manager_with, monkeypatch):
    skipped = [0.0]

    def rest_an_hour(self, in_a_hurry):
        skipped[0] += 3600
        return 3600

    monkeypatch.setattr(Courtesy, "give_way", rest_an_hour)
    clock = SimpleNamespace(monotonic=lambda: time.monotonic() + skipped[0])
    monkeypatch.setattr("bilevel_core.runs.live.time", clock)
    manager = manager_with(seconds_per_run=1000)
    (run,) = manager.start([replace(QUICK, check=True)], "", "Solve")
    until(lambda: run.ended)
    assert run.result.stop_reason == "upper-budget" and run.result.check is not None


def test_old_runs_leave_memory_as_others_end(manager_with, monkeypatch):
    monkeypatch.setattr("bilevel_core.runs.manager._ENDED_RUNS_KEPT", 1)
    manager = manager_with(runs_at_once=1)
    first, *_, last = manager.start([replace(QUICK, budget=bl.Budget(upper=30))] * 3, "", "Solve")
    until(lambda: last.ended)
    reopened = manager.find(first.id)
    assert reopened is not first
    assert reopened.result.F == first.result.F

"""Runs against a Dask scheduler and workers that the tests start on loopback."""

import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from bilevel_core import InputError
from bilevel_core.runs.experiments.cluster import DaskExecutor
from bilevel_core.runs.experiments.running import run_missing
from bilevel_core.runs.experiments.stored import StoredExperiment
from bilevel_core.runs.python_files import load_python_file
from bilevel_core.runs.store import Store
from tests.support.experiments import ROOT, command, drained, experiment, local_rows, untimed, wait_until
from tests.support.outside import installed, own_file

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        scheduler = stack.enter_context(
            distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback)
        )

        def start_worker():
            worker = subprocess.Popen(
                [
                    *(sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address),
                    *("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"),
                    *("--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)),
                ],
                cwd=ROOT,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(worker.wait)
            stack.callback(worker.kill)
            return worker

        yield scheduler, start_worker


def test_a_cluster_that_loses_a_worker_gives_the_local_rows(cluster):
    scheduler, start_worker = cluster
    victim, _ = start_worker(), start_worker()
    wait_until(lambda: len(scheduler.scheduler.workers) == 2)
    plan = experiment(algorithms=["bl-cma-es", "drc-cma-es"], seeds=12, budget={"upper": 80}, check=False)
    stored = StoredExperiment(Store(), "cluster")
    stored.save(plan)
    killed_at = []

    def kill_midway(standing):
        if standing.done >= 4 and not killed_at:
            killed_at.append(standing.done)
            victim.kill()

    with closing(DaskExecutor(scheduler.scheduler_address)) as executor:
        assert executor.workers == 2
        assert run_missing(plan, stored, executor, kill_midway)
        assert killed_at[0] < 24
        assert executor.workers == 1
    assert untimed(stored.rows()) == local_rows(plan)

    assert command("--resume", stored.id, "--seeds", 13, "--scheduler", scheduler.scheduler_address) == 0
    assert len(stored.rows()) == 26


def test_a_lost_scheduler_is_explained_and_fails_no_run(cluster):
    scheduler, _ = cluster
    with closing(DaskExecutor(scheduler.scheduler_address, connect_seconds=2)) as executor:
        executor.submit(experiment().runs)
        assert executor.finished(0.1) == {}
        scheduler.close()
        with pytest.raises(InputError, match="scheduler was lost"):
            wait_until(lambda: executor.finished(0.1))


def test_an_address_without_a_scheduler_is_explained():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            DaskExecutor(f"tcp://127.0.0.1:{ours.getsockname()[1]}", connect_seconds=0.3)


def test_missing_dask_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"):
        DaskExecutor("unused")


def test_a_files_problems_and_algorithms_travel_to_workers_that_lack_the_file(cluster, tmp_path):
    scheduler, start_worker = cluster
    start_worker()
    problem = "level = bl.Level(lambda x, y: (y[0] - x[0]) ** 2, [(0, 1)])\nmine = bl.Problem(level, level)\n"
    for shrink in ("0.9", "0.1"):  # One worker serves a file and then its edited self.
        file = own_file(tmp_path, ("0.98", shrink), ("RANDOM =", f"{problem}RANDOM ="))
        load_python_file(file)
        file.unlink()
        problems = ["tp1", {"python": "mine"}]
        plan = experiment(algorithms=["random", "go-random"], problems=problems, seeds=1, check=False)
        with closing(DaskExecutor(scheduler.scheduler_address, files=plan.python_files)) as executor:
            rows = drained(executor, plan.runs)
        assert untimed(rows) == local_rows(plan)
        assert [row.error for row in rows.values()] == [""] * 4


def test_a_worker_without_an_installed_algorithm_says_so(cluster, tmp_path, monkeypatch):
    scheduler, start_worker = cluster
    start_worker()
    with (
        installed(tmp_path, monkeypatch, "random = their_package:RANDOM"),
        closing(DaskExecutor(scheduler.scheduler_address)) as executor,
        pytest.raises(InputError, match=r"A worker cannot start a run\. Unknown algorithm 'random'"),
    ):
        drained(executor, experiment(algorithms=["random"]).runs)

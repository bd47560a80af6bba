"""Does the store survive being killed while it writes, and being written to by several processes?"""

import itertools
import multiprocessing
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from subprocess import DEVNULL

import numpy as np

from bilevel_core import Budget
from bilevel_core.runs.experiments.stored import experiment_id
from bilevel_core.runs.limits import LOCAL
from bilevel_core.runs.manager import RunManager
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.saved import SavedRun, new_id

EXPERIMENT = "benchmark"
_TINY_RUNS = 'problems = ["smd1"]\nalgorithms = ["bl-cma-es"]\nbudget = { upper = 2 }\ncheck = false\n'


@dataclass(frozen=True)
class Outcome:
    finished: int
    """Runs whose writer reported them saved, each with a row of an experiment."""
    lost: int
    sound: bool
    torn_writes: int = 0
    """Kills that left a transaction half done."""


def short_run() -> SavedRun:
    spec = RunSpec(ProblemSpec("smd1"), "drc-cma-es", budget=Budget(upper=40), check=False)
    return SavedRun(new_id(), spec, spec.prepare().execute())


def tiny_runs_command(file: Path, seeds: int) -> list[str]:
    """Write an experiment to `file`, and return its command. Runs this short make it mostly store them."""
    file.write_text(f"{_TINY_RUNS}seeds = {seeds}", encoding="utf-8")
    return [sys.executable, "-m", "bilevel_core", "compare", str(file), "--workers", "1"]


def kill_writers(path: Path, run: SavedRun, kills: int, seed: int = 0) -> Outcome:
    """Kill one writer after another within 60 ms of its first save; the first, of its start with no file."""
    finished: list[str] = []
    torn_writes = 0
    for number, delay in enumerate(np.random.default_rng(seed).uniform(0, 0.06, kills)):
        writer, reports = _start_writer(path, run, count=None)
        if number:
            finished.append(reports.recv())
        time.sleep(delay)
        writer.kill()
        finished += _reported(writer, reports)
        torn_writes += Path(f"{path}-journal").exists()
        Store(path).count(None)
    return replace(_audit(path, finished), torn_writes=torn_writes)


def write_at_once(path: Path, run: SavedRun, writers: int, count: int) -> Outcome:
    """Several processes save `count` runs each, while this one lists them."""
    started = [_start_writer(path, run, count) for _ in range(writers)]
    while any(writer.is_alive() for writer, _ in started):
        Store(path).summaries(None)
        time.sleep(0.01)
    return _audit(path, [run_id for writer in started for run_id in _reported(*writer)])


def dashboard_beside_command(folder: Path, seeds: int) -> str:
    """The dashboard's run manager saves short runs for as long as `bilevel compare` is storing its own."""
    file = folder / "beside.toml"
    command = tiny_runs_command(file, seeds)
    store, spec = Store(folder / "runs.sqlite"), short_run().spec
    manager, runs = RunManager(store, LOCAL), []
    environment = {**os.environ, "BILEVEL_HOME": str(folder)}
    with subprocess.Popen(command, env=environment, stdout=DEVNULL, stderr=DEVNULL) as process:
        while process.poll() is None:
            if store.experiments.keys(experiment_id(file.stem)) and not manager.unfinished(""):
                runs += manager.start([spec] * 3, "", "Solve")
            time.sleep(0.05)
    while not all(run.ended for run in runs):
        time.sleep(0.05)
    rows = len(store.experiments.keys(experiment_id(file.stem)))
    return f"the command stored {rows} of {seeds} runs, the dashboard {store.count('')} of {len(runs)}"


def _start_writer(path: Path, run: SavedRun, count: int | None) -> tuple[BaseProcess, Connection]:
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["bilevel_core.runs.store"])
    reports, sender = context.Pipe(duplex=False)
    writer = context.Process(target=_write, args=(path, run, count, sender), daemon=True)
    writer.start()
    sender.close()
    reports.recv()
    return writer, reports


def _write(path: Path, run: SavedRun, count: int | None, sender: Connection) -> None:
    sender.send("started")
    store = Store(path)
    store.experiments.save(EXPERIMENT, "Benchmark", {})
    for _ in itertools.islice(itertools.count(), count):
        run_id = new_id()
        store.save(replace(run, id=run_id))
        store.experiments.add_row(EXPERIMENT, run_id, {"F": run.result.F})
        sender.send(run_id)


def _reported(writer: BaseProcess, reports: Connection) -> list[str]:
    writer.join()
    run_ids = []
    with reports:
        try:
            while True:
                run_ids.append(reports.recv())
        except EOFError:
            return run_ids


def _audit(path: Path, finished: list[str]) -> Outcome:
    store = Store(path)
    listed = [summary.id for summary in store.summaries(None, limit=store.count(None))]
    opened = {run_id for run_id in listed if store.load(run_id) is not None}
    kept = opened & store.experiments.keys(EXPERIMENT)
    with closing(sqlite3.connect(path)) as connection:
        intact = connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return Outcome(len(finished), len(set(finished) - kept), intact and len(opened) == len(listed))


def main() -> None:
    run = short_run()
    with tempfile.TemporaryDirectory() as folder:
        print("20 kills:              ", kill_writers(Path(folder, "killed.sqlite"), run, kills=20))
        print("4 writers of 100 runs: ", write_at_once(Path(folder, "shared.sqlite"), run, 4, 100))
        print("Dashboard and command: ", dashboard_beside_command(Path(folder), seeds=300))


if __name__ == "__main__":
    main()

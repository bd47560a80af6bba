"""Runs experiments for the dashboard, each as a process of the command line, within the server's limits."""

import math
import os
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from bilevel_core.errors import EXIT_BAD_INPUT, EXIT_OUT_OF_TIME, EXIT_STOPPED, InputError
from bilevel_core.runs.experiments.executors import local_cores
from bilevel_core.runs.experiments.files import parse_experiment
from bilevel_core.runs.experiments.plan import Experiment
from bilevel_core.runs.experiments.stored import AlreadyRunning, StoredExperiment, experiment_id
from bilevel_core.runs.limits import Limits
from bilevel_core.runs.python_files import PythonFile
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.database import ASK_THE_HOST, StoreError
from bilevel_core.stopping import Budget

_IMPORT_ROOT = Path(__file__).resolve().parents[3]
"""Where a new process finds the package, even if it is not installed."""


def time_limited(experiment: Experiment, limits: Limits) -> Experiment:
    """The experiment with the server's limit on seconds in every budget."""
    if limits.seconds_per_run is None:
        return experiment

    def capped(table: dict[str, Any]) -> dict[str, Any]:
        return table | {"budget": limits.capped(Budget(**table.get("budget", {}))).caps}

    document = capped(experiment.document)
    if isinstance(entries := document["problems"], list):
        document["problems"] = [capped(e) if isinstance(e, dict) and "budget" in e else e for e in entries]
    elif isinstance(entries, dict) and "budget" in entries:
        document["problems"] = capped(entries)
    return parse_experiment(document, experiment.revisions).selecting(experiment.selection)


@cache
def _lifeline() -> int:
    """The reading end of a pipe whose other end stays open for exactly as long as this process lives."""
    return os.pipe()[0]


class Launcher:
    """One per server. An experiment can be killed at any moment, so that is how it is stopped."""

    def __init__(self, store: Store, limits: Limits) -> None:
        self._store = store
        self.limits = limits
        self.workers = max(1, local_cores() // 2) if limits.shared else local_cores()
        self._processes: dict[str, subprocess.Popen[bytes]] = {}
        self._lock = threading.RLock()

    def stored(self, experiment: Experiment, owner: str) -> StoredExperiment:
        return StoredExperiment(self._store, experiment_id(experiment.name, owner))

    def start(self, experiment: Experiment, owner: str) -> None:
        experiment = time_limited(experiment, self.limits)
        stored = self.stored(experiment, owner)
        self._require_allowed(experiment, stored, owner)
        experiment.validate()
        files = experiment.python_files
        for file in files:
            file.require_unchanged()
        with self._lock:
            if self.is_busy(stored):
                raise AlreadyRunning("This experiment is already running.")
            running = sum(process.poll() is None for process in self._processes.values())
            if self.limits.experiments_at_once is not None and running >= self.limits.experiments_at_once:
                raise InputError("This server is busy with another experiment. Try again in a few minutes.")
            stored.save(experiment, owner)
            self._processes[stored.id] = self._spawn(stored, files)

    def is_busy(self, stored: StoredExperiment) -> bool:
        process = self._processes.get(stored.id)
        return (process is not None and process.poll() is None) or stored.is_running()

    def stop(self, stored: StoredExperiment) -> None:
        with self._lock:
            if (process := self._processes.pop(stored.id, None)) and process.poll() is None:
                process.kill()
                process.wait()
            elif stored.is_running():
                stored.request_stop()

    def failure(self, stored: StoredExperiment) -> str:
        """Why the experiment's last process ended early, if its owner did not stop it."""
        process = self._processes.get(stored.id)
        if process is None or process.poll() in (None, 0, EXIT_STOPPED):
            return ""
        if process.returncode == EXIT_OUT_OF_TIME:
            return "The experiment was stopped to give others a turn. Its runs are kept, and Resume goes on."
        cause = f"Its process ended with exit code {process.returncode}."
        if not self.limits.shared:
            with suppress(StoreError), stored.working_file("log") as log:
                lines = log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
                cause = lines[-1] if lines and process.returncode == EXIT_BAD_INPUT else f"{cause} See {log}."
        return f"The experiment broke off; the runs that ended are kept. {cause}"

    def _require_allowed(self, experiment: Experiment, stored: StoredExperiment, owner: str) -> None:
        limits, experiments = self.limits, self._store.experiments
        limits.require_experiment_size(experiment.run_count)
        for case in dict.fromkeys(cell.case for cell in experiment.cells):
            limits.require_size(case.spec.build())
        most = limits.stored_runs_per_experiment
        if most is not None and len(experiments.keys(stored.id) | experiment.runs.keys()) > most:
            raise InputError(f"This server keeps {most:,} runs under one experiment's name. Delete it first.")
        if experiments.load(stored.id):
            return
        if (most := limits.experiments_per_visitor) is not None and len(experiments.owned_by(owner)) >= most:
            raise InputError(f"This server keeps {most} experiments per visitor. Delete one first.")
        if (most := limits.experiments_in_all) is not None and len(experiments.owned_by(None)) >= most:
            raise InputError(f"This server keeps {most:,} experiments in all, and is full. {ASK_THE_HOST}")

    def _spawn(self, stored: StoredExperiment, files: list[PythonFile]) -> "subprocess.Popen[bytes]":
        """The process keeps the server's working folder, for a Python file's relative paths."""
        command = ["-m", "bilevel_core.cli.tethered", str(self.limits.seconds_per_experiment or math.inf)]
        command += ["compare", "--resume", stored.id, "--workers", str(self.workers)]
        command += [f"--load={file.path}" for file in files]
        environment = os.environ | {
            "BILEVEL_HOME": str(self._store.path.parent.resolve()),
            "PYTHONUTF8": "1",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(_IMPORT_ROOT), os.environ.get("PYTHONPATH")])),
        }
        with stored.working_file("log") as path, path.open("wb") as log:
            try:
                return subprocess.Popen(
                    [sys.executable, "-P", *command],  # -P: nothing in that folder shadows a library
                    env=environment,
                    stdin=_lifeline(),
                    stdout=subprocess.DEVNULL,
                    stderr=log,
                )
            except OSError as error:
                raise InputError(f"The experiment's process cannot be started: {error.strerror}.") from error

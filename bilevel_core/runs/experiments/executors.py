"""Where runs are made: the interface, and its form for the processes of this machine."""

import multiprocessing
import os
import signal
import sys
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from bilevel_core.errors import InputError
from bilevel_core.runs.experiments.rows import Row, run_row
from bilevel_core.runs.interrupts import on_interrupt
from bilevel_core.runs.python_files import PythonFile, load_exactly
from bilevel_core.runs.spec import RunSpec


class Executor(ABC):
    """Turns specs into rows, in any order. Every submitted run yields exactly one row."""

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._waiting: deque[tuple[str, RunSpec]] = deque()

    def submit(self, runs: Mapping[str, RunSpec]) -> None:
        self._waiting.extend(runs.items())

    @abstractmethod
    def finished(self, timeout: float) -> dict[str, Row]:
        """The rows that have ended since the last call, waiting at most `timeout` seconds for one."""

    @abstractmethod
    def close(self) -> None:
        """Abandon the runs that have not ended."""


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ProcessExecutor(Executor):
    """A pipe to each worker. Unlike the standard pool's, a worker can be stopped, and can die alone."""

    def __init__(
        self, workers: int, work: Callable[[RunSpec], Row] = run_row, files: Sequence[PythonFile] = ()
    ) -> None:
        """Each worker runs `files` itself, since their functions cannot be pickled."""
        super().__init__(workers)
        self._work = work
        self._files = files
        self._processes: dict[Any, multiprocessing.process.BaseProcess] = {}
        self._busy: dict[Any, tuple[str, RunSpec]] = {}
        self._retried: set[str] = set()

    def finished(self, timeout: float) -> dict[str, Row]:
        while len(self._processes) < min(self.workers, len(self._waiting) + len(self._busy)):
            self._start_worker()
        rows: dict[str, Row] = {}
        for pipe in wait(list(self._processes), timeout):
            rows |= self._hear(pipe)
        return rows

    def close(self) -> None:
        for pipe in list(self._processes):
            self._end_worker(pipe)

    def _start_worker(self) -> None:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._work, self._files), daemon=True)
        with on_interrupt(signal.SIG_IGN):  # Inherited, so Ctrl-C is ours even while the worker imports.
            process.start()
        theirs.close()
        self._processes[ours] = process

    def _end_worker(self, pipe: Any) -> int | None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode

    def _hear(self, pipe: Any) -> dict[str, Row]:
        """Take a worker's row, or its greeting, and give it the next run."""
        run = self._busy.pop(pipe, None)
        try:
            row = pipe.recv()
        except (EOFError, OSError):
            return self._bury(pipe, run)
        if isinstance(row, str):
            raise InputError(f"A worker cannot start: {row}")
        if self._waiting:
            self._busy[pipe] = self._waiting.popleft()
            with suppress(OSError):  # A worker that has just died is noticed at the next wait.
                pipe.send(self._busy[pipe][1])
        else:
            self._end_worker(pipe)
        return {run[0]: row} if run else {}

    def _bury(self, pipe: Any, run: tuple[str, RunSpec] | None) -> dict[str, Row]:
        code = self._end_worker(pipe)
        if run is None:
            raise InputError(f"A worker process ended as it started, with exit code {code}.")
        key, spec = run
        if key in self._retried:
            return {key: Row.failed(spec, f"Its worker died twice (exit code {code}). Is memory short?")}
        # The first death may be no fault of the run's.
        self._retried.add(key)
        self._waiting.appendleft(run)
        return {}


def _serve(pipe: Any, work: Callable[[RunSpec], Row], files: Sequence[PythonFile]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Windows it is not inherited.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    sys.stdout = sys.stderr  # What a problem prints must not end up in the tables.
    with suppress(EOFError, OSError):
        try:
            load_exactly(files)
        except InputError as error:
            pipe.send(str(error))
            return
        pipe.send(None)
        while True:
            pipe.send(work(pipe.recv()))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)

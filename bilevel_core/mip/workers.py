"""Worker processes for SCIP. There it can be ended at any time, and a crash costs only one solve."""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_POLL_SECONDS = 0.05
_SILENT_SECONDS = 60  # a solve reports every second or so; one that is stuck counts no work
_MOST_IDLE = 2  # each holds about 100 MB, and saves a quarter of a second when it is used again


class SolverFailed(Exception):
    """SCIP raised an error, or its process died."""


class Worker:
    def __init__(self) -> None:
        self.parent, self.is_busy = os.getpid(), False
        try:
            self._process = subprocess.Popen(
                [sys.executable, str(Path(__file__).with_name("worker.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": ""},
            )
        except OSError as error:
            raise SolverFailed(f"its process could not be started ({error})") from None
        self._pipes: Any = self._process.stdin, self._process.stdout
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, name="bilevel-mip", daemon=True).start()

    @property
    def is_usable(self) -> bool:
        return self.parent == os.getpid() and not self.is_busy and self._process.poll() is None

    def exchange(self, message: object, checkpoint: Callable[[], None] = lambda: None) -> tuple[Any, ...]:
        """Send a request or a reply, and wait for the next message: a question, or ("done", result)."""
        self.is_busy = True
        with suppress(OSError):  # the listener reports a dead process
            pickle.dump(message, self._pipes[0])
            self._pipes[0].flush()
        answer: tuple[Any, ...] = "failed", f"it made no progress in {_SILENT_SECONDS} seconds"
        for _ in range(int(_SILENT_SECONDS / _POLL_SECONDS)):
            checkpoint()
            with suppress(queue.Empty):
                answer = self._inbox.get(timeout=_POLL_SECONDS)
                break
        if answer[0] == "failed":
            raise SolverFailed(answer[1])
        self.is_busy = answer[0] != "done"
        return answer

    def end(self) -> None:
        if self.parent == os.getpid():
            self._process.kill()
            self._process.wait()
            with suppress(OSError):
                self._pipes[0].close()

    def _listen(self) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._pipes[1] as pipe:
            while True:
                self._inbox.put(pickle.load(pipe))
        self._inbox.put(("failed", "its process ended unexpectedly"))


_idle: list[Worker] = []
_lock = threading.Lock()


@contextmanager
def borrowed_worker() -> Iterator[Worker]:
    """One that is left in the middle of a request is ended."""
    with _lock:
        _idle[:] = [worker for worker in _idle if worker.is_usable]
        worker = _idle.pop() if _idle else Worker()
    try:
        yield worker
    finally:
        with _lock:
            if is_kept := worker.is_usable and len(_idle) < _MOST_IDLE:
                _idle.append(worker)
        if not is_kept:
            worker.end()


@atexit.register
def end_idle_workers() -> None:
    with _lock:
        while _idle:
            _idle.pop().end()

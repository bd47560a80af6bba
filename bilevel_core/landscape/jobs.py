"""Computes landscapes on background threads, and keeps the latest ones for whoever asks again."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from bilevel_core.errors import InputError
from bilevel_core.landscape.probe import Report

T = TypeVar("T")


class _Interrupted(BaseException):
    """Unwinds a job. It is no `Exception`, so that nothing on the way takes it for a problem's fault."""


class Job(Generic[T]):
    """One computation. It gives up when cancelled, when nobody asks after it, or when time is up."""

    def __init__(
        self, work: Callable[[Report], T], slots: threading.Semaphore, patience: float, time_limit: float
    ) -> None:
        self.progress = 0.0
        self.result: T | None = None
        self.error = ""
        self.abandoned = False
        self._patience, self._time_limit = patience, time_limit
        self._asked = self._started = time.monotonic()
        self._finished = threading.Event()
        threading.Thread(target=self._run, args=(work, slots), name="landscape", daemon=True).start()

    def wait(self, seconds: float = 0.0) -> bool:
        """Whether the job has ended, after waiting this long at most. Asking keeps it alive."""
        self._asked = time.monotonic() + seconds
        return self._finished.wait(seconds)

    def cancel(self) -> None:
        self.abandoned = not self._finished.is_set() or self.abandoned

    def _run(self, work: Callable[[Report], T], slots: threading.Semaphore) -> None:
        try:
            while not slots.acquire(timeout=0.1):
                self._started = time.monotonic()
                self._report(0.0)
            try:
                self.result = work(self._report)
            finally:
                slots.release()
        except _Interrupted:
            pass
        except InputError as error:
            self.error = str(error)
        except Exception as error:
            self.error = f"The landscape could not be computed. {type(error).__name__}: {error}"
        finally:
            self._finished.set()

    def _report(self, done: float) -> None:
        self.progress, now = done, time.monotonic()
        if self.abandoned or now > self._asked + self._patience:
            self.abandoned = True
            raise _Interrupted
        if now > self._started + self._time_limit:
            self.error = (
                f"This view needs more than {self._time_limit:g} seconds. "
                "Try one leader variable, or a smaller follower."
            )
            raise _Interrupted


class Jobs:
    """Jobs by key. A few run at once, and the others wait."""

    def __init__(
        self, workers: int = 2, kept: int = 48, patience: float = 10, time_limit: float = 180
    ) -> None:
        self._slots = threading.Semaphore(workers)
        self._kept, self._patience, self._time_limit = kept, patience, time_limit
        self._jobs: OrderedDict[Hashable, Job[Any]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, work: Callable[[Report], T]) -> Job[T]:
        """The job for `key`, started now unless it is running or has ended by itself."""
        with self._lock:
            if key not in self._jobs or self._jobs[key].abandoned:
                self._jobs[key] = Job(work, self._slots, self._patience, self._time_limit)
            self._jobs.move_to_end(key)
            while len(self._jobs) > self._kept:
                self._jobs.popitem(last=False)[1].cancel()
            return self._jobs[key]

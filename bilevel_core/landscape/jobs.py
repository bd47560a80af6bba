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
    """One computation. It gives up when abandoned, when nobody asks after it, or when time is up."""

    def __init__(
        self, work: Callable[[Report], T], slots: threading.Semaphore, patience: float, time_limit: float
    ) -> None:
        self.progress = 0.0
        self.result: T | None = None
        self.error = ""
        self.abandoned = False
        self.watchers: set[Hashable] = set()
        self._patience, self._time_limit = patience, time_limit
        self._asked = self._started = time.monotonic()
        self._finished = threading.Event()
        threading.Thread(target=self._run, args=(work, slots), name="landscape", daemon=True).start()

    @property
    def ended(self) -> bool:
        return self._finished.is_set()

    def wait(self, seconds: float = 0.0) -> bool:
        """Whether the job has ended, after waiting this long at most. Asking keeps it alive."""
        self._asked = time.monotonic() + seconds
        return self._finished.wait(seconds)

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
    """Jobs by key, shared by all who ask for the same. A few run at once, and the others wait."""

    def __init__(
        self, workers: int = 2, kept: int = 48, patience: float = 10, time_limit: float = 180
    ) -> None:
        self._slots = threading.Semaphore(workers)
        self._kept, self._patience, self._time_limit = kept, patience, time_limit
        self._jobs: OrderedDict[Hashable, Job[Any]] = OrderedDict()
        self._lock = threading.Lock()

    def join(self, key: Hashable, work: Callable[[Report], T], watcher: Hashable) -> Job[T]:
        """The job for `key`, started now unless it is running or has succeeded."""
        with self._lock:
            job = self._jobs.get(key)
            if job is None or job.abandoned or job.error:
                job = self._jobs[key] = Job(work, self._slots, self._patience, self._time_limit)
            job.watchers.add(watcher)
            self._jobs.move_to_end(key)
            for old in [other for other, kept in self._jobs.items() if kept.ended][: -self._kept]:
                del self._jobs[old]
            return job

    def leave(self, job: Job[Any], watcher: Hashable) -> None:
        """Stop watching. An unfinished job is abandoned when its last watcher leaves."""
        with self._lock:
            job.watchers.discard(watcher)
            if not job.watchers and not job.ended:
                job.abandoned = True

"""Keeps one run in the store: checkpoints while it goes, and then its result in their place."""

import threading
import time
from contextlib import suppress

from bilevel_core.errors import InputError
from bilevel_core.result import Result
from bilevel_core.runs.limits import Limits
from bilevel_core.runs.spec import RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.database import StoreError
from bilevel_core.runs.store.saved import SavedRun
from bilevel_core.solving.driver import Run
from bilevel_core.stopping import StopReason

# A hard kill loses this much work; a run that is shorter is written only once.
CHECKPOINT_SECONDS = 20.0
# The most of a run's time that checkpoints take. Those of a very large trace come less often instead.
_CHECKPOINT_SHARE = 0.02
_first_saves = threading.Lock()


class RunSaver:
    """Checkpoints come from a thread of its own, so they are written even while an evaluation hangs."""

    def __init__(
        self,
        store: Store,
        limits: Limits,
        run_id: str,
        spec: RunSpec,
        run: Run,
        owner: str = "",
        page: str = "Solve",
    ) -> None:
        self._store, self._limits, self._run = store, limits, run
        self._id, self._spec, self._owner, self._page = run_id, spec, owner, page
        self._stored = False
        self._checkpointed: tuple[int, ...] = ()
        self._finished = threading.Event()
        self._lock = threading.Lock()

    def start(self) -> None:
        self._store.unlisted.add(self._id)
        threading.Thread(target=self._keep_checkpointing, name="bilevel-checkpoints", daemon=True).start()

    def checkpoint(self) -> None:
        """Save the answer so far, if the run has moved on. A fault is left for `finish` to report."""
        with self._lock, suppress(InputError, StoreError):
            state = self._run.box.upper_evaluations, self._run.box.lower_evaluations, self._run.trace.size
            if self._finished.is_set() or state == self._checkpointed:
                return
            if result := self._run.so_far(StopReason.INTERRUPTED):
                self._write(result)
                self._checkpointed = state

    def finish(self, result: Result | None) -> str:
        """Save the result, and return why not if it cannot be. Only the first call counts.

        Without a result, the last checkpoint stays.
        """
        with self._lock:
            try:
                if result and not self._finished.is_set():
                    self._write(result)
            except InputError as error:
                return str(error)
            except StoreError as error:
                return "The server's store cannot be written." if self._limits.shared else str(error)
            finally:
                self._finished.set()
                self._store.unlisted.discard(self._id)
        return ""

    def _keep_checkpointing(self) -> None:
        cost = 0.0
        while not self._finished.wait(max(CHECKPOINT_SECONDS, cost / _CHECKPOINT_SHARE)):
            began = time.thread_time()
            self.checkpoint()
            cost = time.thread_time() - began

    def _write(self, result: Result) -> None:
        saved = SavedRun(self._id, self._spec, result, owner=self._owner, page=self._page)
        if not self._stored:
            with _first_saves:  # so that two runs cannot both take the last room
                self._limits.require_room(self._store, self._owner)
                self._store.save(saved)
            self._stored = True
        elif not self._store.update(saved):
            raise InputError("It was deleted while it was going.")

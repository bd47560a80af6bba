"""A run on a background thread, which can be paused, stepped, slowed down and stopped."""

import logging
import math
import threading
import time
from collections.abc import Callable
from enum import StrEnum

from bilevel_core.errors import InputError
from bilevel_core.events.trace import Trace
from bilevel_core.result import Progress, Result
from bilevel_core.runs.limits import Limits
from bilevel_core.runs.right_of_way import Courtesy
from bilevel_core.runs.run_queue import RunQueue
from bilevel_core.runs.spec import RunSpec
from bilevel_core.runs.store.saved import new_id
from bilevel_core.solving.driver import Run, Supervisor
from bilevel_core.stopping import SearchStopped, StopReason

# Slow motion fades out after this many iterations, so that it adds a bounded time to any run.
_PACED_ITERATIONS = 50


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    STOPPING = "stopping"
    CHECKING = "checking"
    FINISHED = "finished"
    FAILED = "failed"


class WatchedRun:
    """A run as a page sees it. This base class is one that has ended; `LiveRun` is one that may not have."""

    def __init__(
        self, id: str, spec: RunSpec, trace: Trace, owner: str, page: str, result: Result | None = None
    ) -> None:
        self.id, self.spec, self.trace, self.owner, self.page = id, spec, trace, owner, page
        self.result = result
        self.failure = ""
        """Why there is no result."""
        self.save_warning = ""

    @property
    def state(self) -> State:
        return State.FAILED if self.failure else State.FINISHED

    @property
    def ended(self) -> bool:
        return self.state in (State.FINISHED, State.FAILED)

    @property
    def busy(self) -> bool:
        """Whether it will change without anybody's doing, so that a page should poll it."""
        return not self.ended and self.state is not State.PAUSED

    @property
    def evaluations(self) -> tuple[int, int]:
        """Upper and lower, so far."""
        return (self.result.upper_evaluations, self.result.lower_evaluations) if self.result else (0, 0)


class LiveRun(WatchedRun, Supervisor):
    """Any thread may call the controls; the `Supervisor` methods run on the run's own."""

    def __init__(
        self,
        spec: RunSpec,
        run: Run,
        owner: str,
        page: str,
        queue: RunQueue,
        courtesy: Courtesy,
        limits: Limits,
    ) -> None:
        super().__init__(new_id(), spec, run.trace, owner, page)
        self.pace = 0.0
        """The least seconds that an iteration should take, unless others are waiting for a slot."""
        self._run, self._queue, self._courtesy = run, queue, courtesy
        self._abandoned_after = limits.abandoned_after_seconds or math.inf
        self._expired_after = limits.expired_after_seconds or math.inf
        self._paused = self._stepping = self._stopping = self._checking = self._ended = False
        # Not part of the budget, which an algorithm may take as leave to look further.
        self._most_seconds = limits.seconds_per_run or math.inf
        self._deadline = math.inf
        self._skipping_check = False
        self._iterations = 0
        self._seen = self._iteration_began = time.monotonic()
        self._nudged = threading.Event()

    def start(self, on_result: Callable[["LiveRun", Result], None]) -> None:
        self._queue.join(self.id)
        threading.Thread(target=self._work, args=(on_result,), name="bilevel-run", daemon=True).start()

    @property
    def state(self) -> State:
        if self._ended:
            return super().state
        if self._checking:
            return State.CHECKING
        if self._stopping:
            return State.STOPPING
        if self._paused:
            return State.PAUSED
        return State.QUEUED if self.queue_position else State.RUNNING

    @property
    def under_way(self) -> bool:
        """Whether the controls still have an effect."""
        return self.state in (State.QUEUED, State.RUNNING, State.PAUSED)

    @property
    def queue_position(self) -> int | None:
        return self._queue.position(self.id)

    @property
    def evaluations(self) -> tuple[int, int]:
        return self._run.box.upper_evaluations, self._run.box.lower_evaluations

    def pause(self) -> None:
        self._paused = True
        self._nudge()

    def resume(self) -> None:
        self._stepping = self._paused = False
        self._nudge()

    def step(self) -> None:
        """Run to the end of the next iteration, then pause."""
        self._stepping, self._paused = True, False
        self._nudge()

    def stop(self) -> None:
        self._stopping = True
        self._nudge()

    def skip_check(self) -> None:
        self._skipping_check = True

    def mark_seen(self) -> None:
        self._seen = time.monotonic()

    def wants_stop(self) -> bool:
        if self._held() and not self._stopping:
            began = time.monotonic()
            self._wait_for_turn()
            self.idle_seconds += time.monotonic() - began
        self._give_way()
        if self._clock() > self._deadline:
            raise SearchStopped(StopReason.TIME_BUDGET)
        return self._stopping

    def on_iteration(self, progress: Progress) -> None:
        self._iterations += 1
        now = time.monotonic()
        if self._stepping:
            self._paused = True
            self.wants_stop()
        elif self.pace and not self._stopping and not self._queue.crowded:
            least = self.pace * min(1.0, (_PACED_ITERATIONS / self._iterations) ** 2)
            if (rest := self._iteration_began + least - now) > 1e-3:
                self._nudged.wait(rest)
                self._nudged.clear()
                self.idle_seconds += time.monotonic() - now
        self._iteration_began = time.monotonic()

    def on_check(self) -> None:
        self._checking = True
        self._queue.join(self.id, in_front=True)
        self._queue.wait(self.id, give_up=lambda: self._skipping_check)
        self._deadline = self._clock() + self._most_seconds / 2

    def wants_check_skipped(self) -> bool:
        self._give_way()
        return self._skipping_check or self._clock() > self._deadline

    def _work(self, on_result: Callable[["LiveRun", Result], None]) -> None:
        try:
            self._wait_for_turn()
            if self._stopping:
                self.failure = "The run was stopped before it began."
                return
            self._deadline = self._clock() + self._most_seconds
            result = self._run.execute(self)
            on_result(self, result)
            self.result = result
        except InputError as error:
            self.failure = str(error)
        except Exception as error:
            logging.getLogger(__name__).exception("A run failed")
            self.failure = f"The run failed with {type(error).__name__}: {error}"
        finally:
            self._ended = True
            self._queue.leave(self.id)

    def _clock(self) -> float:
        """Stands still while the run waits or rests."""
        return time.monotonic() - self.idle_seconds

    def _give_way(self) -> None:
        self.idle_seconds += self._courtesy.give_way(self._awaited)

    def _awaited(self) -> bool:
        """Whether a page may be waiting for this run's first point, step or stop."""
        return not self._checking and (not self.trace.size or self._stepping or self._stopping)

    def _held(self) -> bool:
        return self._paused or time.monotonic() - self._seen > self._abandoned_after

    def _wait_for_turn(self) -> None:
        """Return with a slot, or asked to stop. A run that is held has no slot meanwhile."""
        while not self._stopping:
            if self._held():
                self._queue.leave(self.id)
                self._nudged.wait(timeout=0.5)
                self._nudged.clear()
                if time.monotonic() - self._seen > self._expired_after:
                    self._stopping = True
            else:
                self._queue.join(self.id)
                if self._queue.wait(self.id, give_up=lambda: self._stopping or self._held()):
                    return

    def _nudge(self) -> None:
        self.mark_seen()
        self._nudged.set()
        self._queue.wake()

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
_LONGEST_NAP = 0.2
# An evaluation counts as hung after both of these. More spares slow functions, less frees places sooner.
_HUNG_SECONDS = 30.0
_HUNG_TIMES_THE_LONGEST = 10
_WATCH_SECONDS = 1.0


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
        self.checkpoint_time: float | None = None
        """When it was saved, if it was reopened from a checkpoint, which another process may replace."""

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
        self._paused = self._stepping = self._stopping = self._checking = self._displaced = False
        # Not part of the budget, which an algorithm may take as leave to look further.
        self._most_seconds = limits.seconds_per_run or math.inf
        self._deadline = math.inf
        self._budget_deadline = math.inf
        self._evaluating_since = math.inf
        """When the run's thread last left this object; infinite while it is here, or not at work."""
        self._longest_evaluation = 0.0
        self._skipping_check = False
        self._iterations = 0
        self._seen = self._iteration_began = time.monotonic()
        self._nudged, self._ended = threading.Event(), threading.Event()
        self._ending = threading.Lock()

    def start(self, on_end: Callable[["LiveRun", Result | None], None]) -> None:
        self._on_end = on_end
        self._queue.join(self.id)
        threading.Thread(target=self._work, name="bilevel-run", daemon=True).start()
        threading.Thread(target=self._watch, name="bilevel-watchdog", daemon=True).start()

    @property
    def state(self) -> State:
        if self._ended.is_set():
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

    def cut_short(self, reason: StopReason) -> None:
        """End with the best answer so far, without waiting for the run's thread."""
        result = self._run.so_far(reason)
        self._end(result, "" if result else "The run ended before its first evaluation had returned.")
        self.skip_check()
        self.stop()

    def mark_seen(self) -> None:
        self._seen = time.monotonic()

    def wants_stop(self) -> bool:
        self._note_return()
        if (self._held() or self._displaced) and not self._stopping:
            began = time.monotonic()
            self._wait_for_turn()
            self.idle_seconds += time.monotonic() - began
        self._give_way()
        self._evaluating_since = time.monotonic()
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
            while (rest := self._iteration_began + least - time.monotonic()) > 1e-3:
                # In short naps, since a run that joins the queue does not nudge this one.
                if self._nudged.wait(min(rest, _LONGEST_NAP)) or self._queue.crowded:
                    self._nudged.clear()
                    break
            self.idle_seconds += time.monotonic() - now
        self._iteration_began = time.monotonic()

    def on_check(self) -> None:
        self._note_return()
        self._checking, self._budget_deadline = True, math.inf
        self._wait_in_front()
        self._deadline = self._clock() + self._most_seconds / 2

    def wants_check_skipped(self) -> bool:
        self._note_return()
        if self._displaced:
            self._wait_in_front()
        self._give_way()
        self._evaluating_since = time.monotonic()
        return self._skipping_check or self._clock() > self._deadline

    def _work(self) -> None:
        result, failure = None, "The run was stopped before it began."
        try:
            self._wait_for_turn()
            if not self._stopping:
                self._deadline = self._clock() + self._most_seconds
                self._budget_deadline = self._clock() + (self._run.box.budget.seconds or math.inf)
                result, failure = self._run.execute(self), ""
        except InputError as error:
            failure = str(error)
        except BaseException as error:  # an algorithm's sys.exit too; Ctrl-C never comes to this thread
            logging.getLogger(__name__).exception("A run failed")
            failure = f"The run failed with {type(error).__name__}: {error}"
        self._note_return()
        self._end(result, failure)

    def _end(self, result: Result | None, failure: str) -> None:
        """Only the first call counts: the thread of a run that was cut short may come back."""
        with self._ending:
            try:
                if not self._ended.is_set():
                    self._on_end(self, result)
            finally:
                if not self._ended.is_set():
                    self.result, self.failure = result, failure
                    self._ended.set()
                self._queue.leave(self.id)

    def _watch(self) -> None:
        """A hung run gives up its place. It is ended only if it stays hung after it should have ended."""
        overdue_since = math.inf
        while not self._ended.wait(_WATCH_SECONDS):
            now = time.monotonic()
            patience = max(_HUNG_SECONDS, _HUNG_TIMES_THE_LONGEST * self._longest_evaluation)
            overdue_since = min(overdue_since, now) if self._overdue() else math.inf
            if now - max(self._evaluating_since, overdue_since) > patience:
                self.cut_short(StopReason.HUNG)
            elif now - self._evaluating_since > patience:
                self._queue.leave(self.id)
                self._displaced = True

    def _overdue(self) -> bool:
        out_of_time = self._clock() > min(self._deadline, self._budget_deadline)
        return self._stopping or self._skipping_check or out_of_time

    def _note_return(self) -> None:
        self._longest_evaluation = max(self._longest_evaluation, time.monotonic() - self._evaluating_since)
        self._evaluating_since = math.inf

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
        self._displaced = False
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

    def _wait_in_front(self) -> None:
        """Return with a slot for the check, or asked to skip it."""
        began, self._displaced = time.monotonic(), False
        self._queue.join(self.id, in_front=True)
        self._queue.wait(self.id, give_up=lambda: self._skipping_check)
        self.idle_seconds += time.monotonic() - began

    def _nudge(self) -> None:
        self.mark_seen()
        self._nudged.set()
        self._queue.wake()

"""Watches the run of `bilevel solve`: shows how far it is, and stops it at Ctrl-C."""

import math
import time

from bilevel_core.cli.progress import ProgressLine
from bilevel_core.result import Progress
from bilevel_core.solving.driver import Run, Supervisor


class Watcher(Supervisor):
    """Ctrl-C ends the search, or the check, and keeps the answer. Another before that takes effect quits."""

    def __init__(self, run: Run, target: float | None, line: ProgressLine) -> None:
        self._box, self._optimum, self._target = run.box, run.problem.optimum, target
        self._line = line
        self._started = time.monotonic()
        self._interrupted = False
        self._best: Progress | None = None
        self._first_error = 0.0

    def interrupt(self, *_: object) -> None:
        if self._interrupted:
            raise KeyboardInterrupt
        self._interrupted = True

    def wants_stop(self) -> bool:
        if self._line.is_due():
            self._line.show(self._standing(), self._share())
        return self._interrupted

    def on_iteration(self, progress: Progress) -> None:
        self._best = progress
        self._first_error = self._first_error or self._error() or 0.0

    def on_check(self) -> None:
        self._interrupted = False

    def wants_check_skipped(self) -> bool:
        if self._line.is_due():
            self._line.show(f"{self._seconds():.0f} s, checking the answer; Ctrl-C skips this", None)
        return self._interrupted

    def _standing(self) -> str:
        spent = f"{self._box.upper_evaluations:,} + {self._box.lower_evaluations:,} evaluations"
        if self._best is None:
            return f"{self._seconds():.0f} s, {spent}"
        best = f"F = {self._best.F:.6g}" if self._best.feasible else "infeasible"
        return f"{self._seconds():.0f} s, {spent}, {best}"

    def _share(self) -> float | None:
        """How near the run is to its nearest stated end: a cap, or in powers of ten the target."""
        box, budget = self._box, self._box.budget
        spent = box.upper_evaluations, box.lower_evaluations, self._seconds()
        caps = budget.upper, budget.lower, budget.seconds
        shares = [used / cap for used, cap in zip(spent, caps, strict=True) if cap]
        if self._target is not None:
            error, first = self._error(), self._first_error
            closer = error is not None and first > max(error, self._target)
            shares.append(math.log(first / error, first / self._target) if closer and error else 0.0)
        return min(max(shares), 1.0) if shares else None

    def _error(self) -> float | None:
        """The best answer's distance from the known optimum, if it is feasible."""
        if self._optimum is None or self._best is None or not self._best.feasible:
            return None
        return abs(self._best.F - self._optimum.F)

    def _seconds(self) -> float:
        return time.monotonic() - self._started

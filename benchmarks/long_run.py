"""What the charts of a live update cost after ten seconds of a run and after ten minutes, and its memory."""

import argparse
import copy
import statistics
import time
import tracemalloc

import bilevel_core as bl
from bilevel_core.events.trace import Trace
from bilevel_core.plots.overview import overview
from bilevel_core.result import Progress
from bilevel_core.solving.driver import Run, Supervisor

_EARLY_SECONDS = 10
_NEVER = 10**9


class Watcher(Supervisor):
    """Keeps the trace as it was early on, and stops the run late. Both times are CPU time."""

    def __init__(self, trace: Trace, seconds: float) -> None:
        self.early: Trace | None = None
        self.most_bytes = 0
        self._trace, self._seconds, self._started = trace, seconds, time.thread_time()

    def wants_stop(self) -> bool:
        return time.thread_time() - self._started > self._seconds

    def on_iteration(self, progress: Progress) -> None:
        self.most_bytes = max(self.most_bytes, self._trace.size)
        if self.early is None and time.thread_time() - self._started > _EARLY_SECONDS:
            self.early = copy.copy(self._trace)


def update_seconds(trace: Trace) -> float:
    started = time.process_time()
    for chart in overview(trace):
        chart.figure.to_json(validate=False)
    return time.process_time() - started


def allocated_bytes(trace: Trace) -> int:
    """What a copy really allocates, as a check on the trace's own estimate."""
    tracemalloc.start()
    duplicate = copy.deepcopy(trace)
    allocated, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del duplicate
    return allocated


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    minutes = parser.parse_args().minutes
    problem = bl.get_problem("smd10", n_upper=30, n_lower=30)
    run = Run(
        problem, "drc-cma-es", seed=1, options={"upper_limit": _NEVER, "upper_window": _NEVER}, check=False
    )
    watcher = Watcher(run.trace, 60 * minutes)
    result = run.execute(watcher)
    if watcher.early is None or result.stop_reason != "stopped":
        raise SystemExit(f"The run was too short: {result.stop_reason} after {result.seconds:.0f} s.")
    times = [(update_seconds(watcher.early), update_seconds(run.trace)) for _ in range(100)]
    early, late = map(statistics.median, zip(*times, strict=True))
    print(f"{result.upper_evaluations + result.lower_evaluations:,} evaluations in {minutes:g} minutes")
    print(f"All its charts: {1000 * early:.0f} ms after ten seconds, {late / early:.2f}× that at the end")
    print(f"The trace's estimate of itself: at most {watcher.most_bytes / 1e6:.1f} MB")
    estimated, allocated = run.trace.size / 1e6, allocated_bytes(run.trace) / 1e6
    print(f"At the end: {estimated:.1f} MB by estimate, {allocated:.1f} MB allocated")


if __name__ == "__main__":
    main()

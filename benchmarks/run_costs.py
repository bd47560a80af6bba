"""Where each algorithm's time goes, and how soon it would notice a stop at the largest shared size."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import bilevel_core as bl
from bilevel_core.solving.driver import Run, Supervisor


class Stopwatch:
    """The CPU time of this thread inside the functions that it wraps."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def wrap(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            started = time.thread_time()
            try:
                return function(*arguments)
            finally:
                self.seconds += time.thread_time() - started

        return timed


class Listener(Supervisor):
    """Stops a run after some CPU time, and notes the longest that it went without asking."""

    def __init__(self, seconds: float) -> None:
        self.started = self._asked = time.thread_time()
        self.longest_silence = 0.0
        self._seconds = seconds

    def wants_stop(self) -> bool:
        now = time.thread_time()
        self.longest_silence, self._asked = max(self.longest_silence, now - self._asked), now
        return now - self.started > self._seconds


def measure(algorithm: str, size: int, seconds: float) -> tuple[float, float, float]:
    """The share of time outside the problem, the share spent recording, and the longest silence."""
    smd1, inside, recording = bl.get_problem("smd1", n_upper=size, n_lower=size), Stopwatch(), Stopwatch()
    upper, lower = (
        bl.Level(inside.wrap(level.objective), level.bounds) for level in (smd1.upper, smd1.lower)
    )
    run = Run(bl.Problem(upper, lower, vectorized=True), algorithm, seed=1, check=False)
    run.trace.add = recording.wrap(run.trace.add)  # type: ignore[method-assign]
    listener = Listener(seconds)
    run.execute(listener)
    total = time.thread_time() - listener.started
    return 1 - inside.seconds / total, recording.seconds / total, listener.longest_silence


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "algorithms", nargs="*", default=[name for name in bl.algorithm_names() if name != "exact"]
    )
    parser.add_argument("--seconds", type=float, default=3.0, help="of CPU, per algorithm and size")
    arguments = parser.parse_args()
    bl.solve(bl.get_problem("tp1"), "bobp", seed=1, budget=bl.Budget(upper=12), check=False)  # imports GPyOpt
    print("| Algorithm | Outside the problem | Recording | Wait for Stop at 100+100 |\n|---|---|---|---|")
    for algorithm in arguments.algorithms:
        outside, recording, _ = measure(algorithm, 10, arguments.seconds)
        silence = measure(algorithm, 100, arguments.seconds)[2]
        print(f"| `{algorithm}` | {outside:.0%} | {recording:.1%} | {1000 * silence:.0f} ms |", flush=True)


if __name__ == "__main__":
    main()

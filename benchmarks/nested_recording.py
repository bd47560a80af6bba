"""What recording the nested loop costs, on functions so cheap that it shows most.

python -m benchmarks.nested_recording
"""

import time
from collections.abc import Callable
from typing import Any

import bilevel_core as bl
from bilevel_core.algorithms.cma_family.recording import Recording
from bilevel_core.events.nested import NestedLoop
from bilevel_core.events.trace import size_of
from bilevel_core.solving.nested_loop import NestedLoopRecorder

_TIMED = {
    NestedLoopRecorder: ("see_batch", "close_generation"),
    Recording: ("__init__", "before_ask", "after_tell", "event"),
}


def timed(method: Callable[..., Any], seconds: list[float]) -> Callable[..., Any]:
    def wrapper(*arguments: Any) -> Any:
        started = time.thread_time()
        returned = method(*arguments)
        seconds.append(time.thread_time() - started)
        return returned

    return wrapper


def main() -> None:
    recording: list[float] = []
    for owner, names in _TIMED.items():
        for name in names:
            setattr(owner, name, timed(getattr(owner, name), recording))
    for algorithm in ("bl-cma-es", "drc-cma-es", "bide", "nblea", "bleaq2"):
        recording.clear()
        started = time.thread_time()
        result = bl.solve(bl.get_problem("smd1"), algorithm, seed=1, check=False)
        seconds, size = time.thread_time() - started, size_of(result._trace.records(NestedLoop))
        print(f"{algorithm}: {sum(recording) / seconds:.1%} of {seconds:.2f} s, {size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()

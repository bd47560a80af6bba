"""A whole solve of functions that sleep, check included, with and without workers."""

import argparse
import math
import time
from typing import Any

import bilevel_core as bl
from bilevel_core.arrays import Array
from tests.support.noisy import coupled


def slowed(level: bl.Level, seconds: float) -> bl.Level:
    def objective(x: Array, y: Array) -> object:
        time.sleep(seconds)
        return level.objective(x, y)

    return bl.Level(objective, level.bounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problem", default="coupled", help="or a scalable built-in problem")
    parser.add_argument("--size", type=int, default=10)
    parser.add_argument("--workers", type=int, default=8)
    parser.add_argument("--sleep", type=float, default=0.01)
    parser.add_argument("--rounds-only", action="store_true", help="count rounds of calls, and time nothing")
    given = parser.parse_args()
    size, rounds = given.size, [0]
    if given.problem == "coupled":
        quick = coupled(size)[0]
    else:
        quick = bl.get_problem(given.problem, n_upper=size, n_lower=size)

    def counting(function: Any, points: Any) -> Any:
        rounds[0] += math.ceil(len(points) / given.workers)
        return map(function, points)

    plain = bl.Problem(slowed(quick.upper, 0), slowed(quick.lower, 0))
    bl.solve(plain, seed=1, workers=counting, check=False)
    of_search, rounds[0] = rounds[0], 0
    result = bl.solve(plain, seed=1, workers=counting)
    assert result.check
    for part, cost, count in ("search", result, of_search), ("check", result.check, rounds[0] - of_search):
        calls = cost.upper_evaluations + cost.lower_evaluations
        print(
            f"The {part}: {calls:,} calls in {count:,} rounds, so at best {calls / count:.1f} times as fast"
        )
    if given.rounds_only:
        return
    problem, seconds = bl.Problem(slowed(quick.upper, given.sleep), slowed(quick.lower, given.sleep)), []
    for workers in given.workers, 1:
        started = time.monotonic()
        timed = bl.solve(problem, seed=1, workers=workers)
        seconds.append(time.monotonic() - started)
        is_same = (timed.F, timed.lower_evaluations, str(timed.check)) == (
            result.F,
            result.lower_evaluations,
            str(result.check),
        )
        print(
            f"workers={workers}: {seconds[-1]:.0f} s, {'the same' if is_same else 'ANOTHER'} result",
            flush=True,
        )
    print(f"{seconds[1] / seconds[0]:.1f} times as fast")


if __name__ == "__main__":
    main()

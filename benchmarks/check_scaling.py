"""The check's memory and processor time on edge pricing, which splits by user."""

import argparse
import time
import tracemalloc

import numpy as np

import bilevel_core as bl
from tests.support.markets import unlike_users


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, nargs="+", default=[50, 500])
    counts = parser.parse_args().users
    bl.check(bl.get_problem("smd1"), [0, 0], [0, 0, 1])  # loads the libraries
    for users in counts:
        problem = bl.get_problem("mec", **unlike_users(users, 1, 0))
        best = problem.optimum
        assert best and best.x is not None and best.y is not None
        for name, excess in ("exact", 0.0), ("buying 5% too much", 0.05):
            y = np.minimum(best.y * np.repeat([1, 1 + excess], users), problem.lower.bounds[:, 1])
            tracemalloc.start()
            started = time.process_time()
            check = bl.check(problem, best.x, y)
            seconds, peak = time.process_time() - started, tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{users} users, {name}: {check.verdict}, {seconds:.1f} s, {peak / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    main()

"""GO-BL-CMA-ES on SMD1: the time at (100,100) as a multiple of that at (10,10), and the peak memory."""

import resource
import sys
from statistics import median
from time import process_time

import bilevel_core as bl


def seconds_after_probing(size: int, seed: int) -> float:
    problem = bl.get_problem("smd1", n_upper=size, n_lower=size)
    start = process_time()
    bl.find_groups(problem, seed)
    probing = process_time() - start
    start = process_time()
    result = bl.solve(problem, "go-bl-cma-es", seed=seed, check=False)
    seconds = process_time() - start - probing
    print(
        f"({size},{size}) seed {seed}: {seconds:.2f} s, and {probing:.2f} s of probes; "
        f"F = {result.F:.1e} after {result.upper_evaluations:,} + {result.lower_evaluations:,} evaluations"
    )
    return seconds


def main() -> None:
    bl.solve(bl.get_problem("smd1"), "go-bl-cma-es", seed=0, check=False)  # imports are not timed
    small = median(seconds_after_probing(10, seed) for seed in (1, 2, 3))
    print(f"Ratio of CPU times: {seconds_after_probing(100, 1) / small:.1f}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Peak memory of the process: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()

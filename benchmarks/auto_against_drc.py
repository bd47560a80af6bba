"""Processor time of `auto` beside `drc-cma-es` on SMD1–8, with neither told the optimum."""

import argparse
import statistics
import time

import bilevel_core as bl

ALGORITHMS = "auto", "drc-cma-es"
SIZES = {"2+3": (2, 3), "10+10": (10, 10), "30+30": (30, 30)}


def seconds(problem: bl.Problem, algorithm: str, seed: int) -> float:
    started = time.process_time()
    bl.solve(problem, algorithm, seed=seed, check=False)
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    for algorithm in ALGORITHMS:  # so that imports are not timed
        bl.solve(bl.get_problem("smd1"), algorithm, seed=0, budget=bl.Budget(upper=50), check=False)
    print("Median time of drc-cma-es over that of auto.\n")
    print("| Size | " + " | ".join(f"SMD{number}" for number in range(1, 9)) + " |\n" + "|---" * 9 + "|")
    for size in arguments.sizes:
        ratios = []
        for number in range(1, 9):
            problem = bl.get_problem(f"smd{number}", n_upper=SIZES[size][0], n_lower=SIZES[size][1])
            ours, theirs = (
                statistics.median(seconds(problem, algorithm, seed) for seed in range(1, arguments.seeds + 1))
                for algorithm in ALGORITHMS
            )
            ratios.append(f"{theirs / ours:.1f}")
        print(f"| {size} | {' | '.join(ratios)} |", flush=True)


if __name__ == "__main__":
    main()

"""How often the check passes right replies and fails wrong ones, under noise and under a cap."""

import argparse
import statistics

import numpy as np

import bilevel_core as bl
from tests.support.noisy import coupled, missing_by

NOISES = [
    ("gaussian", 2, 1e-3),
    ("gaussian", 5, 1e-4),
    ("constraint", 2, 1e-3),
    ("rough", 2, 1e-3),
    ("rounded", 2, 1e-3),
]
GAPS = 0, 1, 3, 10, 30  # in units of the noise's level


def row(size: int, kind: str, level: float, gaps: list[float], seeds: int, cap: int | None) -> str:
    cells, costs = [], []
    for gap in gaps:
        passed = 0
        for seed in range(seeds):
            problem, x, best = coupled(size, kind, level, seed)
            y = missing_by(gap, best, np.random.default_rng(seed))
            check = bl.check(problem, x, y, seed=seed, budget=bl.Budget(check=cap))
            passed += check.verdict == "passed"
            costs.append(check.upper_evaluations + check.lower_evaluations)
        cells.append(f"{gap:g}: {passed}")
    return f"{', '.join(cells)}; evaluations: median {statistics.median(costs):,.0f}, most {max(costs):,}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=11)
    seeds = parser.parse_args().seeds
    print(f"Passes in {seeds} seeds, by what the follower could gain")
    for kind, size, level in NOISES:
        gaps = [gap * level for gap in GAPS]
        print(f"{kind} {level:g} at {size}+{size}: {row(size, kind, level, gaps, seeds, None)}", flush=True)
    for size, kind, level in (2, "none", 0), (10, "none", 0), (2, "gaussian", 1e-3):
        for cap in 20, 50, 200, 2000:
            found = row(size, kind, level, [0, 1e-4, 1e-2, 1e-1], seeds, cap)
            print(f"cap {cap}, {kind} {level:g} at {size}+{size}: {found}", flush=True)


if __name__ == "__main__":
    main()

"""Evaluations per second on SMD1 (10,10): our core against the same nested loop on the `cma` package."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import cma
import numpy as np

import bilevel_core as bl
from bilevel_core.arrays import Vector
from bilevel_core.problems import get_problem
from bilevel_core.search.blas import one_blas_thread

PROBLEM = get_problem("smd1", n_upper=10, n_lower=10)
SPLIT = PROBLEM.n_upper
REPEATS = 5


def _strategy(mean: Vector, sigma: float, rng: np.random.Generator, **options: Any) -> Any:
    quiet = {"seed": math.nan, "randn": lambda *shape: rng.standard_normal(shape), "verbose": -9}
    return cma.CMAEvolutionStrategy(mean, sigma, {**quiet, **options})


def cma_package_loop(seed: int, generations: int = 6) -> int:
    """BL-CMA-ES's loop, with vectorised calls and clipping in place of the package's slower bounds."""
    rng, evaluations = np.random.default_rng(seed), 0
    low, high = np.vstack([PROBLEM.upper.bounds, PROBLEM.lower.bounds]).T
    joint = _strategy(rng.uniform(low, high), 0.3 * float(np.median(high - low)), rng)

    def reply(x: Vector) -> Vector:
        nonlocal evaluations
        search = _strategy(joint.mean[SPLIT:], 1.0, rng, CMA_stds=joint.stds[SPLIT:])
        best, history = (math.inf, joint.mean[SPLIT:]), []
        for _ in range(50):
            asked = search.ask()
            y = np.clip(asked, low[SPLIT:], high[SPLIT:])
            f = PROBLEM.lower.objective(np.tile(x, (len(y), 1)), y)
            search.tell(asked, f.tolist())
            evaluations += len(y)
            best = min(best, (f.min(), y[f.argmin()]), key=lambda found: found[0])
            history.append(best[0])
            if len(history) > 5 and history[-5] - best[0] < max(1e-5, 1e-4 * (history[0] + best[0])):
                break
        return np.asarray(best[1])

    for _ in range(generations):
        x = np.clip(joint.ask(), low, high)[:, :SPLIT]
        y = np.array([reply(row) for row in x])
        F = PROBLEM.upper.objective(x, y)
        reply(x[F.argmin()])  # the elite's refinement
        joint.tell(list(np.hstack([x, y])), F.tolist())
        evaluations += len(x)
    return evaluations


def ours(algorithm: str) -> Callable[[int], int]:
    def run(seed: int) -> int:
        result = bl.solve(PROBLEM, algorithm, seed=seed, target=1e-6, check=False)
        return result.upper_evaluations + result.lower_evaluations

    return run


def main() -> None:
    loops = {"cma package": cma_package_loop, **{name: ours(name) for name in ("bl-cma-es", "drc-cma-es")}}
    rates: dict[str, list[float]] = {name: [] for name in loops}
    with one_blas_thread():
        for seed in range(REPEATS):
            for name, loop in loops.items():
                started = time.process_time()
                rates[name].append(loop(seed) / (time.process_time() - started))
    baseline = statistics.median(rates["cma package"])
    for name, measured in rates.items():
        rate = statistics.median(measured)
        print(f"{name:12} {rate:9,.0f} evaluations per CPU second  {rate / baseline:5.1f}×")


if __name__ == "__main__":
    main()

"""TCEA's follower solves against "solve all" on PMM1–6, and its stacked BFGS against one SLSQP per start."""

import argparse
import time
from functools import partial

import numpy as np

import bilevel_core as bl
from bilevel_core.algorithms.tcea.follower import POLISH_ITERATIONS
from bilevel_core.arrays import Vector
from bilevel_core.evaluator import Evaluator
from bilevel_core.events.clusters import SolveTally
from bilevel_core.follower.local_replies import polished
from bilevel_core.search.base import uniform_points
from bilevel_core.search.sqp import sqp
from bilevel_core.solving.driver import Run

PROBLEMS = [f"pmm{number}" for number in range(1, 7)]


def mean_costs(name: str, seeds: int, target: float | None, solve_all: bool) -> Vector:
    """Follower solves, follower evaluations and CPU seconds."""
    costs = []
    for seed in range(1, seeds + 1):
        problem = bl.get_problem(name, n_upper=2, n_lower=3)
        run = Run(problem, "tcea", seed=seed, target=target, options={"solve_all": solve_all}, check=False)
        began = time.process_time()
        result = run.execute()
        solves = run.trace.records(SolveTally)[-1].event.solves
        costs.append((solves, result.lower_evaluations, time.process_time() - began))
    means: Vector = np.mean(costs, axis=0)
    return means


def stacking_gain(starts: int = 20) -> float:
    """How many times more CPU time SLSQP needs than the stacked BFGS, from the same random starts."""
    rng, stacked, singly = np.random.default_rng(1), 0.0, 0.0
    for name in PROBLEMS:
        box = Evaluator(bl.get_problem(name, n_upper=2, n_lower=3))
        x, y = uniform_points(box.upper_bounds, starts, rng), uniform_points(box.lower_bounds, starts, rng)
        began = time.process_time()
        polished(box, x, y, POLISH_ITERATIONS)
        halfway = time.process_time()
        for choice, start in zip(x, y, strict=True):
            sqp(partial(box.lower, choice), start, box.lower_bounds, max_iterations=POLISH_ITERATIONS)
        stacked, singly = stacked + halfway - began, singly + time.process_time() - halfway
    return singly / stacked


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=11)
    parser.add_argument(
        "--target", type=float, help="stop this close to the optimum, as the paper's Table 8 does"
    )
    arguments = parser.parse_args()
    print("| Problem | Solves | Solve all | Share of solves | of follower evaluations | of CPU time |")
    print("|---|---|---|---|---|---|")
    for name in PROBLEMS:
        some, every = (
            mean_costs(name, arguments.seeds, arguments.target, switch) for switch in (False, True)
        )
        shares = " | ".join(f"{share:.2f}" for share in some / every)
        print(f"| {name.upper()} | {some[0]:.0f} | {every[0]:,.0f} | {shares} |", flush=True)
    print(f"\nSLSQP on each of 20 starts takes {stacking_gain():.1f} times the CPU time of the stacked BFGS.")


if __name__ == "__main__":
    main()

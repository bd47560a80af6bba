"""The landscape's follower solver against SciPy's SLSQP, run at one leader choice after another.

Both solve the same followers. A miss is an x at which the other solver's f is lower by more than the
follower check's tolerance, or at which only the other finds a feasible reply.
"""

import time
from functools import partial

import numpy as np

from bilevel_core.arrays import Matrix, Rng, Vector
from bilevel_core.evaluator import Evaluator
from bilevel_core.landscape import solve_follower
from bilevel_core.landscape.playback import tolerated_gaps
from bilevel_core.landscape.probe import Probe
from bilevel_core.problem import Problem
from bilevel_core.problems import get_problem
from bilevel_core.search.base import uniform_points
from bilevel_core.search.blas import one_blas_thread
from bilevel_core.search.sqp import sqp

PROBLEMS = ("gold-mining", "tp3", "tp4", "tp7", "smd1", "smd3", "smd10")
CHOICES = 100
STARTS = 4


def one_at_a_time(problem: Problem, x: Matrix, rng: Rng) -> Vector:
    """The least f, as a minimisation, from a few random starts at each x."""
    box, least = Evaluator(problem), np.full(len(x), np.inf)
    for row, choice in enumerate(x):
        for start in uniform_points(box.lower_bounds, STARTS, rng):
            found = sqp(partial(box.lower, choice), start, box.lower_bounds)
            if found.violation == 0:
                least[row] = min(least[row], found.objective)
    return least


def main() -> None:
    print("| Problem | Speed-up | Misses, stacked | Misses, SLSQP |\n|---|---|---|---|")
    for name in PROBLEMS:
        problem, rng = get_problem(name), np.random.default_rng(1)
        x = uniform_points(problem.upper.bounds, CHOICES, rng)
        with one_blas_thread():
            started = time.process_time()
            replies = solve_follower(problem, x)
            halfway = time.process_time()
            theirs = one_at_a_time(problem, x, rng)
            ratio = (time.process_time() - halfway) / (halfway - started)
        ours = np.where(replies.solvable, -replies.f if problem.lower.maximize else replies.f, np.inf)
        tolerance = tolerated_gaps(Probe(problem), replies)
        misses, their_misses = (ours > theirs + tolerance).sum(), (theirs > ours + tolerance).sum()
        print(f"| {name} | {ratio:.1f} | {misses} | {their_misses} |")


if __name__ == "__main__":
    main()

"""`exact` against enumeration, on random problems in random units. The tests use the seeds below 100."""

import argparse
import math
from collections import Counter

import numpy as np

import bilevel_core as bl
from bilevel_core.problems.files import problem_from_document
from tests.support import random_bilevel


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--count", type=int, default=200)
    arguments = parser.parse_args()
    for kind in ("integer", "linear", "mixed", "polynomial"):
        tally = Counter[str]()
        for seed in range(arguments.first, arguments.first + arguments.count):
            document, F, unit = getattr(random_bilevel, kind)(np.random.default_rng(seed))
            problem = problem_from_document(document)
            result = bl.solve(problem, "exact", seed=seed, check=False, options={"work": 10_000})
            bound, size = (
                math.inf if result.optimality == "infeasible" else result.bound,
                max(unit, abs(result.F)),
            )
            faults = {
                "FALSE BOUND": result.optimality == "unbounded" or (bound or -math.inf) > F + 1e-9 * size,
                "worse than enumeration": F + 1e-4 * size < result.F,
                "better than the optimum": kind in ("integer", "linear")
                and result.optimality == "proved"
                and F - 1e-7 * size > result.F,
            }
            found = [fault for fault, holds in faults.items() if holds]
            tally.update([result.optimality.value, *found])
            if found or result.optimality not in ("proved", "infeasible"):
                print(f"  {kind} {seed}: {result.optimality}", *found, flush=True)
        print(kind, dict(tally), flush=True)


if __name__ == "__main__":
    main()

"""Evaluations per follower solve of published BOBP, at an x with a feasible reply and at one without."""

import numpy as np

from bilevel_core import get_problem
from bilevel_core.events import Population
from bilevel_core.solving.driver import Run

SEEDS = range(1, 4)


def main() -> None:
    for name in ("tp4", "tp6"):
        costs: dict[bool, list[int]] = {True: [], False: []}
        for seed in SEEDS:
            run = Run(get_problem(name), "bobp", seed=seed, options={"as_published": True}, check=False)
            run.execute()
            spent = 0
            for record in run.trace.records(Population):
                replied = bool(record.event.violation[0] == 0)  # the leader has no constraints here
                costs[replied].append(record.evaluations - spent - 1)  # less one of F
                spent = record.evaluations
        for replied, each in costs.items():
            where = "with a reply" if replied else "without one"
            print(f"{name}, {where}: {len(each)} solves of {np.mean(each):.0f} evaluations")


if __name__ == "__main__":
    main()

"""`auto` on BOLIB's problems as plain functions: in their own boxes, with bounds of 1e6, and with none."""

import argparse
import json
import math
import statistics
from collections.abc import Iterator

import numpy as np

import bilevel_core as bl
from benchmarks.auto_sets import DATA, attempt, fixed
from bilevel_core.arrays import Matrix
from bilevel_core.paths import ASSETS
from bilevel_core.problems.files import problem_from_document, read_document

RESTS_ON_ITS_BOX = {"NieWangYe2017Ex61"}  # F is unbounded without the bounds of x1
CASES = {
    "bard-wide": 17,
    "exp-leader-wide": -22.540397,
    "exp-leader": -22.540397,
    "fixed-charge": 1,
    "free-linear": -8,
}


def as_functions(problem: bl.Problem, F: float, x_box: Matrix, y_box: Matrix) -> bl.Problem:
    """With other boxes, and without the formulas."""

    def plain(level: bl.Level, box: Matrix) -> bl.Level:
        f, g, h = (
            function and (lambda x, y, function=function: function(x, y))
            for function in (level.objective, level.inequalities, level.equalities)
        )
        assert f is not None
        return bl.Level(f, box, inequalities=g, equalities=h, maximize=level.maximize)

    return bl.Problem(
        plain(problem.upper, x_box), plain(problem.lower, y_box), optimum={"F": F}, vectorized=True
    )


def widened(bounds: Matrix, optimum: list[float], far: float | None) -> Matrix:
    """A bound stays if it is zero or the optimum lies on it."""
    stays = (bounds == 0) | (bounds == np.array(optimum)[:, None])
    return bounds if far is None else np.where(stays, bounds, [-far, far])


def rows() -> Iterator[tuple[str, list[bl.Problem]]]:
    for entry in json.loads((DATA / "bolib.json").read_text(encoding="utf-8"))["problems"]:
        if entry["name"] not in RESTS_ON_ITS_BOX:
            problem = problem_from_document({"upper": entry["upper"], "lower": entry["lower"]})
            boxes = [
                (
                    widened(problem.upper.bounds, entry["x"], far),
                    widened(problem.lower.bounds, entry["y"], far),
                )
                for far in (None, 1e6, math.inf)
            ]
            yield entry["name"], [as_functions(problem, entry["F"], *box) for box in boxes]
    for name, F in CASES.items():
        problem = bl.load_problem(DATA / "cases" / f"{name}.toml")
        yield name, [as_functions(problem, F, problem.upper.bounds, problem.lower.bounds)]
    tax = problem_from_document(read_document(ASSETS / "examples" / "tax.toml"))
    boxes = [(tax.upper.bounds, np.array([[0, far]])) for far in (10, 1e6, math.inf)]
    yield "tax", [as_functions(tax, 15.125, *box) for box in boxes]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=11)
    arguments = parser.parse_args()
    print("| Problem | As stated | Bounds of 1e6 | Open |\n|---|---|---|---|")
    for name, problems in rows():
        if name in arguments.names or not arguments.names:
            cells = []
            for problem in problems:
                case = fixed(name, problem, 1e-3)
                successes, _, counts = zip(
                    *(attempt(case, s + 1) for s in range(arguments.seeds)), strict=True
                )
                cells.append(f"{sum(successes)}; {statistics.median(counts):,.0f}")
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

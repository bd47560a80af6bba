"""`exact` on problems with a known optimum: is it right, is it proved, and how long does it take?

    python -m benchmarks.exact applied bolib cases gallery built-in
    python -m benchmarks.exact --linear           # against a hand-written KKT model, and auto as a black box
    python -m benchmarks.exact --mibs FOLDER      # instances in MPS and aux, listed in its index.json

Seconds are processor time, with that of the solver's process and without the check's.
"""

import argparse
import json
import statistics
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from scipy import optimize

import bilevel_core as bl
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.formulas.scalars import has_formulas
from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import EXAMPLES, example
from bilevel_core.solving.driver import Run, Supervisor

DATA = Path(__file__).parents[1] / "tests" / "data"
BIG_M = 1e4
Case = tuple[str, bl.Problem, float | None]


def processor_seconds() -> float:
    own = psutil.Process()
    seconds = float(sum(own.cpu_times()[:4]))
    for child in own.children():
        with suppress(psutil.Error):
            seconds += sum(child.cpu_times()[:2])
    return seconds


class Clock(Supervisor):
    def __init__(self) -> None:
        self.seconds = -processor_seconds()

    def on_check(self) -> None:
        self.seconds += processor_seconds()


def cases(name: str) -> Iterator[Case]:
    if name in ("applied", "bolib"):
        for entry in json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))["problems"]:
            yield (
                entry["name"],
                problem_from_document({key: entry[key] for key in ("upper", "lower")}),
                entry["F"],
            )
    elif name == "cases":
        for file, F in json.loads((DATA / "cases" / "optima.json").read_text(encoding="utf-8")).items():
            yield file, bl.load_problem(DATA / "cases" / file), F
    elif name in ("gallery", "built-in"):
        problems = {key: problem_from_document(example(key)) for key in EXAMPLES}
        problems = problems if name == "gallery" else {key: bl.get_problem(key) for key in bl.problem_names()}
        yield from (
            (key, p, p.optimum.F if p.optimum else None) for key, p in problems.items() if has_formulas(p)
        )
    else:
        for entry in json.loads((Path(name) / "index.json").read_text(encoding="utf-8"))["instances"]:
            yield entry["name"], bl.load_problem(Path(name) / entry["mps"]), entry["F"]


def report(name: str, work: int) -> None:
    right, proved, times = 0, 0, []
    for label, problem, F in cases(name):
        clock = Clock()
        result = Run(problem, "exact", seed=1, options={"work": work}).execute(clock)
        if F is None:
            is_right = result.optimality == "infeasible"
        else:
            passed = result.check is not None and result.check.verdict == "passed"
            is_right = passed and abs(result.F - F) <= 1e-4 * max(1, abs(F))
        right, proved = right + is_right, proved + (result.optimality in ("proved", "infeasible"))
        times.append(clock.seconds)
        outcome = f"{'right' if is_right else 'WRONG'} {result.optimality:10} F = {result.F:<12.8g}"
        print(f"  {label:26} {outcome} bound {result.bound} {clock.seconds:6.2f} s", flush=True)
    print(f"{name}: {right} right and {proved} proved of {len(times)};", end=" ")
    print(f"median {statistics.median(times):.2f} s, longest {max(times):.1f} s", flush=True)


def quadratic(level: bl.Level, size: int, n_upper: int) -> tuple[Vector, Matrix]:
    """The slope at zero and the Hessian of a minimised quadratic objective."""

    def value(points: Matrix) -> Vector:
        values: Vector = level.objective(points[:, :n_upper], points[:, n_upper:])
        return -values if level.maximize else values

    unit, zero = np.eye(size), value(np.zeros((1, size)))
    single = value(unit) - zero
    hessian = (
        value((unit[:, None] + unit).reshape(-1, size)).reshape(size, size) - zero - single - single[:, None]
    )
    hessian[np.abs(hessian) < 1e-9 * np.abs(single).max()] = 0
    return single - hessian.diagonal() / 2, hessian


def affine(function: object, size: int, n_upper: int) -> tuple[Matrix, Vector]:
    """A and b of constraints A v ≤ b, or A v = b."""
    if not callable(function):
        return np.empty((0, size)), np.empty(0)
    points = np.vstack([np.zeros(size), np.eye(size)])
    values = function(points[:, :n_upper], points[:, n_upper:])
    return (values[1:] - values[0]).T, -values[0]


def hand_written(problem: bl.Problem) -> tuple[float, float] | None:
    """F and the seconds of the textbook model on HiGHS: KKT with a big M, and revenue by strong duality."""
    m, size = problem.n_upper, problem.n_upper + problem.n_lower
    (c, C), (d, D) = (quadratic(level, size, m) for level in (problem.upper, problem.lower))
    if C.any() and D[m:, m:].any():
        return None  # F stays quadratic
    (G, g), (A, b), (E, e) = (
        affine(each, size, m)
        for each in (problem.upper.inequalities, problem.lower.inequalities, problem.lower.equalities)
    )
    began = processor_seconds()
    box, own = np.vstack([problem.upper.bounds, problem.lower.bounds]), np.eye(size)[m:]
    A, b = np.vstack([A, own, -own]), np.r_[b, box[m:, 1], -box[m:, 0]]
    k, j, widest = len(b), len(e), b - np.minimum(A * box[:, 0], A * box[:, 1]).sum(axis=1)

    def rows(*blocks: Matrix | int) -> Matrix:
        height = next(len(block) for block in blocks if not isinstance(block, int))
        return np.hstack([np.zeros((height, each)) if isinstance(each, int) else each for each in blocks])

    constraints = [  # over (x, y), the multipliers of A and of E, and a binary for each row of A
        optimize.LinearConstraint(rows(np.vstack([G, A]), k + j + k), ub=np.r_[g, b]),
        optimize.LinearConstraint(rows(D[m:], A[:, m:].T, E[:, m:].T, k), -d[m:], -d[m:]),
        optimize.LinearConstraint(rows(size, np.eye(k), j, -BIG_M * np.eye(k)), ub=0),
        optimize.LinearConstraint(rows(-A, k + j, np.diag(widest)), ub=widest - b),
        *[optimize.LinearConstraint(rows(E, k + j + k), e, e)] * bool(j),
    ]
    share = C.ravel() @ D.ravel() / (D.ravel() @ D.ravel()) if C.any() else 0.0
    found = optimize.milp(
        np.r_[c - share * np.r_[np.zeros(m), d[m:]], -share * b, -share * e, np.zeros(k)],
        integrality=np.r_[np.zeros(size + k + j), np.ones(k)],
        bounds=optimize.Bounds(
            np.r_[box[:, 0], np.zeros(k), np.full(j, -np.inf), np.zeros(k)],
            np.r_[box[:, 1], np.full(k + j, np.inf), np.ones(k)],
        ),
        constraints=constraints,
    )
    seconds = processor_seconds() - began
    return float(problem.upper.objective(found.x[:m], found.x[m:size])) if found.success else np.nan, seconds


def compare_linear(repeats: int, with_auto: bool) -> None:
    medians: dict[str, list[float]] = {"exact": [], "HiGHS": [], "auto": []}
    for label, problem, F in cases("applied"):
        if (first := hand_written(problem)) is None:
            continue
        medians["HiGHS"].append(
            statistics.mean(each[1] for _ in range(repeats) if (each := hand_written(problem)))
        )
        for algorithm, count in (("exact", repeats), ("auto", int(with_auto))):
            options, began = {"use_formulas": False} if algorithm == "auto" else {}, processor_seconds()
            for seed in range(count):
                bl.solve(problem, algorithm, seed=seed, options=options, check=False)
            medians[algorithm].append((processor_seconds() - began) / max(count, 1))
        times = "  ".join(f"{name} {seconds[-1]:7.3f} s" for name, seconds in medians.items())
        print(
            f"  {label:26} {times}",
            "" if np.isclose(first[0], F or 0, rtol=1e-4) else "(HiGHS is wrong)",
            flush=True,
        )
    print(
        "Medians:",
        ", ".join(f"{name} {statistics.median(seconds):.3f} s" for name, seconds in medians.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sets", nargs="*", help="applied, bolib, cases, gallery or built-in")
    parser.add_argument("--mibs", metavar="FOLDER")
    parser.add_argument("--linear", action="store_true")
    parser.add_argument("--no-auto", action="store_true", help="leave auto out of --linear")
    parser.add_argument("--work", type=int, default=200_000)
    arguments = parser.parse_args()
    bl.solve(bl.get_problem("tp1"), "exact", seed=1)  # the imports and the worker's start are not timed
    for name in [*arguments.sets, *filter(None, [arguments.mibs])]:
        report(name, arguments.work)
    if arguments.linear:
        compare_linear(5, not arguments.no_auto)


if __name__ == "__main__":
    main()

"""`auto` as a black box, set by set. It is not told the optimum, and a success must pass the check."""

import argparse
import json
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import bilevel_core as bl
from benchmarks import simulated_problems as simulated
from benchmarks.disguises import disguised, rotated
from benchmarks.everyday_problems import EVERYDAY
from benchmarks.simulated_problems import Smooth
from benchmarks.unseen_problems import UNSEEN
from bilevel_core.problems.files import problem_from_document

DATA = Path(__file__).parents[1] / "tests" / "data"
HELD_OUT = 100  # random problems from this number on were not used to shape `auto`
# Xu et al. (2024), Table IV: both levels' evaluations on SMD1 to SMD12.
DRC_THOUSANDS: dict[tuple[int, int], list[float]] = {
    (2, 3): [14.6, 13.6, 15.2, 15.6, 15.6, 20.9, 14.8, 42.1, 14.3, 42.8, 45.2, 36.2],
    (10, 10): [99.5, 98.6, 102, 115, 137, 120, 126, 155, 143, 159, 142, 156],
    (30, 30): [329, 319, 340, 422, 438, 390, 353, 435, 431, 464, 397, 456],
}


@dataclass(frozen=True)
class Case:
    label: str
    problem_for_seed: Callable[[int], bl.Problem]
    tolerance: float = 1e-4
    drc_evaluations: float | None = None
    budget: bl.Budget | None = None
    truth: Smooth | None = None
    """If given, the error is that of the noiseless F, and absolute."""

    def error(self, problem: bl.Problem, result: bl.Result) -> float:
        assert problem.optimum is not None
        if self.truth:
            return self.truth.error(result.x, result.y)
        size = 1.0 if self.drc_evaluations else max(1.0, abs(problem.optimum.F))  # DRC's errors are absolute
        return abs(result.F - problem.optimum.F) / size


def smd(n_upper: int, n_lower: int, disguise: bool) -> Iterator[Case]:
    for number, thousands in enumerate(DRC_THOUSANDS[n_upper, n_lower], start=1):
        problem = bl.get_problem(f"smd{number}", n_upper=n_upper, n_lower=n_lower)
        case = fixed(f"SMD{number} {n_upper}+{n_lower}", problem, 1e-6)
        build = partial(disguised, problem) if disguise else case.problem_for_seed
        yield replace(case, problem_for_seed=build, drc_evaluations=1000 * thousands)


def built_in() -> Iterator[Case]:
    for name in bl.problem_names():
        if name in ("smd13", "smd14") or not name.startswith(("smd", "mec")):
            yield fixed(name, bl.get_problem(name), 1e-4 if name.startswith(("smd", "pmm")) else 1e-3)


def rotated_smd() -> Iterator[Case]:
    for number in (1, 2, 5):
        yield Case(
            f"SMD{number} rotated", partial(rotated, bl.get_problem(f"smd{number}", n_upper=5, n_lower=5))
        )


def listed(name: str, tolerance: float) -> Iterator[Case]:
    for entry in json.loads((DATA / f"{name}.json").read_text(encoding="utf-8"))["problems"]:
        document = {"upper": entry["upper"], "lower": entry["lower"], "optimum": {"F": entry["F"]}}
        yield fixed(entry["name"], problem_from_document(document), tolerance)


def bolib() -> Iterator[Case]:
    return listed("bolib", 1e-3)


def files() -> Iterator[Case]:
    for name, F in json.loads((DATA / "cases" / "optima.json").read_text(encoding="utf-8")).items():
        if not (problem := bl.load_problem(DATA / "cases" / name)).is_game:
            yield fixed(name, as_functions(problem, F), 1e-4)


def as_functions(problem: bl.Problem, F: float) -> bl.Problem:
    return bl.Problem(problem.upper, problem.lower, optimum={"F": F}, vectorized=True, ties=problem.ties)


def applied_disguised() -> Iterator[Case]:
    for case in listed("applied", 1e-4):
        problem = case.problem_for_seed(0)
        yield Case(case.label, partial(disguised, problem))


def smooth(
    size: int, noise: float = 0.0, solver: str | None = None, budget: bl.Budget | None = None
) -> Iterator[Case]:
    for number in range(HELD_OUT, HELD_OUT + 4):
        truth = simulated.smooth(size, number)
        yield Case(
            f"Smooth {number}", partial(truth.problem, noise, solver=solver), 1e-2, None, budget, truth
        )


def discrete() -> Iterator[Case]:
    for number in range(HELD_OUT, HELD_OUT + 2):
        problems = {
            "Whole 2+3": simulated.whole_numbers(2, 3, 4, number),
            "Whole 2+3, pessimist": simulated.whole_numbers(2, 3, 4, number, pessimistic=True),
            "Binary 5+9": simulated.whole_numbers(5, 9, 1, number),
            "Whole 3+5": simulated.whole_numbers(3, 5, 6, number),
            "Mixed leader": simulated.whole_leader(3, number),
            "Mixed follower": simulated.mixed_follower(number),
            "Indifferent, pessimist": simulated.indifferent_follower(number),
        }
        yield from (fixed(f"{label} {number}", problem, 1e-4) for label, problem in problems.items())


def invented(builders: dict[str, Callable[[], bl.Problem]]) -> Iterator[Case]:
    return (fixed(label, build(), 1e-4) for label, build in builders.items())


def fixed(label: str, problem: bl.Problem, tolerance: float) -> Case:
    return Case(label, lambda seed: problem, tolerance)


SETS: dict[str, Callable[[], Iterator[Case]]] = {
    **{f"smd-{n}+{m}": partial(smd, n, m, disguise=False) for n, m in DRC_THOUSANDS},
    **{f"disguised-{n}+{m}": partial(smd, n, m, disguise=True) for n, m in DRC_THOUSANDS},
    "built-in": built_in,
    "rotated": rotated_smd,
    "bolib": bolib,
    "applied": partial(listed, "applied", 1e-4),
    "applied-disguised": applied_disguised,
    "files": files,
    "noise-2+2": partial(smooth, 2, 1e-3),
    "noise-5+5": partial(smooth, 5, 1e-4),
    "budget-100+400": partial(smooth, 2, budget=bl.Budget(upper=100, lower=400)),
    "budget-250+250": partial(smooth, 2, budget=bl.Budget(upper=250, lower=250)),
    "budget-50+150": partial(smooth, 2, budget=bl.Budget(upper=50, lower=150)),
    "solver-formula": partial(smooth, 4, solver="formula"),
    "solver-bfgs": partial(smooth, 4, solver="bfgs"),
    "discrete": discrete,
    "unseen": partial(invented, UNSEEN),
    "everyday": partial(invented, EVERYDAY),
}


def attempt(case: Case, seed: int) -> tuple[bool, float, int]:
    """Whether the run succeeded, its error in F, and its evaluations, or its calls of the user's solver."""
    problem = case.problem_for_seed(seed)
    result = bl.solve(problem, "auto", seed=seed, options={"use_formulas": False}, budget=case.budget)
    assert result.check is not None
    error, has_stopped = case.error(problem, result), case.budget or result.stop_reason == "converged"
    success = bool(has_stopped) and error <= case.tolerance and result.check.verdict == "passed"
    return success, error, result.follower_solves or result.upper_evaluations + result.lower_evaluations


def report(name: str, seeds: int) -> None:
    print(f"\n{name}\n\n| Problem | Successes | Median error | Median evaluations | Failed seeds |")
    print("|---|---|---|---|---|")
    solved, savings, medians = [], [], []
    for case in SETS[name]():
        successes, errors, counts = zip(*(attempt(case, seed) for seed in range(1, seeds + 1)), strict=True)
        solved.append(11 * sum(successes) >= 9 * seeds)
        medians.append(statistics.median(counts))
        if case.drc_evaluations:
            savings.append(case.drc_evaluations / statistics.median(counts))
        failed = " ".join(str(seed) for seed, success in enumerate(successes, start=1) if not success)
        print(
            f"| {case.label} | {sum(successes)} of {seeds} | {statistics.median(errors):.0e} "
            f"| {statistics.median(counts):,.0f} | {failed} |",
            flush=True,
        )
    saving = f"; {statistics.geometric_mean(savings):.1f} times fewer evaluations than DRC" if savings else ""
    print(
        f"\nSolved {sum(solved)} of {len(solved)}, at a median of {statistics.median(medians):,.0f}{saving}.",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=list(SETS), default=list(SETS))
    parser.add_argument("--seeds", type=int, default=11)
    arguments = parser.parse_args()
    for name in arguments.sets:
        report(name, arguments.seeds)


if __name__ == "__main__":
    main()

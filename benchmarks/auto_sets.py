"""`auto` on the problems that an experiment file cannot name: disguised, rotated, BOLIB and invented ones."""

import argparse
import json
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import bilevel_core as bl
from benchmarks.disguises import disguised, rotated
from benchmarks.everyday_problems import EVERYDAY
from benchmarks.unseen_problems import UNSEEN
from bilevel_core.problems.files import problem_from_document

BOLIB = Path(__file__).parents[1] / "tests" / "data" / "bolib.json"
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


def disguised_smd(n_upper: int, n_lower: int) -> Iterator[Case]:
    for number, thousands in enumerate(DRC_THOUSANDS[n_upper, n_lower], start=1):
        problem = bl.get_problem(f"smd{number}", n_upper=n_upper, n_lower=n_lower)
        yield Case(f"SMD{number}", partial(disguised, problem), drc_evaluations=1000 * thousands)


def rotated_smd() -> Iterator[Case]:
    for number in (1, 2, 5):
        yield Case(f"SMD{number}", partial(rotated, bl.get_problem(f"smd{number}", n_upper=5, n_lower=5)))


def bolib() -> Iterator[Case]:
    for entry in json.loads(BOLIB.read_text(encoding="utf-8"))["problems"]:
        document = {"upper": entry["upper"], "lower": entry["lower"], "optimum": {"F": entry["F"]}}
        yield fixed(entry["name"], problem_from_document(document), 1e-3)


def invented(builders: dict[str, Callable[[], bl.Problem]]) -> Iterator[Case]:
    return (fixed(label, build(), 1e-4) for label, build in builders.items())


def fixed(label: str, problem: bl.Problem, tolerance: float) -> Case:
    return Case(label, lambda seed: problem, tolerance)


SETS: dict[str, Callable[[], Iterator[Case]]] = {
    **{f"disguised-{n}+{m}": partial(disguised_smd, n, m) for n, m in DRC_THOUSANDS},
    "rotated": rotated_smd,
    "bolib": bolib,
    "unseen": partial(invented, UNSEEN),
    "everyday": partial(invented, EVERYDAY),
}


def attempt(case: Case, seed: int) -> tuple[bool, float, int]:
    """Whether the run succeeded, its relative error in F, and its evaluations."""
    problem = case.problem_for_seed(seed)
    result = bl.solve(problem, "auto", seed=seed, options={"use_formulas": False})
    assert problem.optimum is not None and result.check is not None
    error = abs(result.F - problem.optimum.F) / max(1.0, abs(problem.optimum.F))
    success = error <= case.tolerance and result.check.verdict == "passed"
    return success, error, result.upper_evaluations + result.lower_evaluations


def report(name: str, seeds: int) -> None:
    print(f"\n{name}\n\n| Problem | Successes | Median error | Median evaluations | Failed seeds |")
    print("|---|---|---|---|---|")
    solved, savings = [], []
    for case in SETS[name]():
        successes, errors, counts = zip(*(attempt(case, seed) for seed in range(1, seeds + 1)), strict=True)
        solved.append(11 * sum(successes) >= 9 * seeds)
        if case.drc_evaluations:
            savings.append(case.drc_evaluations / statistics.median(counts))
        failed = " ".join(str(seed) for seed, success in enumerate(successes, start=1) if not success)
        print(
            f"| {case.label} | {sum(successes)} of {seeds} | {statistics.median(errors):.0e} "
            f"| {statistics.median(counts):,.0f} | {failed} |",
            flush=True,
        )
    saving = f"; {statistics.geometric_mean(savings):.1f} times fewer evaluations than DRC" if savings else ""
    print(f"\nSolved {sum(solved)} of {len(solved)}{saving}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=list(SETS), default=list(SETS))
    parser.add_argument("--seeds", type=int, default=11)
    arguments = parser.parse_args()
    for name in arguments.sets:
        report(name, arguments.seeds)


if __name__ == "__main__":
    main()

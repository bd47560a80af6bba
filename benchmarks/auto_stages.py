"""Does each stage and special case of `auto` pay? Every run that reaches one is made again without it.

The fit of polynomials is off, so that the search meets their shapes too. A run is right if its F is.
"""

import argparse
import json
import statistics
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np

import bilevel_core as bl
from benchmarks.auto_sets import SETS, Case

GLOBAL = "searches.global_search."


def returning(result: Callable[..., Any] = lambda *_: None) -> Callable[..., Any]:
    """A task that evaluates nothing."""

    def task(*arguments: Any) -> Generator[Any, None, Any]:
        yield from ()
        return result(*arguments)

    return task


unchanged = returning(lambda _, minimum, *rest: minimum)
STAGES: dict[str, tuple[str, Callable[..., Any]]] = {
    "Search without the constraints first": (GLOBAL + "GlobalSearch._search_relaxed", returning()),
    "Start from the samples' trend": (GLOBAL + "trend_minimum", lambda *_, **__: None),
    "Start where a leader would dictate y": ("group_search.high_points", returning(lambda *_: [])),
    "Give up a few variables": (GLOBAL + "sacrifices", returning(lambda *_: [])),
    "Scan along each variable": (GLOBAL + "GlobalSearch._sweep", returning()),
    "Hops from the best point": (GLOBAL + "GlobalSearch._hop", returning()),
    "Leave a corner": (GLOBAL + "GlobalSearch._leave_corner", returning()),
    "Switch bounds where f drops": (GLOBAL + "behind_jumps", unchanged),
    "Central differences at the end": (GLOBAL + "refine_centrally", unchanged),
    "CMA-ES at a kink": (GLOBAL + "GlobalSearch._evolve_closely", returning()),
    "Bracket each variable at a jump": (GLOBAL + "along_axes", unchanged),
    "Follow an undefined edge": ("searches.local._outward_from", returning()),
    "Flip the follower's bounds": ("tracking.Tracker._flip_bounds", returning(lambda _, __, minima: minima)),
    "Measure the follower's Hessian": ("tracking._convex_hessian", returning()),
    "Move x and y together along ties": (
        "group_search.GroupSearch._search_jointly",
        returning(lambda *_: True),
    ),
    "Test nearby x for wrong replies": ("leader.Group._has_misled", returning()),
    "Audit by random cuts": (
        "layout.Layout._try_cut",
        returning(lambda _, __, at, ___: np.empty((0, len(at)))),
    ),
}
PACKAGE = "bilevel_core.algorithms.auto."


def outcome(case: Case, seed: int) -> tuple[bool, int]:
    problem = case.problem_for_seed(seed)
    options = {"use_formulas": False, "fit_polynomials": False}
    result = bl.solve(problem, "auto", seed=seed, options=options, check=False)
    is_right = result.feasible and case.error(problem, result) <= case.tolerance
    return bool(is_right), result.upper_evaluations + result.lower_evaluations


def watched(stage: str, reached: set[str]) -> Any:
    """A patch that notes whether the stage evaluates anything."""
    target = PACKAGE + STAGES[stage][0]
    original = resolve_name(target)

    def noting(task: Any) -> Any:
        if isinstance(task, Generator):
            return requests_of(task)
        reached.add(stage)
        return task

    def requests_of(task: Generator[Any, None, Any]) -> Generator[Any, None, Any]:
        try:
            while True:
                yield next(task)
                reached.add(stage)
        except StopIteration as end:
            return end.value

    return patch(target, lambda *given, **named: noting(original(*given, **named)))


def comparisons(case: Case, seed: int, stages: list[str], most: float) -> Iterator[list[Any]]:
    reached: set[str] = set()
    with ExitStack() as patches:
        for stage in stages:
            patches.enter_context(watched(stage, reached))
        whole = outcome(case, seed)
    for stage in sorted(reached) if whole[1] <= most else ():
        with patch(PACKAGE + STAGES[stage][0], STAGES[stage][1]):
            yield [stage, *whole, *outcome(case, seed)]


def report(log: Path) -> None:
    runs = defaultdict(list)
    for line in log.read_text(encoding="utf-8").splitlines():
        name, _, compared = json.loads(line)
        for stage, *figures in compared:
            runs[stage].append((name, *figures))
    print("| Left out | Runs | Lost | Gained | Evaluations | Lost on |\n|---|---|---|---|---|---|")
    for stage in filter(runs.get, STAGES):
        lost = [name for name, right, _, still, _ in runs[stage] if right and not still]
        gained = sum(still and not right for _, right, _, still, _ in runs[stage])
        cost = statistics.geometric_mean(without / whole for _, _, whole, _, without in runs[stage])
        where = ", ".join(dict.fromkeys(lost))
        print(f"| {stage} | {len(runs[stage])} | {len(lost)} | {gained} | {cost - 1:+.0%} | {where} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", type=Path, help="runs that this file holds are not made again")
    parser.add_argument("--sets", nargs="*", choices=list(SETS), default=[])
    parser.add_argument("--only", nargs="+", help="problems")
    parser.add_argument("--stages", nargs="+", choices=list(STAGES), default=list(STAGES))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--most", type=float, default=1e5, help="evaluations; a dearer run is passed over")
    arguments = parser.parse_args()
    arguments.log.touch()
    done = [json.loads(line)[:2] for line in arguments.log.read_text(encoding="utf-8").splitlines()]
    for seed in range(1, arguments.seeds + 1):
        for case in (case for name in arguments.sets for case in SETS[name]()):
            if [case.label, seed] not in done and (not arguments.only or case.label in arguments.only):
                compared = list(comparisons(case, seed, arguments.stages, arguments.most))
                with arguments.log.open("a", encoding="utf-8") as log:
                    print(json.dumps([case.label, seed, compared]), file=log)
    report(arguments.log)


if __name__ == "__main__":
    main()

"""`auto` beside `go-bl-cma-es` on the edge-pricing presets, scored under the users' true response."""

import argparse
import statistics

import bilevel_core as bl
from bilevel_core.edge_pricing import PRESETS, build_scenario


def row(preset: str, algorithm: str, seeds: int) -> str:
    problem, scenario = bl.get_problem("mec", **PRESETS[preset]), build_scenario(**PRESETS[preset])
    assert problem.optimum is not None
    results = [bl.solve(problem, algorithm, seed=seed) for seed in range(1, seeds + 1)]
    shares = [scenario.outcome(result.x).provider_profit / problem.optimum.F for result in results]
    passed = sum(result.check is not None and result.check.verdict == "passed" for result in results)
    evaluations = statistics.median(result.upper_evaluations + result.lower_evaluations for result in results)
    return (
        f"| {preset} | {algorithm} | {statistics.median(shares):.3%} | {min(shares):.3%} "
        f"| {passed} of {seeds} | {evaluations:,.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=11)
    parser.add_argument("--rival-seeds", type=int, default=3)
    arguments = parser.parse_args()
    print(
        "| Preset | Algorithm | Of the exact profit | Worst | Checks passed | Evaluations |\n"
        + "|---" * 6
        + "|"
    )
    for preset in PRESETS:
        print(row(preset, "auto", arguments.seeds), flush=True)
        print(row(preset, "go-bl-cma-es", arguments.rival_seeds), flush=True)


if __name__ == "__main__":
    main()

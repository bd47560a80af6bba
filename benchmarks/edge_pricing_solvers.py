"""BL-CMA-ES with and without GO on the edge-pricing presets, scored under the users' true response."""

import argparse

import numpy as np

import bilevel_core as bl
from bilevel_core.edge_pricing import PRESETS, build_scenario, equilibrium

PAPERS_BUDGET = bl.Budget(upper=8000, lower=8_000_000)
PAPERS_OPTIONS = {"lower_limit": 1000}


def report(preset: str, algorithms: list[str], seeds: int) -> None:
    problem, scenario = bl.get_problem("mec", **PRESETS[preset]), build_scenario(**PRESETS[preset])
    exact = equilibrium(scenario).outcome.provider_profit
    groups = bl.find_groups(problem).groups
    per_user = sum(
        list(group.lower) == [user, user + problem.n_upper]
        for group in groups
        for user in group.upper
        if len(group.upper) == 1
    )
    print(f"\n{preset}: exact profit {exact:.2f}; {len(groups)} groups, {per_user} of them one user's.\n")
    print("| Algorithm | True profit | Of exact (worst) | Claimed | Infeasible | Evaluations |")
    print("|---|---|---|---|---|---|")
    for algorithm in algorithms:
        results = [
            bl.solve(problem, algorithm, seed=seed, budget=PAPERS_BUDGET, options=PAPERS_OPTIONS, check=False)
            for seed in range(1, seeds + 1)
        ]
        true = np.array([scenario.outcome(result.x).provider_profit for result in results])
        claimed = np.mean([result.F for result in results])
        infeasible = sum(not result.feasible for result in results)
        upper = np.mean([result.upper_evaluations for result in results])
        lower = np.mean([result.lower_evaluations for result in results])
        print(
            f"| {algorithm} | {true.mean():.2f} | {true.mean() / exact:.1%} ({true.min() / exact:.1%}) "
            f"| {claimed:.2f} | {infeasible} of {seeds} | {upper:,.0f} + {lower:,.0f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--algorithms", nargs="+", default=["bl-cma-es", "go-bl-cma-es"])
    arguments = parser.parse_args()
    for preset in PRESETS:
        report(preset, arguments.algorithms, arguments.seeds)


if __name__ == "__main__":
    main()

"""`auto` as a black box on edge-pricing markets of unlike users, scored under their true response."""

import argparse
import statistics

import bilevel_core as bl
from bilevel_core.edge_pricing import build_scenario, equilibrium
from tests.support.markets import unlike_users


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--markets", type=int, default=10)
    parser.add_argument("--users", type=int, default=20)
    parser.add_argument("--segments", type=int, default=0)
    arguments = parser.parse_args()
    shares = []
    for seed in range(1, arguments.markets + 1):
        parameters = unlike_users(arguments.users, seed, arguments.segments)
        scenario = build_scenario(**parameters)
        result = bl.solve(bl.get_problem("mec", **parameters), "auto", seed=seed, check=False)
        earned = scenario.outcome(result.x[scenario.groups]).provider_profit
        shares.append(earned / equilibrium(scenario).outcome.provider_profit)
        evaluations = result.upper_evaluations + result.lower_evaluations
        print(
            f"Market {seed}: {shares[-1]:.4%} of the exact profit in {evaluations:,} evaluations", flush=True
        )
    print(f"Median {statistics.median(shares):.4%}, worst {min(shares):.4%}")


if __name__ == "__main__":
    main()

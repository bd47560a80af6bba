"""The cost of the exact edge-pricing solution, with and without a capacity, against a slider's rerun."""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

from streamlit.testing.v1 import AppTest

from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.scenario import Scenario
from bilevel_core.edge_pricing.sweep import Axis, Sweep
from bilevel_core.paths import DASHBOARD
from tests.support.markets import device_types, unlike_users, with_capacity

MARKETS: dict[str, Callable[[int, int], dict[str, Any]]] = {
    "Unlike users": unlike_users,
    "Unlike users in 5 segments": partial(unlike_users, segments=5),
    "Three types of device": partial(device_types, types=3),
    "One type of device": partial(device_types, types=1),
}
CAPACITY_SHARES = (0.15, 0.4, 0.6, 0.85)


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    return median(once() for _ in range(repeats))


def solve_afresh(scenario: Scenario) -> None:
    """From the users to the equilibrium, upload rates included."""
    equilibrium(Scenario(scenario.market, scenario.users))


def slider_rerun_seconds() -> float:
    """The page's script alone. The browser's part of a round trip only adds to it."""
    page = AppTest.from_file(str(DASHBOARD / "app.py"), default_timeout=120)
    page.switch_page("pages/6_Edge_pricing.py").run()
    caps = iter(range(21, 40))

    def move() -> None:
        next(each for each in page.slider if each.label.startswith("Price cap")).set_value(next(caps)).run()
        if page.exception:
            raise RuntimeError(page.exception[0].message)

    return cpu_seconds(move, 9)


def capacity_row(name: str, count: int, seeds: int, rerun: float) -> str:
    times, gaps = [], []
    for seed in range(100, 100 + seeds):
        for share in CAPACITY_SHARES:
            scenario = build_scenario(**with_capacity(MARKETS[name](count, seed), share))
            began = time.process_time()
            best = equilibrium(scenario)
            times.append(time.process_time() - began)
            gaps += [] if best.exact else [best.gap]
    return (
        f"| {name} | {count} | {len(times) - len(gaps)} of {len(times)} | {median(times) / rerun:.2f} "
        f"| {max(times) / rerun:.2f} | {f'{max(gaps):.3%}' if gaps else ''} |"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as home:
        os.environ["BILEVEL_HOME"] = home
        rerun = slider_rerun_seconds()
    print(f"A slider's rerun, with 20 users: {1e3 * rerun:.0f} ms.\n")

    print("| Unlike users | A price per user | 5 segments | One price for all |\n|---|---|---|---|")
    for count in (20, 500):
        pricings = [
            unlike_users(count, 0),
            unlike_users(count, 0, 5),
            unlike_users(count, 0, uniform_price=True),
        ]
        times = [cpu_seconds(partial(solve_afresh, build_scenario(**each)), 100) for each in pricings]
        print(f"| {count} | {' | '.join(f'{1e3 * each:.2f} ms, {each / rerun:.1%}' for each in times)} |")

    print(
        "\n| Under a capacity | Users | Proved | Median, in reruns | Longest | Largest gap |\n"
        + "|---" * 6
        + "|"
    )
    for count, seeds in ((20, 25), (100, 5), (500, 2)):
        for name in MARKETS:
            print(capacity_row(name, count, seeds, rerun), flush=True)

    axes = [Axis.over("deadline_s", 0.2, 3, 30), Axis.over("capacitance", 1e-28, 1e-25, 30)]
    sweep = Sweep(build_scenario(capacitance=1e-27), axes)
    print(f"\nA 30×30 sweep under both pricings: {cpu_seconds(sweep.advance, 1):.2f} s.")


if __name__ == "__main__":
    main()

"""The cost of the exact edge-pricing solution: against the number of users, and against a slider's rerun."""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from statistics import median

from streamlit.testing.v1 import AppTest

from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.scenario import Scenario
from bilevel_core.edge_pricing.sweep import Axis, Sweep
from bilevel_core.paths import DASHBOARD

CAPACITANCE = 1e-27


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


def main() -> None:
    print("| Users | A price per user | One price for all |\n|---|---|---|")
    for count in (20, 100, 250, 500):
        scenarios = [
            build_scenario(n_users=count, capacitance=CAPACITANCE, uniform_price=uniform)
            for uniform in (False, True)
        ]
        per_user, uniform = (cpu_seconds(partial(solve_afresh, each), 200) for each in scenarios)
        print(f"| {count} | {1e3 * per_user:.2f} ms | {1e3 * uniform:.2f} ms |")

    exact = cpu_seconds(lambda: equilibrium(build_scenario(capacitance=CAPACITANCE)), 200)
    with tempfile.TemporaryDirectory() as home:
        os.environ["BILEVEL_HOME"] = home
        rerun = slider_rerun_seconds()
    print(
        f"\nDrawing 20 users and solving: {1e3 * exact:.2f} ms, {exact / rerun:.1%} of a slider's rerun",
        end="",
    )
    print(f" ({1e3 * rerun:.0f} ms).")

    axes = [Axis.over("deadline_s", 0.2, 3, 30), Axis.over("capacitance", 1e-28, 1e-25, 30)]
    sweep = Sweep(build_scenario(capacitance=CAPACITANCE), axes)
    print(f"A 30×30 sweep under both pricings: {cpu_seconds(sweep.advance, 1):.2f} s.")


if __name__ == "__main__":
    main()

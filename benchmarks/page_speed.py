"""How soon Run and Stop show in Chromium, in idle round trips."""

import argparse
import statistics
import tempfile
from pathlib import Path
from typing import Any

import bilevel_core as bl
from tests.support.dashboard import Dashboard, launch_chromium, serve

# Clicks, and resolves to the milliseconds until the condition holds, both measured inside the page.
_TIMED_CLICK = """([target, condition]) => new Promise(done => {
    const holds = new Function(`return ${condition}`), started = performance.now();
    target.click();
    const timer = setInterval(() => holds() && (clearInterval(timer), done(performance.now() - started)), 4);
})"""
_LONG_RUN = {"problem": "smd10", "upper": 100, "lower": 100, "speed": "full", "overlay": "false"}
_CHART = """document.querySelector('[data-chart="F"]')"""
_NOT_RUNNING = "/Checking the answer|Finished/.test(document.querySelector('.st-key-status-1').textContent)"


def timed_click(visitor: Any, target: Any, condition: str) -> float:
    return float(visitor.page.evaluate(_TIMED_CLICK, [target.element_handle(), condition]))


def idle_round_trip(bystander: Any) -> float:
    """From flipping a switch on a finished run to the chart showing it: the quicker of two."""
    times = []
    for axis in ("log", "linear"):
        bystander.settle()
        switch = bystander.page.get_by_label("Log axis", exact=True)
        times.append(timed_click(bystander, switch, f"{_CHART}._fullLayout.xaxis.type === '{axis}'"))
    return min(times)


def run_and_stop(visitor: Any, algorithm: str) -> tuple[float, float]:
    visitor.open("Solve", **_LONG_RUN, algorithm=algorithm)
    visitor.settle()
    visitor.page.wait_for_timeout(1000)  # as long as it takes to find the button
    first = timed_click(visitor, visitor.page.locator(".st-key-run-Solve button"), f"{_CHART}?._fullData")
    visitor.page.wait_for_timeout(1000)
    visitor.see("Running")
    stop = timed_click(visitor, visitor.page.locator(".st-key-stop-Solve button"), _NOT_RUNNING)
    visitor.settle()
    visitor.page.evaluate("document.querySelector('.st-key-skip-Solve button')?.click()")
    visitor.see("The run ended")
    return first, stop


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "algorithms", nargs="*", default=[name for name in bl.algorithm_names() if name != "exact"]
    )
    parser.add_argument("--repeats", type=int, default=3, help="the median of this many is reported")
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as home,
        serve(Path(home)) as url,
        launch_chromium() as browser,
        Dashboard(browser, url) as visitor,
        Dashboard(browser, url) as bystander,
    ):
        bystander.open("Solve", algorithm="bl-cma-es", speed="full", overlay="false", start=1)
        bystander.see("The run ended")
        print("| Algorithm | Idle | First point | Stop |\n|---|---|---|---|")
        for algorithm in arguments.algorithms:
            # The idle time is taken beside every run, since a machine's speed drifts.
            times = [
                (idle_round_trip(bystander), *run_and_stop(visitor, algorithm))
                for _ in range(arguments.repeats)
            ]
            idle, first, stop = map(statistics.median, zip(*times, strict=True))
            print(f"| `{algorithm}` | {idle:.0f} ms | {first / idle:.1f} | {stop / idle:.1f} |", flush=True)


if __name__ == "__main__":
    main()

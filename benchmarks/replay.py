"""How fast the demos' replays play as slides in Chromium, with the server stopped."""

import argparse
import os
import tempfile
import time
from pathlib import Path
from typing import Any

from tests.support.dashboard import Dashboard, launch_chromium, serve

DEMOS = {
    "Allocation": "Allocation?start=1",
    "Bayesian": "Bayesian?start=1",
    "BLEAQ-II": "Mappings?start=1",
    "TCEA": "Mappings?view=tcea",
}
_PATIENCE_MS = 600_000
_ENDED = """() => {
    const status = document.querySelector(".slide header")?.textContent;
    return /Finished/.test(status) && !/Running|Checking|Queued/.test(status);
}"""
# Presses Play at the highest rate, and resolves to the times at which frames were shown.
_PLAY = """replay => new Promise((done) => {
    const times = new Map(), count = Number(replay.querySelector("input").max) + 1;
    new MutationObserver(() => {
        if (!times.has(replay.dataset.step)) times.set(replay.dataset.step, performance.now());
        if (times.size === count) done([...times.values()]);
    }).observe(replay, { attributeFilter: ["data-step"] });
    replay.querySelector('[aria-label="Frames a second"]').value = 30;
    replay.querySelector(".replay-play").click();
})"""


def cpu_seconds(browser: Any) -> float:
    """Of all the browser's processes together."""
    processes = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    return float(sum(process["cpuTime"] for process in processes))


def measure(browser: Any, link: str, width: int, height: int) -> str:
    with tempfile.TemporaryDirectory() as home, Dashboard(browser, "", width=width, height=height) as visitor:
        visitor.context.set_default_timeout(_PATIENCE_MS)
        page = visitor.page
        with serve(Path(home)) as visitor.url:
            page.goto(f"{visitor.url}/{link}&speed=full&present=1")
            page.wait_for_function(_ENDED, polling=100)
            ended = time.monotonic()
            page.locator('.slide .replay[aria-busy="false"]').wait_for()
            sent = time.monotonic()
        page.locator('.slide .replay[style*="--ready: 100%"]').wait_for()
        ready, replay, before = time.monotonic(), page.locator(".slide .replay"), cpu_seconds(browser)
        times = replay.evaluate(_PLAY)
        cpu = (cpu_seconds(browser) - before) / len(times)
        size = replay.evaluate(
            "({ player }) => [...player.frames.values()].reduce((sum, f) => sum + f.bytes, 0)"
        )
    rate = 1e3 * (len(times) - 1) / (times[-1] - times[0])
    return (
        f"{len(times)} | {size / 1e6:.1f} MB | {sent - ended:.0f} s | {ready - ended:.0f} s | "
        f"{rate:.0f} | {1e3 * cpu:.0f} ms | {os.getloadavg()[0]:.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demos", nargs="*", default=list(DEMOS), help=f"of {', '.join(DEMOS)}")
    parser.add_argument("--window", type=int, nargs=2, default=(1280, 720), metavar=("WIDTH", "HEIGHT"))
    arguments = parser.parse_args()
    with launch_chromium() as browser:
        rows = [
            f"| {demo} | {measure(browser, DEMOS[demo], *arguments.window)} |" for demo in arguments.demos
        ]
    print(
        "| Demo | Frames | Size | Sent | Ready | Frames a second | CPU a frame | Load |\n" + "|---" * 8 + "|"
    )
    print(*rows, sep="\n")


if __name__ == "__main__":
    main()

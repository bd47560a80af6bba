"""Thirty visitors start Home's first demo on a shared server on loopback, while another uses a page."""

import argparse
import asyncio
import statistics
import tempfile
import time
from pathlib import Path
from urllib.parse import urlencode

import psutil

from benchmarks.visitor import Visitor, visit
from pages.widgets.demos import DEMOS
from tests.support.dashboard import serve

_GIVE_UP_SECONDS = 600
_HEADINGS = (
    "Round",
    "Results",
    "Took",
    "Saw their place",
    "Errors",
    "Idle page",
    "Median",
    "90th percentile",
    "Slowest",
    "Within 3×",
    "Memory after",
)


async def attend(url: str, link: str, delay: float) -> tuple[bool, bool, int]:
    """Whether this visitor got a verdict and saw a place in the queue, and how many errors they met."""
    await asyncio.sleep(delay)
    async with visit(url, "Solve", link) as visitor:
        await visitor.redraw()
        queued = "in line" in visitor.text
        while visitor.polling:
            await visitor.poll()
        return "The run ended" in visitor.text, queued, len(visitor.errors)


async def page_times(visitor: Visitor, count: int) -> list[float]:
    times = []
    for _ in range(count):
        await asyncio.sleep(0.5)
        times.append(await visitor.redraw())
    return times


async def one_round(url: str, link: str, observer: Visitor, visitors: int) -> list[str]:
    quiet = await page_times(observer, 10)
    started, loaded = time.monotonic(), []
    everyone = asyncio.gather(*(attend(url, link, 3 * seat / visitors) for seat in range(visitors)))
    while not everyone.done():
        loaded += await page_times(observer, 1)
    took = time.monotonic() - started
    results, queued, errors = map(sum, zip(*await everyone, strict=True))
    idle = statistics.median(quiet + await page_times(observer, 10))
    ratios = [seconds / idle for seconds in loaded]
    spread = statistics.median(ratios), statistics.quantiles(ratios, n=10)[-1], max(ratios)
    return [
        f"{results} of {visitors}",
        f"{took:.0f} s",
        str(queued),
        str(errors),
        f"{1000 * idle:.0f} ms",
        *(f"{ratio:.1f}×" for ratio in spread),
        f"{sum(ratio <= 3 for ratio in ratios)} of {len(ratios)}",
    ]


async def lecture(url: str, link: str, visitors: int, rounds: int) -> None:
    (server,) = psutil.Process().children()
    async with visit(url, "Solve", "algorithm=bl-cma-es&speed=full&start=1") as observer:
        await observer.redraw()
        while observer.polling:
            await observer.poll()
        print(f"Memory before: {server.memory_info().rss / 1e6:.0f} MB\n")
        print("|", " | ".join(_HEADINGS), "|\n" + "|---" * len(_HEADINGS) + "|")
        for number in range(1, rounds + 1):
            cells = await asyncio.wait_for(one_round(url, link, observer, visitors), _GIVE_UP_SECONDS)
            print(f"| {number} | {' | '.join(cells)} | {server.memory_info().rss / 1e6:.0f} MB |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument(
        "--link", default=urlencode(DEMOS[0].settings), help="Solve's settings, for another demo"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as home, serve(Path(home), "--shared") as url:
        asyncio.run(lecture(url, arguments.link, arguments.visitors, arguments.rounds))


if __name__ == "__main__":
    main()

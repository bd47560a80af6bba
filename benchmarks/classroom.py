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
from tests.dashboard import serve

_GIVE_UP_SECONDS = 900


async def attend(url: str, delay: float) -> tuple[bool, bool, int]:
    """Whether this visitor got a verdict and saw a place in the queue, and how many errors they met."""
    await asyncio.sleep(delay)
    async with visit(url, DEMOS[0].page, urlencode(DEMOS[0].settings)) as visitor:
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


async def lecture(url: str, visitors: int, rounds: int) -> None:
    (server,) = psutil.Process().children()
    async with visit(url, "Solve", "algorithm=bl-cma-es&speed=full&start=1") as observer:
        await observer.redraw()
        while observer.polling:
            await observer.poll()
        idle = statistics.median(await page_times(observer, 15))
        print(f"Idle: a finished run's page in {1000 * idle:.0f} ms; {server.memory_info().rss / 1e6:.0f} MB")
        for number in range(1, rounds + 1):
            started, loaded = time.monotonic(), []
            everyone = asyncio.gather(*(attend(url, 3 * seat / visitors) for seat in range(visitors)))
            while not everyone.done():
                loaded += await page_times(observer, 1)
            results, queued, errors = map(sum, zip(*await everyone, strict=True))
            median, slow = statistics.median(loaded), statistics.quantiles(loaded, n=10)[-1]
            print(
                f"Round {number}: {results} of {visitors} results in {time.monotonic() - started:.0f} s, "
                f"{queued} saw their place, {errors} errors; page {median / idle:.1f}× idle "
                f"(90th percentile {slow / idle:.1f}×); {server.memory_info().rss / 1e6:.0f} MB",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as home, serve(Path(home), "--shared") as url:
        asyncio.run(asyncio.wait_for(lecture(url, arguments.visitors, arguments.rounds), _GIVE_UP_SECONDS))


if __name__ == "__main__":
    main()

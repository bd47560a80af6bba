"""What a first visit to Edge pricing costs the browser's main thread, from the heading to both charts."""

import argparse
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from tests.support.dashboard import Dashboard, launch_chromium, serve


def seconds_to_charts(browser: Any, url: str, path: str, charts: int, **query: str) -> float:
    """Processor time, with an empty cache. With no charts, until Plotly's script has run."""
    with Dashboard(browser, url) as visitor:
        tools = visitor.context.new_cdp_session(visitor.page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def spent() -> float:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return float(next(each["value"] for each in metrics if each["name"] == "ThreadTime"))

        visitor.open(path, **query)
        at_heading = spent()
        drawn = "document.querySelectorAll('.live-chart:has(.main-svg)').length"
        visitor.page.wait_for_function(f"window.Plotly && {drawn} >= {charts}", polling=50)
        return spent() - at_heading


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    with tempfile.TemporaryDirectory() as home, serve(Path(home)) as url, launch_chromium() as browser:
        times = [
            (
                seconds_to_charts(browser, url, "Edge_pricing", 2),
                seconds_to_charts(browser, url, "Edge_pricing", 2, table="true"),
                seconds_to_charts(browser, url, "Tour", 0),
            )
            for _ in range(repeats)
        ]
    plain, with_table, plotly = map(median, zip(*times, strict=True))
    print(f"As it opens: {plain:.2f} s. With the full table: {with_table:.2f} s.")
    print(f"The Tour page, until Plotly is loaded: {plotly:.2f} s.")


if __name__ == "__main__":
    main()

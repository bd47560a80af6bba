"""The CPU time of the Runs page, and of its queries alone, with 100 saved runs and with 10,000."""

import logging
import os
import sqlite3
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import streamlit as st
from streamlit.testing.v1 import AppTest

from benchmarks.store_safety import short_run
from bilevel_core.paths import DASHBOARD
from bilevel_core.runs.store import RunFilter, Store

SIZES = (100, 10_000)
ROUNDS, REPEATS = 3, 5
VIEWS = {"all runs": {}, "one problem": {"of": "smd1"}, "label search": {"label": "lecture"}}


def fill(store: Store, count: int) -> None:
    """Labelled copies of one real run under two problems' names, in one transaction for speed."""
    store.save(short_run())
    with closing(sqlite3.connect(store.path)) as connection, connection:
        connection.execute(
            "WITH RECURSIVE copies(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n < ?) "
            "INSERT INTO runs SELECT lower(hex(randomblob(16))), owner, 'Lecture ' || n, created + n, page, "
            "'smd' || (1 + n % 2), n_upper, n_lower, algorithm, seed, F, verdict, stop_reason, "
            "upper_evaluations, lower_evaluations, seconds FROM copies, runs",
            (count - 1,),
        )
        connection.execute(
            "INSERT OR IGNORE INTO run_documents SELECT runs.id, document FROM runs, run_documents"
        )


def cpu_times(action: Callable[[], object]) -> list[float]:
    action()
    times = []
    for _ in range(REPEATS):
        started = time.process_time()
        action()
        times.append(time.process_time() - started)
    return times


def page_times(query: dict[str, str]) -> list[float]:
    page = AppTest.from_file(str(DASHBOARD / "app.py"), default_timeout=120).switch_page("pages/9_Runs.py")
    page.query_params.update(query)
    times = cpu_times(page.run)
    if page.exception or len(page.dataframe[0].value) != 50:
        raise RuntimeError(f"The page did not list its runs: {page.exception}")
    return times


def query_times(store: Store, query: dict[str, str]) -> list[float]:
    matching = RunFilter(problem=query.get("of", ""), label=query.get("label", ""))
    return cpu_times(
        lambda: (
            store.names("problem", None),
            store.names("algorithm", None),
            store.count(None, matching),
            store.summaries(None, matching),
        )
    )


def main() -> None:
    logging.disable(logging.WARNING)  # Streamlit remarks on running without a server
    times: dict[str, dict[int, list[float]]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for size in SIZES:
            fill(Store(Path(folder, str(size), "runs.sqlite")), size)
        for size in SIZES * ROUNDS:
            os.environ["BILEVEL_HOME"] = str(Path(folder, str(size)))
            st.cache_resource.clear()
            for view, query in VIEWS.items():
                times.setdefault(f"page, {view}", {}).setdefault(size, []).extend(page_times(query))
                times.setdefault(f"queries, {view}", {}).setdefault(size, []).extend(
                    query_times(Store(), query)
                )
    for name, by_size in sorted(times.items()):
        few, many = (1000 * statistics.median(by_size[size]) for size in SIZES)
        print(f"{name:22} 100 runs: {few:5.1f} ms   10,000 runs: {many:5.1f} ms   {many / few:.2f}×")


if __name__ == "__main__":
    main()

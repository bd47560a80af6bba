"""Small experiments, made-up rows and stand-in workers for the tests of experiments."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import asdict

from bilevel_core.cli import dispatch, parse
from bilevel_core.runs import given, python_files
from bilevel_core.runs.experiments.files import parse_experiment
from bilevel_core.runs.experiments.results import Results
from bilevel_core.runs.experiments.rows import Row, run_row
from tests.support.paths import ROOT

SMALL = """
problems = ["smd1", "smd2"]
algorithms = ["bl-cma-es", "drc-cma-es"]
seeds = 2
budget = { upper = 40 }
check = false
"""


def experiment(**keys):
    return parse_experiment({"name": "test", "problems": ["smd1"], "algorithms": ["bl-cma-es"], **keys})


def row(error=0.0, evaluations=100, **fields):
    """A passed run on a problem whose optimum is 0."""
    usual = {
        "seed": 1,
        "stop_reason": "converged",
        "verdict": "passed",
        "feasible": True,
        "F": error,
        "f": 0.0,
        "F_error": error,
        "f_error": 0.0,
        "upper_evaluations": 1,
        "lower_evaluations": evaluations - 1,
        "curve": [[2, 50.0], [evaluations, error]],
    }
    return Row(**usual | fields)


def results_of(plan, *cells, **choices):
    """Results in which the plan's cells, in order, hold these lists of rows."""
    rows = {}
    for cell, made_up in zip(plan.cells, cells, strict=False):
        rows |= dict(zip(cell.runs, made_up, strict=False))
    return Results(plan, rows, **choices)


def untimed(rows):
    return {
        key: {name: value for name, value in asdict(made).items() if "seconds" not in name}
        for key, made in rows.items()
    }


def local_rows(plan):
    return untimed({key: run_row(spec) for key, spec in plan.runs.items()})


def command(*words):
    return dispatch(parse(["compare", *map(str, words)]))


def forget_files():
    """As in a new process, no file is loaded."""
    python_files.load_exactly([])
    given._given.clear()


def start_command(*words, command="compare"):
    return subprocess.Popen(
        [sys.executable, "-m", "bilevel_core", command, *map(str, words)],
        cwd=ROOT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=None if sys.platform == "win32" else _default_signals,
    )


def _default_signals():
    """Tests started in the background inherit SIGINT ignored, and under nohup SIGHUP."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "Waited in vain."
        time.sleep(0.05)


def drained(executor, runs):
    executor.submit(runs)
    rows = {}
    wait_until(lambda: rows.update(executor.finished(0.1)) or len(rows) == len(runs))
    return rows


class InlineExecutor:
    """Makes runs in this process, and remembers which."""

    workers = 1

    def __init__(self):
        self.waiting, self.made = [], []

    def submit(self, runs):
        self.waiting += runs.items()

    def finished(self, timeout):
        key, spec = self.waiting.pop(0)
        self.made.append(spec)
        return {key: run_row(spec)}

    def close(self):
        self.waiting.clear()


def die_on_seed_two(spec):
    if spec.seed == 2:
        os._exit(9)
    return run_row(spec)

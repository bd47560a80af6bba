"""A page's experiment ends with its server, and at its time limit."""

import signal
import subprocess
import sys

import pytest

from bilevel_core.runs.experiments.stored import StoredExperiment, experiment_id
from bilevel_core.runs.store import Store
from tests.support.experiments import wait_until
from tests.support.paths import ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
SEEDS = 2000
SERVER = f"""
import dataclasses, sys
from bilevel_core.runs.experiments.files import parse_experiment
from bilevel_core.runs.experiments.launching import Launcher
from bilevel_core.runs.limits import LOCAL
from bilevel_core.runs.store import Store

launcher = Launcher(Store(), dataclasses.replace(LOCAL, seconds_per_experiment=float(sys.argv[1])))
launcher.workers = 1
plan = dict(name="long", problems=["smd1"], algorithms=["bl-cma-es"], budget=dict(upper=60), check=False)
launcher.start(parse_experiment(plan | dict(seeds={SEEDS})), "")
sys.stdin.read()
"""


@pytest.mark.parametrize(
    ("seconds", "fate"), [("inf", "SIGKILL"), ("5", "SIGSTOP")], ids=["killed", "frozen"]
)
def test_the_experiment_ends_without_its_servers_help(seconds, fate):
    stored = StoredExperiment(Store(), experiment_id("long"))
    with subprocess.Popen([sys.executable, "-c", SERVER, seconds], cwd=ROOT, stdin=subprocess.PIPE) as server:
        try:
            wait_until(stored.rows if fate == "SIGKILL" else stored.is_running)
            before = stored.rows()
            server.send_signal(getattr(signal, fate))
            wait_until(lambda: not stored.is_running(), seconds=30)
        finally:
            server.kill()
            stored.request_stop()
    assert before.items() <= stored.rows().items() and len(stored.rows()) < SEEDS

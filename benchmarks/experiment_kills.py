"""Does an experiment that is killed at random moments lose or repeat a run?"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.store_safety import tiny_runs_command
from bilevel_core.runs.experiments.damage import sound
from bilevel_core.runs.experiments.files import load_experiment
from bilevel_core.runs.experiments.rows import Row
from bilevel_core.runs.experiments.stored import StoredExperiment, experiment_id
from bilevel_core.runs.store import Store

KILLS = 20


def kill_repeatedly(folder: Path) -> None:
    file = folder / "killed.toml"
    command = tiny_runs_command(file, seeds=5000)
    order = list(load_experiment(file).runs)
    stored = StoredExperiment(Store(), experiment_id(file.stem))
    seen: dict[str, Row] = {}
    lost_or_repeated = 0
    for delay in np.random.default_rng(0).uniform(0, 0.3, KILLS):
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            while len(stored.store.experiments.keys(stored.id)) == len(seen) and process.poll() is None:
                time.sleep(0.05)
            seen = sound(stored.rows()) | seen
            time.sleep(delay)
            process.kill()
        rows = sound(stored.rows())
        # A repeated run would have other times, and one worker stores its runs in order.
        lost_or_repeated += sum(rows.get(key) != row for key, row in seen.items())
        lost_or_repeated += len(set(order[: len(rows)]) - rows.keys())
        seen = rows
    print(
        f"{KILLS} kills: the store opened every time; {len(seen)} runs, {lost_or_repeated} lost or repeated"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["BILEVEL_HOME"] = folder
        kill_repeatedly(Path(folder))


if __name__ == "__main__":
    main()

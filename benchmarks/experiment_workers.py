"""How much sooner do two workers finish an experiment than one, and are the rows the same?"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any


def timed_rows(workers: int) -> tuple[float, list[dict[str, Any]]]:
    """The whole command on the quick DRC experiment, from an empty store."""
    with tempfile.TemporaryDirectory() as home:
        rows = Path(home, "rows.json")
        command = ["-m", "bilevel_core", "compare", "drc", "--workers", str(workers), "--rows", str(rows)]
        started = time.monotonic()
        environment = {**os.environ, "BILEVEL_HOME": home}
        subprocess.run([sys.executable, *command], env=environment, capture_output=True, check=True)
        seconds = time.monotonic() - started
        records = json.loads(rows.read_text(encoding="utf-8"))
    return seconds, [{name: row[name] for name in row if "seconds" not in name} for row in records]


def main() -> None:
    (alone, rows), (together, other_rows) = timed_rows(1), timed_rows(2)
    print(f"{len(rows)} runs: one worker {alone:.1f} s, two {together:.1f} s, ratio {alone / together:.2f}")
    print("The rows are", "the same." if rows == other_rows else "DIFFERENT.")


if __name__ == "__main__":
    main()

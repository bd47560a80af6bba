"""The `bilevel` command as the dashboard starts it: it ends with its server, and keeps its own time limit.

The arguments are the limit in seconds, or inf, and then the command's. Standard input is a pipe that only the
server holds open, so it closes however the server ends.
"""

import math
import multiprocessing
import os
import sys
import threading

from bilevel_core.cli import main
from bilevel_core.errors import EXIT_OUT_OF_TIME, EXIT_STOPPED


def _tether(seconds: float) -> None:
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # A user's file that reads its input must not wait on it.
    threading.Thread(target=_exit_with_server, args=(pipe,), daemon=True).start()
    if math.isfinite(seconds):
        timer = threading.Timer(seconds, _exit, (EXIT_OUT_OF_TIME,))
        timer.daemon = True
        timer.start()


def _exit_with_server(pipe: int) -> None:
    os.read(pipe, 1)
    _exit(EXIT_STOPPED)


def _exit(status: int) -> None:
    """At once, whatever the main thread waits for. Each row was stored as its run ended."""
    try:
        for worker in multiprocessing.active_children():
            worker.kill()
    finally:
        os._exit(status)


if __name__ == "__main__":
    _tether(float(sys.argv[1]))
    sys.exit(main(sys.argv[2:]))

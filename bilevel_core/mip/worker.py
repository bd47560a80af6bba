"""The script of a worker process. It imports nothing of ours, so that it starts quickly.

A request names a function in a neighbouring module. That may `ask` the parent, and waits for its reply.
"""

import os
import pickle
import queue
import signal
import sys
import threading
from importlib import import_module
from typing import Any


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # what the solver's libraries print
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # the parent has gone

    def ask(*message: Any) -> Any:
        pickle.dump(message, outbox)
        outbox.flush()
        return inbox.get()

    threading.Thread(target=listen, daemon=True).start()
    request = inbox.get()
    while True:
        module, function, arguments = request
        try:
            answer = "done", getattr(import_module(module), function)(ask, *arguments)
        except Exception as error:
            answer = "failed", str(error) or type(error).__name__
        request = ask(*answer)


if __name__ == "__main__":
    serve()

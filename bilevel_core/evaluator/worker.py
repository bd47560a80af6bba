"""The script of a worker process. It never runs the user's main script, which therefore needs no guard.

The first message is the parent's `sys.path`. Each later one is a task's key, the pickled task unless it has
been sent before, and its arguments, or None only to load it.
"""

import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any


def serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the functions print
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:  # the parent has gone
            if sys.platform != "win32":
                os.killpg(os.getpid(), signal.SIGKILL)
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    sys.path[:] = inbox.get()
    tasks = {}
    while True:
        key, pickled, arguments = inbox.get()
        try:
            if pickled is not None:
                tasks[key] = pickle.loads(pickled)
            reply = None if arguments is None else tasks[key](arguments), ""
        except BaseException as error:
            reply = None, f"{type(error).__name__}: {error}"
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    serve()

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
from importlib.util import find_spec, module_from_spec
from typing import Any


def _defer_package() -> None:
    """Run `bilevel_core/__init__.py` only if its names are used. It loads SciPy, which takes a second."""
    spec: Any = find_spec("bilevel_core")
    sys.modules[spec.name] = package = module_from_spec(spec)

    def load(name: str) -> Any:
        del vars(package)["__getattr__"]
        spec.loader.exec_module(package)
        return getattr(package, name)

    vars(package)["__getattr__"] = load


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
    _defer_package()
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

"""Imports the libraries that change the process's warning filters as they load: `cma` and GPyOpt."""

import threading
import warnings
from functools import cache
from importlib import import_module
from typing import Any

_lock = threading.Lock()


@cache
def import_library(name: str, harmless: str = "") -> Any:
    """The module, with the filters left as they were. Only its warnings that match `harmless` stay off."""
    with _lock:
        # Not catch_warnings: one open on another thread would bring the filters back when it closes.
        filters: Any = warnings.filters
        before = list(filters)
        try:
            warnings.simplefilter("ignore")
            library = import_module(name)
        finally:
            current: Any = warnings.filters  # another list, if such a block has opened or closed since
            for held in (filters, current):
                held[:] = [entry for entry in before if entry in held]
        if harmless:
            warnings.filterwarnings("ignore", message=harmless, module=rf"{name}\.")
    return library

"""`bilevel test`: hold an algorithm to the contract."""

import argparse
import traceback
from collections.abc import Callable
from pathlib import Path

from bilevel_core.algorithms.registry import GO_PREFIX, get_algorithm
from bilevel_core.errors import InputError
from bilevel_core.runs.python_files import is_python, load_python_file
from bilevel_core.solving.contract import BrokenPromise, Contract

_LIBRARIES = {"bilevel_core", "numpy", "scipy"}  # The author wants their own line, not one of these.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "subject",
        metavar="ALGORITHM_OR_FILE",
        help="a name, or a .py file: all its algorithms, also under GO",
    )


def run(arguments: argparse.Namespace) -> int:
    names = [arguments.subject.lower()]
    if is_python(path := Path(arguments.subject)):
        names = [prefix + name for name in load_python_file(path).algorithms for prefix in ("", GO_PREFIX)]
        if not names:
            raise InputError(f"{path.name} defines no Algorithm.")
    faults = []
    for contract in [Contract(get_algorithm(name)) for name in names]:
        print(contract.algorithm.name)
        for promise in contract.promises():
            faults.append(fault := _fault(promise))
            print(f"  {'FAILED' if fault else 'ok':8}{promise.__name__.replace('_', ' ')}{fault}", flush=True)
    print(f"{faults.count('')} passed, {len(faults) - faults.count('')} failed")
    return 1 if any(faults) else 0


def _fault(promise: Callable[[], None]) -> str:
    try:
        promise()
    except (BrokenPromise, InputError) as error:
        return f": {error}"
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        place = ([frame for frame in frames if not _LIBRARIES & set(Path(frame.filename).parts)] or frames)[
            -1
        ]
        return f": {type(error).__name__} at {Path(place.filename).name}, line {place.lineno}: {error}"
    return ""

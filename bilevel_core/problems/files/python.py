"""Problems defined in a Python file. Only the command line loads one; pages then find them by name."""

import copy
import os
import runpy
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from itertools import count
from pathlib import Path
from typing import Any

from bilevel_core.errors import InputError, unknown_name
from bilevel_core.problem import Problem

_UNNAMED = "problem"
_loaded: dict[str, tuple[Path, Problem]] = {}


def load_python_problems(path: str | os.PathLike[str]) -> list[str]:
    """Run a file, keep the `Problem` objects it defines for this process, and return their names.

    Problems count if they are top-level variables, or in top-level lists, tuples or dicts. One without a
    name takes its variable's. Loading a file again replaces its problems.
    """
    file = Path(path).resolve()
    found = dict(_problems_in(_run(file)))
    if not found:
        raise InputError(
            f"{file.name} defines no Problem. Assign one at its top level, outside "
            "`if __name__ == '__main__'`: problem = bl.Problem(upper=..., lower=...)."
        )
    for name in [name for name, (source, _) in _loaded.items() if source == file]:
        del _loaded[name]
    names = []
    for problem, variable in found.items():
        named = copy.copy(problem)
        named.name = _unused(variable if problem.name == _UNNAMED else problem.name)
        _loaded[named.name] = file, named
        names.append(named.name)
    return names


def python_problem(name: str) -> Problem:
    if not _loaded:
        raise InputError(f"The problem {name!r} comes from a Python file. Start with: bilevel app FILE.py")
    if name not in _loaded:
        raise unknown_name("Python problem", name, _loaded)
    return _loaded[name][1]


def _run(file: Path) -> dict[str, Any]:
    if not file.is_file():
        raise InputError(f"There is no Python file at {file}.")
    if str(file.parent) not in sys.path:
        sys.path.append(str(file.parent))  # it stays, for neighbours that a function imports when called
    try:
        with redirect_stdout(sys.stderr):  # standard output is for the command's own result
            return runpy.run_path(str(file), run_name=f"bilevel_file_{file.stem}")
    except SystemExit:
        raise InputError(
            f"{file.name} exits while it loads. Put its script part under `if __name__ == '__main__':`."
        ) from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(file)]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"{file.name} raised {type(error).__name__}{where}: {error}") from error


def _problems_in(variables: Mapping[str, Any]) -> Iterator[tuple[Problem, str]]:
    """Each problem once, with the first name it goes by."""
    seen: set[Problem] = set()
    for variable, value in variables.items():
        members: list[tuple[str, Any]] = [(variable, value)]
        if isinstance(value, dict) and not variable.startswith("__"):
            members = [(str(key), item) for key, item in value.items() if isinstance(item, Problem)]
        elif isinstance(value, list | tuple):
            members = [
                (f"{variable}[{i}]", item) for i, item in enumerate(value) if isinstance(item, Problem)
            ]
        for name, member in members:
            if isinstance(member, Problem) and member not in seen:
                seen.add(member)
                yield member, name


def _unused(name: str) -> str:
    candidates = (name if number == 1 else f"{name} ({number})" for number in count(1))
    return next(candidate for candidate in candidates if candidate not in _loaded)

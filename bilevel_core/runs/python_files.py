"""The problems and algorithms that Python files define. Only the command line chooses such a file."""

import copy
import hashlib
import sys
import traceback
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import cloudpickle

from bilevel_core.algorithms import registry
from bilevel_core.algorithms.base import Algorithm
from bilevel_core.errors import InputError, unknown_name
from bilevel_core.problem import Problem

T = TypeVar("T")
_UNNAMED = "problem"


@dataclass(frozen=True)
class PythonFile:
    """A file as it was read and is sent to workers. It is never stored, so data cannot choose code."""

    path: Path
    source: bytes = field(repr=False)

    @classmethod
    def read(cls, path: Path) -> "PythonFile":
        if not is_python(path):
            raise InputError(f"{path} is not a .py file.")
        try:
            return cls(path.resolve(), path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read the Python file {path}: {error.strerror}.") from None

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source).hexdigest()

    def require_unchanged(self) -> None:
        if self.read(self.path) != self:
            raise InputError(f"{self.path.name} has changed since it was loaded. Start the command again.")


@dataclass(frozen=True)
class Contents:
    problems: dict[str, Problem]
    algorithms: list[str]


loaded: dict[PythonFile, Contents] = {}
"""In the order of loading, which decides the names of problems that share one."""


def is_python(path: Path) -> bool:
    return path.suffix.lower() == ".py"


def load_python_file(path: Path) -> Contents:
    """Run the file, unless this process has, and offer what it defines. The path must be the user's own."""
    file = PythonFile.read(path)
    if file not in loaded:
        load_exactly([*(other for other in loaded if other.path != file.path), file])
    return loaded[file]


def load_exactly(files: Sequence[PythonFile]) -> None:
    """Have these files loaded, in this order, and no others."""
    if list(loaded) != list(files[: len(loaded)]):
        loaded.clear()
        registry.from_files.clear()
    for file in files[len(loaded) :]:
        loaded[file] = _contents(file, _run(file))


def python_problem(name: str) -> tuple[Problem, PythonFile]:
    problems = {known: (problem, file) for file in loaded for known, problem in loaded[file].problems.items()}
    if name not in problems:
        hint = "Start with `bilevel app FILE.py`, or give `bilevel compare` the option `--load FILE.py`."
        if problems:
            raise InputError(f"{unknown_name('Python problem', name, problems)} {hint}")
        raise InputError(f"The problem {name!r} comes from a Python file that is not loaded. {hint}")
    return problems[name]


def _run(file: PythonFile) -> dict[str, Any]:
    path = file.path
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # it stays, for neighbours that a function imports when called
    # The module stays too: the type hints of an algorithm's settings are looked up in it.
    module = ModuleType(f"bilevel_file_{path.stem}_{file.digest[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    cloudpickle.register_pickle_by_value(module)  # since workers cannot import it
    try:
        with redirect_stdout(sys.stderr):  # standard output is for the command's own result
            exec(compile(file.source, path, "exec"), vars(module))
    except SystemExit:
        raise InputError(
            f"{path.name} exits while it loads. Put its script part under `if __name__ == '__main__':`."
        ) from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f" at line {lines[-1]}" if lines else ""
        raise InputError(f"{path.name} raised {type(error).__name__}{where}: {error}") from error
    return vars(module)


def _contents(file: PythonFile, variables: Mapping[str, Any]) -> Contents:
    contents = Contents({}, [])
    taken = {name for other in loaded.values() for name in other.problems}
    for problem, variable in _instances(Problem, variables).items():
        named, stem = copy.copy(problem), variable if problem.name == _UNNAMED else problem.name
        names = (stem if number == 1 else f"{stem} ({number})" for number in count(1))
        named.name = next(name for name in names if name not in taken and name not in contents.problems)
        contents.problems[named.name] = named
    for algorithm in _instances(Algorithm, variables):
        try:
            if registry.add_algorithm(algorithm, file.digest):
                contents.algorithms.append(algorithm.name)
        except InputError as error:
            if not contents.problems:
                raise InputError(f"{file.path.name}: {error}") from None
            print(f"bilevel: {file.path.name}: {error} It is left out.", file=sys.stderr)
    if not contents.problems and not contents.algorithms:
        raise InputError(
            f"{file.path.name} defines no Problem and no Algorithm. Assign one at its top level, outside "
            "`if __name__ == '__main__'`: problem = bl.Problem(upper=..., lower=...)."
        )
    return contents


def _instances(kind: type[T], variables: Mapping[str, Any]) -> dict[T, str]:
    """Top-level variables, and the members of top-level lists, tuples and dicts, each with its first name."""
    found: dict[T, str] = {}
    for variable, value in variables.items():
        members: Any = [(variable, value)]
        if isinstance(value, dict) and not variable.startswith("__"):
            members = value.items()
        elif isinstance(value, list | tuple):
            members = ((f"{variable}[{i}]", item) for i, item in enumerate(value) if isinstance(item, kind))
        for name, member in members:
            if isinstance(member, kind):
                found.setdefault(member, str(name))
    return found

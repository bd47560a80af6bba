"""The problems in the file that the command line was given. Pages offer them first."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from bilevel_core.errors import InputError
from bilevel_core.problems.files import problem_from_document, read_document
from bilevel_core.problems.files.python import load_python_problems
from bilevel_core.runs.spec import ProblemSpec


@dataclass(frozen=True)
class PythonFile:
    """A file that this process has run. It is never stored, so stored data cannot choose code."""

    path: Path
    digest: str
    names: tuple[str, ...]

    def require_unchanged(self) -> None:
        if _digest(self.path) != self.digest:
            raise InputError(f"{self.path.name} has changed since it was loaded. Start the command again.")


_given: list[ProblemSpec] = []
_python_files: dict[Path, PythonFile] = {}


def problems_in(path: Path) -> list[ProblemSpec]:
    if is_python(path):
        return [ProblemSpec(name, kind="python") for name in load_python_file(path).names]
    document = read_document(path)
    if "algorithms" in document:
        raise InputError(f"{path.name} is an experiment file. Give it to `bilevel compare`.")
    return [ProblemSpec(problem_from_document(document).name, document, "formula")]


def give_file(path: Path) -> None:
    """Offer the file's problems on every page."""
    _given[:] = problems_in(path)


def given_problems() -> list[ProblemSpec]:
    return list(_given)


def is_python(path: Path) -> bool:
    return path.suffix.lower() == ".py"


def load_python_file(path: Path) -> PythonFile:
    """Run the file. Only for a path that comes from the command line."""
    path = path.resolve()
    _python_files[path] = PythonFile(path, _digest(path), tuple(load_python_problems(path)))
    return _python_files[path]


def loaded_once(path: Path) -> PythonFile:
    """As `load_python_file`, but a file that this process has run is not run again."""
    return _python_files.get(path.resolve()) or load_python_file(path)


def python_files() -> dict[Path, PythonFile]:
    """In the order of loading, which decides the names of problems that share one."""
    return dict(_python_files)


def _digest(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read the Python file {path.name}: {error.strerror}.") from None

"""The problems in the files that the command line was given. Pages offer them first."""

from collections.abc import Sequence
from pathlib import Path

from bilevel_core.errors import InputError
from bilevel_core.problems.files import read_document
from bilevel_core.runs.python_files import is_python, load_python_file
from bilevel_core.runs.spec import ProblemSpec

_given: dict[str, ProblemSpec] = {}


def problems_in(path: Path, encoding: str = "") -> list[ProblemSpec]:
    if is_python(path):
        return [ProblemSpec(name, kind="python") for name in load_python_file(path).problems]
    document = read_document(path, encoding)
    if "algorithms" in document:
        raise InputError(f"{path.name} is an experiment file. Give it to `bilevel compare`.")
    return [ProblemSpec.of_document(document)]


def give_files(paths: Sequence[Path], encoding: str = "") -> None:
    """Offer the files' problems and algorithms on every page."""
    for spec in (spec for path in paths for spec in problems_in(path, encoding)):
        if _given.setdefault(spec.name, spec) != spec:
            raise InputError(f"Two of these files have a problem named {spec.name!r}. Rename one.")


def given_problems() -> list[ProblemSpec]:
    return list(_given.values())

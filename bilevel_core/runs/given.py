"""The problems in the file that the command line was given. Pages offer them first."""

from pathlib import Path

from bilevel_core.problems.formula import problem_from_document, read_document
from bilevel_core.problems.python_file import load_python_problems
from bilevel_core.runs.spec import ProblemSpec

_given: list[ProblemSpec] = []


def give_file(path: Path) -> list[ProblemSpec]:
    if path.suffix.lower() == ".py":
        _given[:] = [ProblemSpec(name, kind="python") for name in load_python_problems(path)]
    else:
        document = read_document(path)
        _given[:] = [ProblemSpec(problem_from_document(document).name, document, "formula")]
    return given_problems()


def given_problems() -> list[ProblemSpec]:
    return list(_given)

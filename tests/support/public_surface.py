"""Every name that a user's program, command or link can depend on, by what it belongs to.

At a release, record them: python -m tests.support.public_surface > tests/data/release-VERSION/surface.json
"""

import inspect
import io
import json
import os
import re
import tempfile
from contextlib import redirect_stdout, suppress
from enum import Enum
from pathlib import Path

import bilevel_core as bl
from bilevel_core.algorithms.registry import get_algorithm
from bilevel_core.cli import main
from bilevel_core.paths import DASHBOARD
from bilevel_core.problems.catalog import catalog_entry
from bilevel_core.runs.experiments.exports import TABLE_FORMATS
from bilevel_core.runs.experiments.files import ready_experiments
from bilevel_core.runs.experiments.measures import MEASURES
from bilevel_core.settings import options_of

BROKEN = (
    "import bilevel_core as bl\nlevel = bl.Level(lambda x, y: 1 / 0, [(0, 1)])\np = bl.Problem(level, level)"
)


def surface(folder):
    """`folder` takes a scratch file."""
    return {
        "bilevel_core": list(bl.__all__),
        **dict(_calls()),
        **dict(_attributes()),
        **dict(_catalogues()),
        **dict(_command_line(folder)),
        "routes": [re.sub(r"^\d+_", "", page.stem) for page in sorted(DASHBOARD.glob("pages/[0-9]*.py"))],
    }


def _calls():
    """A parameter is listed by name, with its position and as optional, so a change to any of these shows."""
    for name in bl.__all__:
        item = getattr(bl, name)
        if isinstance(item, type) and issubclass(item, Enum):
            yield name, [f"{member.name} = {member.value}" for member in item]
        elif item not in (bl.InputError, bl.Result, bl.Check):  # which programs do not construct
            parameters = inspect.signature(item).parameters.values()
            facts = [part.name for part in parameters if part.kind is not part.POSITIONAL_ONLY]
            facts += [
                f"{part.name} at {i}" for i, part in enumerate(parameters) if part.kind < part.VAR_POSITIONAL
            ]
            facts += [
                f"{part.name} = {part.default!r}" for part in parameters if part.default is not part.empty
            ]
            required = [
                part for part in parameters if part.default is part.empty and part.kind != part.VAR_KEYWORD
            ]
            yield f"{name}()", [*facts, f"needs only ({', '.join(part.name for part in required)})"]


def _attributes():
    problem, seen = bl.get_problem("smd1"), []
    result = bl.solve(problem, "bl-cma-es", seed=1, budget=bl.Budget(upper=20), callback=seen.append)
    broken = {}
    exec(BROKEN, broken)
    grouping = bl.find_groups(problem)
    for name, item in {
        "problem": problem,
        "problem.upper": problem.upper,
        "problem.optimum": problem.optimum,
        "problem.about": problem.about,
        "budget": bl.Budget(),
        "progress": seen[0],
        "result": result,
        "result.check": result.check,
        "result.error": bl.solve(broken["p"], check=False).error,
        "grouping": grouping,
        "grouping.groups[0]": grouping.groups[0],
    }.items():
        yield name, [attribute for attribute in dir(item) if not attribute.startswith("_")]
    yield "result.history()", list(result.history())


def _catalogues():
    yield "problems", bl.problem_names()
    for name in bl.problem_names():
        yield f"parameters of {name}", list(catalog_entry(name).parameters)
    yield "algorithms", bl.algorithm_names()
    for name in bl.algorithm_names():
        options = options_of(get_algorithm(name).settings)
        choices = [f"{option.name} = {choice}" for option in options for choice in option.choices]
        yield f"options of {name}", [option.name for option in options] + choices
    yield "ready experiments", list(ready_experiments())
    yield "measures", list(MEASURES)
    yield "table formats", list(TABLE_FORMATS)


def _command_line(folder):
    for command in ([], ["app"], ["solve"], ["list"], ["compare"]):
        usage = _output(*command, "--help").split("\n\n")[0]
        yield " ".join(["bilevel", *command]), re.findall(r"(?<![\w-])--?[a-z][\w-]*", usage)
    (file := Path(folder, "broken.py")).write_text(BROKEN)
    printed = json.loads(_output("solve", str(file), "--json"))
    nested = [f"{key}.{part}" for key in ("check", "error") for part in printed[key]]
    yield "bilevel solve --json", [*printed, *nested]


def _output(*words):
    with redirect_stdout(io.StringIO()) as output, suppress(SystemExit):
        main(words)
    return output.getvalue()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["BILEVEL_HOME"] = scratch
        lines = [f"{json.dumps(key)}: {json.dumps(names)}" for key, names in surface(scratch).items()]
    print("{\n" + ",\n".join(lines) + "\n}")

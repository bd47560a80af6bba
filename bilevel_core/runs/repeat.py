"""The Python lines and the command that repeat a run."""

import json
import re

from bilevel_core.algorithms.registry import GO_PREFIX, needs_file
from bilevel_core.runs.spec import RunSpec

FORMULA_FILE = "problem.toml"
SIZE_FLAGS = {"n_upper": "--upper", "n_lower": "--lower"}
_BUDGET_FLAGS = {
    "upper": "--upper-budget",
    "lower": "--lower-budget",
    "seconds": "--seconds",
    "check": "--check-budget",
}


def python_lines(spec: RunSpec) -> str:
    problem = spec.problem
    if problem.kind == "builtin":
        parameters = "".join(f", {name}={value!r}" for name, value in problem.parameters.items())
        making = f"bl.get_problem({problem.name!r}{parameters})"
    elif problem.kind == "formula":
        making = f"bl.load_problem({FORMULA_FILE!r})"
    else:
        making = f"...  # {problem.name!r}, from your own file"
    imports, algorithm = "import bilevel_core as bl\n", repr(spec.algorithm)
    if needs_file(spec.algorithm):
        making += f"\nalgorithm = ...  # {spec.algorithm.removeprefix(GO_PREFIX)!r}, from your own file"
        algorithm = "algorithm"
        if spec.algorithm.startswith(GO_PREFIX):
            imports, algorithm = (
                f"{imports}from bilevel_core.algorithms.go import grouped\n",
                "grouped(algorithm)",
            )
    arguments = ["problem", algorithm, f"seed={spec.seed}"]
    if caps := ", ".join(f"{name}={cap!r}" for name, cap in spec.budget.caps.items()):
        arguments.append(f"budget=bl.Budget({caps})")
    if spec.target is not None:
        arguments.append(f"target={spec.target!r}")
    if spec.options:
        arguments.append(f"options={spec.options!r}")
    if not spec.check:
        arguments.append("check=False")
    return (
        f"{imports}\nproblem = {making}\nresult = bl.solve({', '.join(arguments)})\n"
        "print(result.x, result.y, result.F, result.check)"
    )


def command_line(spec: RunSpec) -> str:
    """One line that means the same to sh, cmd.exe and PowerShell, since the visitor may have any."""
    problem, words = spec.problem, ["bilevel", "solve"]
    if problem.kind == "builtin":
        words.append(problem.name)
        for name, value in problem.parameters.items():
            text = _text(value)
            words += [SIZE_FLAGS[name], text] if name in SIZE_FLAGS else ["--parameter", f"{name}={text}"]
    else:
        words += (
            [FORMULA_FILE] if problem.kind == "formula" else ["YOUR_FILE.py", "--name", _text(problem.name)]
        )
    if needs_file(spec.algorithm):
        words += ["--load", "YOUR_ALGORITHM.py"]
    words += ["--algorithm", spec.algorithm, "--seed", str(spec.seed)]
    for name, cap in spec.budget.caps.items():
        words += [_BUDGET_FLAGS[name], str(cap)]
    if spec.target is not None:
        words += ["--target", repr(spec.target)]
    for name, value in spec.options.items():
        words += ["--option", f"{name}={_text(value)}"]
    if not spec.check:
        words.append("--no-check")
    return " ".join(word if re.fullmatch(r"[\w.=+-]+", word) else f'"{word}"' for word in words)


def _text(value: object) -> str:
    """Plain words as they are; else JSON in single quotes, with what some shell would expand escaped."""
    if isinstance(value, str) and re.fullmatch(r"\w[\w .,()+-]*", value):
        return value
    text = json.dumps(value, separators=(",", ":"))
    return re.sub(r"""\\["\\]|['$`%!]""", lambda found: rf"\u{ord(found[0][-1]):04x}", text).replace('"', "'")

"""`bilevel solve`: one run, with progress on standard error and the answer on standard output."""

import argparse
import json
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from bilevel_core.algorithms.registry import DEFAULT_ALGORITHM
from bilevel_core.cli.encodings import add_encoding_flag, encodings_offered, warn_of_code_page
from bilevel_core.cli.progress import ProgressLine
from bilevel_core.cli.report import json_report, text_report
from bilevel_core.cli.users import users_report, with_table
from bilevel_core.cli.watching import Watcher
from bilevel_core.errors import InputError, unknown_name
from bilevel_core.problems.catalog import CATALOG
from bilevel_core.problems.files.reading import is_instance
from bilevel_core.result import Result
from bilevel_core.runs.given import problems_in
from bilevel_core.runs.interrupts import before_termination, on_interrupt
from bilevel_core.runs.limits import LOCAL
from bilevel_core.runs.repeat import SIZE_FLAGS
from bilevel_core.runs.saving import RunSaver
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import Store
from bilevel_core.runs.store.saved import new_id
from bilevel_core.solving.driver import Run, fresh_seed
from bilevel_core.stopping import Budget, StopReason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        metavar="PROBLEM_OR_FILE",
        help="a name from `bilevel list`, or a .toml, .json, .mps or .py file",
    )
    add = parser.add_argument_group("the problem").add_argument
    add("--upper", type=int, metavar="N", help="leader variables of a scalable problem")
    add("--lower", type=int, metavar="N", help="follower variables of a scalable problem")
    add("--parameter", action="append", default=[], metavar="NAME=VALUE", help="see `bilevel list PROBLEM`")
    add("--users", type=Path, metavar="FILE", help="a CSV or Excel table of users, for mec")
    add(
        "--server",
        type=float,
        nargs=2,
        metavar=("LAT", "LON"),
        help="for a table that places users in degrees",
    )
    add_encoding_flag(add)
    add("--name", help="which problem to take from a .py file that defines several")

    add = parser.add_argument_group("the search").add_argument
    add(
        "--algorithm",
        default=DEFAULT_ALGORITHM,
        metavar="A",
        help="from `bilevel list`; default: %(default)s",
    )
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="see `bilevel list ALGORITHM`")
    add("--seed", type=int, metavar="S", help="default: drawn at random, and reported")
    add(
        "--workers",
        type=int,
        default=1,
        metavar="N",
        help="processes for a .py file's functions; -1: all cores",
    )

    add = parser.add_argument_group("when to stop (by default, when the algorithm is done)").add_argument
    add("--upper-budget", type=float, metavar="N", help="the most leader evaluations")
    add("--lower-budget", type=float, metavar="N", help="the most follower evaluations")
    add("--seconds", type=float, metavar="T", help="the most seconds, without the check's")
    add("--target", type=float, metavar="D", help="stop within this distance of the known optimal F")

    add = parser.add_argument_group("the answer").add_argument
    add("--check-budget", type=float, metavar="N", help="the most evaluations of the check, at both levels")
    add("--no-check", action="store_true", help="do not check whether the follower has a better reply")
    add("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    with _output_to_stderr():
        spec = _run_spec(arguments)
        prepared = spec.prepare(arguments.workers)
        print(f"Solving {prepared.problem.name} with {spec.algorithm}. Ctrl-C stops, and keeps the answer.")
        result = _execute_and_save(spec, prepared)
    names = spec.problem.parameters.get("user_names") if spec.problem.kind == "builtin" else None
    if arguments.json:
        print(json_report(result, **({"user_names": names} if names else {})), flush=True)
    else:
        by_user = users_report(spec.problem.parameters, result) if names else ""
        print(text_report(prepared.problem, result, by_user), flush=True)
    return 1 if result.error else 0


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """What a user's functions print must not spoil the JSON, nor what compiled code does, as HiGHS may."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _execute_and_save(spec: RunSpec, prepared: Run) -> Result:
    saver = RunSaver(Store(), LOCAL, new_id(), spec, prepared)

    def save(result: Result | None) -> None:
        if warning := saver.finish(result):
            print(f"bilevel: The run was not saved. {warning}", file=sys.stderr, flush=True)

    result = None
    with before_termination(lambda: save(prepared.so_far(StopReason.INTERRUPTED))):
        saver.start()
        try:
            with closing(ProgressLine()) as line:
                watcher = Watcher(prepared, spec.target, line)
                with on_interrupt(watcher.interrupt):
                    result = prepared.execute(watcher)
        except (KeyboardInterrupt, OSError):  # a second Ctrl-C, or nowhere left to show progress
            result = result or prepared.so_far(StopReason.INTERRUPTED)
            raise
        finally:
            save(result)
    return result


def _run_spec(arguments: argparse.Namespace) -> RunSpec:
    return RunSpec(
        _problem(arguments),
        arguments.algorithm.lower(),
        seed=fresh_seed() if arguments.seed is None else arguments.seed,
        options=_pairs("--option", arguments.option),
        budget=Budget(
            upper=arguments.upper_budget,
            lower=arguments.lower_budget,
            seconds=arguments.seconds,
            check=arguments.check_budget,
        ),
        target=arguments.target,
        check=not arguments.no_check,
    )


def _problem(arguments: argparse.Namespace) -> ProblemSpec:
    word = arguments.problem
    if arguments.server and not arguments.users:
        raise InputError("--server is for the table of --users.")
    if word.lower() in CATALOG:
        return _builtin_problem(arguments)
    if (path := Path(word)).suffix or (path.name and path.exists()):
        return _problem_in_file(path, arguments)
    files = [word + suffix for suffix in (".toml", ".json", ".mps", ".py") if Path(word + suffix).is_file()]
    raise unknown_name("problem", word, files or CATALOG)


def _problem_in_file(path: Path, arguments: argparse.Namespace) -> ProblemSpec:
    if _sizes(arguments) or arguments.parameter or arguments.users:
        raise InputError("--upper, --lower, --parameter and --users are for built-in problems, not files.")
    with encodings_offered():
        problems = {spec.name: spec for spec in problems_in(path, arguments.encoding)}
    if not problems:
        raise InputError(f"{path.name} defines no Problem. Name one, and give this file to --load.")
    if arguments.name is None and len(problems) > 1:
        raise InputError(f"{path.name} defines {', '.join(problems)}. Choose one with --name.")
    name = arguments.name or next(iter(problems))
    if name not in problems and (name := str(_value(name))) not in problems:
        raise unknown_name("problem", name, problems)
    if is_instance(path.name):  # it says how the files were read
        print(problems[name].build().description, file=sys.stderr)
    elif problems[name].kind == "formula":
        warn_of_code_page(path, arguments.encoding)
    return problems[name]


def _builtin_problem(arguments: argparse.Namespace) -> ProblemSpec:
    name = arguments.problem.lower()
    if arguments.name is not None:
        raise InputError("--name chooses among the problems of a .py file.")
    if arguments.users and name != "mec":
        raise InputError("--users is for the problem mec.")
    parameters = _pairs("--parameter", arguments.parameter) | _sizes(arguments)
    spec = ProblemSpec(name, with_table(parameters, arguments) if arguments.users else parameters)
    try:
        spec.build()
    except InputError as error:
        flags = [f"{flag} sets {size}" for size, flag in SIZE_FLAGS.items() if size in str(error)]
        raise InputError(f"{error} ({', '.join(flags)}.)" if flags else str(error)) from None
    return spec


def _sizes(arguments: argparse.Namespace) -> dict[str, int]:
    sizes = {"n_upper": arguments.upper, "n_lower": arguments.lower}
    return {name: size for name, size in sizes.items() if size is not None}


def _pairs(flag: str, given: list[str]) -> dict[str, Any]:
    """NAME=VALUE words as a mapping."""
    pairs = {}
    for word in given:
        name, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"{flag} takes NAME=VALUE, not {word!r}.")
        pairs[name] = _value(text)
    return pairs


def _value(text: str) -> object:
    """JSON if it can be, also with Python's True, .5 and single quotes, and else text."""
    with suppress(ValueError, RecursionError):
        return json.loads(text.lower() if text.lower() in ("true", "false") else text)
    with suppress(ValueError, RecursionError):
        return json.loads(text.replace("'", '"'))
    with suppress(ValueError):
        return float(text)
    return text

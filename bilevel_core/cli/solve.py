"""`bilevel solve`: one run, with progress on standard error and the answer on standard output."""

import argparse
import json
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from tqdm import tqdm

from bilevel_core.algorithms.registry import DEFAULT_ALGORITHM
from bilevel_core.cli.report import json_report, text_report
from bilevel_core.driver import Supervisor, fresh_seed
from bilevel_core.errors import InputError, unknown_name
from bilevel_core.result import Progress
from bilevel_core.runs.given import give_file
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import SavedRun, Store, StoreError, new_id
from bilevel_core.stopping import Budget


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "problem", metavar="PROBLEM_OR_FILE", help="a name from `bilevel list`, or a .toml, .json or .py file"
    )
    add("--upper", type=int, metavar="N", help="leader variables of a scalable problem")
    add("--lower", type=int, metavar="N", help="follower variables of a scalable problem")
    add("--parameter", action="append", default=[], metavar="NAME=VALUE", help="of a built-in problem")
    add("--users", type=Path, metavar="FILE", help="a CSV or Excel table of users, for mec")
    add("--name", help="which problem to take from a .py file that defines several")
    add("--algorithm", default=DEFAULT_ALGORITHM, metavar="A", help="default: %(default)s")
    add("--option", action="append", default=[], metavar="NAME=VALUE", help="see `bilevel list ALGORITHM`")
    add("--seed", type=int, metavar="S", help="default: drawn at random, and reported")
    add("--upper-budget", type=float, metavar="N", help="the most leader evaluations")
    add("--lower-budget", type=float, metavar="N", help="the most follower evaluations")
    add("--seconds", type=float, metavar="T", help="the most seconds")
    add("--target", type=float, metavar="D", help="stop within this distance of the known optimal F")
    add("--no-check", action="store_true", help="skip the follower check")
    add("--json", action="store_true", help="print the result as JSON")


def run(arguments: argparse.Namespace) -> int:
    with redirect_stdout(sys.stderr):  # what a user's functions print must not spoil the JSON
        spec = RunSpec(
            _problem(arguments),
            arguments.algorithm,
            seed=fresh_seed() if arguments.seed is None else arguments.seed,
            options=_pairs("--option", arguments.option),
            budget=Budget(
                upper=arguments.upper_budget, lower=arguments.lower_budget, seconds=arguments.seconds
            ),
            target=arguments.target,
            check=not arguments.no_check,
        )
        prepared = spec.prepare()
        with _progress_bar(spec.budget) as supervisor:
            result = prepared.execute(supervisor)
    print(json_report(result) if arguments.json else text_report(prepared.problem, result), flush=True)
    try:
        Store().save(SavedRun(new_id(), spec, result))
    except StoreError as error:
        print(f"bilevel: The run was not saved. {error}", file=sys.stderr)
    return 1 if result.error else 0


def _problem(arguments: argparse.Namespace) -> ProblemSpec:
    parameters = _pairs("--parameter", arguments.parameter)
    sizes = {"n_upper": arguments.upper, "n_lower": arguments.lower}
    parameters |= {name: size for name, size in sizes.items() if size is not None}
    path = Path(arguments.problem)
    if path.suffix:
        if parameters or arguments.users:
            raise InputError(
                "--upper, --lower, --parameter and --users are for built-in problems, not files."
            )
        problems = {spec.name: spec for spec in give_file(path)}
        if arguments.name is None and len(problems) > 1:
            raise InputError(f"{path.name} defines {', '.join(problems)}. Choose one with --name.")
        name = arguments.name or next(iter(problems))
        if name not in problems:
            raise unknown_name("problem", name, problems)
        return problems[name]
    if arguments.name is not None:
        raise InputError("--name chooses among the problems of a .py file.")
    if arguments.users:
        if arguments.problem != "mec":
            raise InputError("--users is for the problem mec.")
        from bilevel_core.problems.mec import users_from_file

        parameters = users_from_file(arguments.users) | parameters
    return ProblemSpec(arguments.problem, parameters)


def _pairs(flag: str, given: list[str]) -> dict[str, Any]:
    """NAME=VALUE words as a mapping. A value is JSON if it can be, and else text."""
    pairs = {}
    for word in given:
        name, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"{flag} takes NAME=VALUE, not {word!r}.")
        try:
            pairs[name] = json.loads(text.lower() if text.lower() in ("true", "false") else text)
        except ValueError:
            try:
                pairs[name] = float(text)
            except ValueError:
                pairs[name] = text
    return pairs


class _Bar(Supervisor):
    def __init__(self, budget: Budget) -> None:
        self.interrupted = False
        self._by_lower = budget.lower is not None and budget.upper is None
        unit = " follower evaluations" if self._by_lower else " leader evaluations"
        self.bar = tqdm(total=budget.upper or budget.lower, unit=unit, file=sys.stderr, leave=False)

    def wants_stop(self) -> bool:
        return self.interrupted

    def on_iteration(self, progress: Progress) -> None:
        spent = progress.lower_evaluations if self._by_lower else progress.upper_evaluations
        self.bar.set_postfix_str(f"F = {progress.F:.6g}", refresh=False)
        self.bar.update(spent - self.bar.n)

    def on_check(self) -> None:
        self.interrupted = False
        self.bar.set_postfix_str("checking the answer")

    def wants_check_skipped(self) -> bool:
        return self.interrupted


@contextmanager
def _progress_bar(budget: Budget) -> Iterator[_Bar]:
    """Ctrl-C ends the search, or the check, and keeps the answer. Another before that takes effect quits."""
    supervisor, previous = _Bar(budget), signal.getsignal(signal.SIGINT)

    def interrupt(*_: object) -> None:
        if supervisor.interrupted:
            raise KeyboardInterrupt
        supervisor.interrupted = True

    on_main_thread = threading.current_thread() is threading.main_thread()
    if on_main_thread:
        signal.signal(signal.SIGINT, interrupt)
    try:
        with supervisor.bar:
            yield supervisor
    finally:
        if on_main_thread:
            signal.signal(signal.SIGINT, previous)

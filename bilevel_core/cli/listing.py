"""`bilevel list`: the problems and algorithms, or one of them in full."""

import argparse
import json
import math
import shutil
import textwrap

from bilevel_core.algorithms.registry import DEFAULT_ALGORITHM, GO_PREFIX, algorithm_names, get_algorithm
from bilevel_core.edge_pricing.user_table import EXPECTED, OPTIONAL_COLUMNS
from bilevel_core.errors import InputError, unknown_name
from bilevel_core.problems import problem_names
from bilevel_core.problems.catalog import catalog_entry
from bilevel_core.settings import Option, options_of
from bilevel_core.solving.summary import features_in_words

_SCALABLE = "or set by --upper and --lower"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="a problem, or an algorithm with its options")


def run(arguments: argparse.Namespace) -> int:
    name = (arguments.name or "").lower()
    if not name:
        _list_all()
    elif name in algorithm_names():
        _describe_algorithm(name)
    elif name in problem_names():
        _describe_problem(name)
    else:
        raise unknown_name("algorithm or problem", arguments.name, algorithm_names() + problem_names())
    return 0


def _list_all() -> None:
    print("Problems (leader + follower variables)")
    for entry in map(catalog_entry, problem_names()):
        sizes = f"{entry.n_upper} + {entry.n_lower}"
        print(f"  {entry.name:17}{sizes:9}{_SCALABLE if entry.scalable else ''}".rstrip())
    print(f"\nAlgorithms (the default is {DEFAULT_ALGORITHM})")
    for name in algorithm_names():
        if name.startswith(GO_PREFIX):
            print(f"  {name:16} {name.removeprefix(GO_PREFIX)} on each group of interacting variables.")
        else:
            try:
                print(f"  {name:16} {get_algorithm(name).summary}")
            except InputError as error:
                print(f"  {name:16} {error}")
    print("\n`bilevel list NAME` describes a problem, or an algorithm and its options.")


def _describe_problem(name: str) -> None:
    entry = catalog_entry(name)
    problem = entry.build({})
    sizes = f"{entry.n_upper} of the leader and {entry.n_lower} of the follower"
    _print_wrapped(f"{entry.label}: {problem.description}")
    _print_wrapped(f"Source: {problem.about.source}")
    _print_wrapped(f"Variables: {sizes}, {_SCALABLE}" if entry.scalable else f"Variables: {sizes}")
    if problem.optimum:
        print(f"Best known F: {problem.optimum.F:.10g}")
    if problem.about.note:
        _print_wrapped(f"Note: {problem.about.note}")
    if entry.keywords:
        print("\nParameters (--parameter NAME=VALUE)")
        _print_wrapped(", ".join(entry.keywords), indent=2)
    if name == "mec":
        print("\nColumns of a table of users (--users FILE)")
        _print_wrapped(f"{EXPECTED}; if users differ in them, {', '.join(OPTIONAL_COLUMNS)}", indent=2)


def _describe_algorithm(name: str) -> None:
    algorithm = get_algorithm(name)
    _print_wrapped(f"{algorithm.label}: {algorithm.summary}")
    _print_wrapped(f"Source: {algorithm.source}")
    _print_wrapped(features_in_words(algorithm))
    print("\nOptions (--option NAME=VALUE)")
    for option in options_of(algorithm.settings):
        default = "automatic" if option.default is None else json.dumps(option.default).strip('"')
        print(f"  {option.name} = {default}")
        _print_wrapped(f"{option.help} {_allowed_values(option)}", indent=6)


def _allowed_values(option: Option) -> str:
    if option.choices:
        return f"One of: {', '.join(option.choices)}."
    if math.isfinite(option.minimum) and math.isfinite(option.maximum):
        return f"From {option.minimum:,} to {option.maximum:,}."
    return ""


def _print_wrapped(text: str, indent: int = 0) -> None:
    width = max(shutil.get_terminal_size().columns - indent, 20)
    print(textwrap.indent(textwrap.fill(text, width, break_on_hyphens=False), " " * indent))

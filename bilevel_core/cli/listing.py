"""`bilevel list`: the problems and algorithms, or one algorithm's options."""

import argparse
import json

from bilevel_core.algorithms.registry import GO_PREFIX, algorithm_names, get_algorithm
from bilevel_core.problems import problem_names
from bilevel_core.problems.catalog import catalog_entry
from bilevel_core.settings import options_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("algorithm", nargs="?", help="show this algorithm's options")


def run(arguments: argparse.Namespace) -> int:
    if arguments.algorithm:
        _print_options(arguments.algorithm)
        return 0
    print("Problems (leader + follower variables)")
    for entry in map(catalog_entry, problem_names()):
        sizes = f"{entry.n_upper} + {entry.n_lower}"
        print(
            f"  {entry.name:17}{sizes:9}{'or set by --upper and --lower' if entry.scalable else ''}".rstrip()
        )
    print("\nAlgorithms (`bilevel list NAME` shows the options)")
    for name in algorithm_names():
        if name.startswith(GO_PREFIX):
            print(f"  {name:17}{name.removeprefix(GO_PREFIX)} on each group of interacting variables.")
        else:
            print(f"  {name:17}{get_algorithm(name).summary}")
    return 0


def _print_options(name: str) -> None:
    algorithm = get_algorithm(name)
    print(
        f"{algorithm.label}: {algorithm.summary}\nSource: {algorithm.source}\n\nOptions (--option NAME=VALUE)"
    )
    for option in options_of(algorithm.settings):
        default = "automatic" if option.default is None else json.dumps(option.default).strip('"')
        choices = f" One of: {', '.join(option.choices)}." if option.choices else ""
        print(f"  {option.name} = {default}\n      {option.help}{choices}")

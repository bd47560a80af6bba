"""The `bilevel` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version

from bilevel_core.cli import app, compare, listing, solve
from bilevel_core.errors import InputError
from bilevel_core.runs.store import StoreError

_COMMANDS = {
    "app": (app, "open the dashboard"),
    "solve": (solve, "solve one problem and check the answer"),
    "list": (listing, "list the problems and algorithms, or an algorithm's options"),
    "compare": (compare, "run an experiment file and print its table"),
}


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="bilevel", description="Solve bilevel problems, and watch it happen."
    )
    parser.add_argument("--version", action="version", version=version("bilevel-lab"))
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (module, summary) in _COMMANDS.items():
        module.add_arguments(commands.add_parser(name, help=summary, description=summary, allow_abbrev=False))
    arguments = parser.parse_args(argv)
    try:
        return int(_COMMANDS[arguments.command][0].run(arguments))
    except (InputError, StoreError) as error:
        print(f"bilevel: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130

"""The `bilevel` command."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from bilevel_core.cli import app, compare, contract, export, listing, solve
from bilevel_core.errors import EXIT_BAD_INPUT, EXIT_STOPPED, InputError, unknown_name
from bilevel_core.runs.python_files import load_python_file
from bilevel_core.runs.store.database import StoreError
from bilevel_core.runs.version import installed_version

_COMMANDS = {
    "app": (app, "open the dashboard"),
    "solve": (solve, "solve one problem and check the answer"),
    "list": (listing, "list the problems and algorithms, or describe one"),
    "compare": (compare, "run many seeds of an experiment and print its tables"),
    "export": (export, "write a linear problem as MPS and aux files"),
    "test": (contract, "test whether an algorithm keeps the contract"),
}
_EXAMPLES = """\
examples:
  bilevel app
  bilevel solve smd1 --upper 10 --lower 10 --algorithm drc-cma-es
  bilevel list drc-cma-es
  bilevel compare drc --measure evaluations

`bilevel COMMAND --help` describes a command."""
_EXIT_PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A code page may lack Ψ, or a variable's letters.
    try:
        status = dispatch(parse(argv))
        sys.stdout.flush()
    except (InputError, StoreError) as error:
        print(f"bilevel: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return EXIT_STOPPED
    except BrokenPipeError:  # as after `| head`; Python would complain again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_PIPE_CLOSED
    return status


def dispatch(arguments: argparse.Namespace) -> int:
    for file in arguments.load:
        load_python_file(file)
    return int(_COMMANDS[arguments.command][0].run(arguments))


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="bilevel",
        description="Solve bilevel problems, and watch it happen.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=installed_version() or "not installed")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, (module, summary) in _COMMANDS.items():
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument(
            "--load",
            action="append",
            default=[],
            type=Path,
            metavar="FILE.py",
            help="a Python file whose algorithms, or problems, this command names",
        )
    arguments, extra = parser.parse_known_args(argv)
    if arguments.command is None:
        parser.exit(EXIT_BAD_INPUT, parser.format_help())
    if extra:
        raise _unexpected(extra, commands.choices[arguments.command])
    return arguments


def _unexpected(words: list[str], command: argparse.ArgumentParser) -> InputError:
    for word in words:
        if re.match("--?[A-Za-z]", word):
            flags = re.findall(r"--([\w-]+)", command.format_usage())
            error = unknown_name("flag", word.partition("=")[0], [f"--{flag}" for flag in flags])
            return InputError(f"{error} See `{command.prog} --help`.")
    return InputError(
        f"{words[0]!r} needs a flag before it, or is one word too many. See `{command.prog} --help`."
    )

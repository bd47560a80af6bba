"""`bilevel export`: write a linear problem in the format of MibS and BOBILib."""

import argparse
from pathlib import Path

from bilevel_core.cli.encodings import add_encoding_flag, encodings_offered
from bilevel_core.problems.files import load_problem
from bilevel_core.problems.files.mps import changes, write_mps


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", type=Path, metavar="FILE", help="a .toml, .json or .mps file")
    parser.add_argument("target", type=Path, metavar="OUT.mps", help="the aux file is written beside it")
    add_encoding_flag(parser.add_argument)


def run(arguments: argparse.Namespace) -> int:
    with encodings_offered():
        problem = load_problem(arguments.problem, encoding=arguments.encoding)
    mps, aux = write_mps(problem, arguments.target)
    print(f"Wrote {mps} and {aux}.", *changes(problem))
    return 0

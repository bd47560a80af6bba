"""`bilevel compare`: run an experiment file and print its tables."""

import argparse
from pathlib import Path

from bilevel_core.runs.experiments.measures import MEASURES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="an experiment file, or a ready one, such as drc, go, bleaq2, tcea or bobp",
    )
    source.add_argument("--resume", metavar="ID", help="a stored experiment, by the id on the Compare page")

    which = parser.add_argument_group("which runs")
    which.add_argument("--full", action="store_true", help="the whole experiment, not its quick size")
    which.add_argument(
        "--only",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="these problems, sizes and algorithms, as in: 'smd[1-5]' 10+10 bl-cma-es",
    )
    which.add_argument("--seeds", type=int, metavar="N", help="this many seeds")
    reuse = which.add_mutually_exclusive_group()
    reuse.add_argument("--fresh", action="store_true", help="make the selected runs again, even if stored")
    reuse.add_argument("--stored", action="store_true", help="run nothing; print what is stored so far")

    where = parser.add_argument_group("where they run").add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes (default: one per core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="the scheduler of a Dask cluster")

    output = parser.add_argument_group("output")
    output.add_argument(
        "--format", choices=("markdown", "csv", "latex"), default="markdown", help="default: markdown"
    )
    output.add_argument(
        "--measure",
        choices=list(MEASURES),
        metavar="M",
        help="a narrow table of one measure, with a column per algorithm: %(choices)s",
    )
    output.add_argument(
        "--statistic", choices=("median", "mean", "best", "worst"), help="in place of the file's statistic"
    )
    output.add_argument("--holm", action="store_true", help="apply Holm's correction to the rank-sum tests")
    output.add_argument("--rows", type=Path, metavar="PATH", help="also write every run to a .json or .csv")


def run(arguments: argparse.Namespace) -> int:
    from bilevel_core.cli.comparing import compare  # Only this command pays for these imports.

    return compare(arguments)

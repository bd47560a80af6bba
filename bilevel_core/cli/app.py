"""`bilevel app`: serve the dashboard from this process."""

import argparse
import ipaddress
import os
import runpy
import signal
import sys
from pathlib import Path

from bilevel_core.cli.encodings import add_encoding_flag, encodings_offered
from bilevel_core.errors import whole_number
from bilevel_core.paths import DASHBOARD
from bilevel_core.runs.given import give_files
from bilevel_core.runs.interrupts import exit_after
from bilevel_core.runs.limits import SHARED, SHARED_VARIABLE
from bilevel_core.runs.manager import save_unfinished_runs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="problems (.py, .toml, .json or .mps) and algorithms (.py) to offer on every page",
    )
    add_encoding_flag(parser.add_argument)
    parser.add_argument("--port", type=int, metavar="N", help="default: 8501, or the next that is free")
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        metavar="ADDRESS",
        help="the address to listen on; default: %(default)s",
    )
    parser.add_argument(
        "--shared",
        action="store_true",
        help="for a class: keep visitors apart and apply limits; implied by a host other than loopback",
    )


def run(arguments: argparse.Namespace) -> int:
    flags = streamlit_flags(arguments.host, arguments.port, arguments.shared)
    if is_shared(arguments.host, arguments.shared):
        os.environ[SHARED_VARIABLE] = "1"
    with encodings_offered():
        give_files([*arguments.load, *arguments.files], arguments.encoding)
    # In this process, so that the pages find the problems just loaded and never load code themselves.
    sys.argv = ["streamlit", "run", str(DASHBOARD / "app.py"), *flags]
    # Streamlit stops at Ctrl-C and at a terminate signal, but leaves a closed terminal to kill the process.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, lambda number, _: exit_after(save_unfinished_runs, number))
    try:
        runpy.run_module("streamlit", run_name="__main__")
    finally:
        save_unfinished_runs()  # not left to atexit, which first waits for every page that is being drawn
    return 0


def is_shared(host: str, asked: bool) -> bool:
    return asked or not _is_loopback(host)


def streamlit_flags(host: str, port: int | None, shared: bool) -> list[str]:
    flags = [f"--server.address={host}"]
    if port is not None:
        flags.append(f"--server.port={whole_number('The port', port, 1, 65535)}")
    if is_shared(host, shared):
        flags += [
            f"--server.maxUploadSize={SHARED.upload_bytes // 1_000_000}",
            "--client.showErrorDetails=none",
        ]
    if not _is_loopback(host) and "STREAMLIT_SERVER_ALLOWED_HOSTS" not in os.environ:
        flags.append("--server.allowedHosts=*")  # the names by which a class reaches the server are unknown
    elif _is_loopback(host) and host not in ("127.0.0.1", "localhost", "::1"):
        flags.append(f"--server.allowedHosts={host}")
    return flags


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

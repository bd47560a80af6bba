"""The flag `--encoding`, for a file whose code page is not known."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bilevel_core.errors import InputError
from bilevel_core.formats.sheets import needs_code_page
from bilevel_core.formats.text import CODE_PAGES, CodePageError, code_page_samples


def add_encoding_flag(add: Callable[..., object]) -> None:
    add(
        "--encoding",
        default="",
        metavar="E",
        help="of text files that are not Unicode, such as cp1251 or gbk",
    )


def warn_of_code_page(path: Path, encoding: str, how: str = "in UTF-8") -> None:
    if not encoding and path.is_file() and needs_code_page(path.read_bytes()):  # a pipe cannot be read twice
        print(
            f"{path.name} does not name its encoding, so it is read as Western European. "
            f"If names look wrong, give --encoding or save it {how}.",
            file=sys.stderr,
        )


@contextmanager
def encodings_offered() -> Iterator[None]:
    """Also where a reader has raised its own error in place of the `CodePageError`."""
    try:
        yield
    except InputError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, CodePageError):
            cause = cause.__context__
        if not isinstance(cause, CodePageError):
            raise
        readings = [
            f"  --encoding {name:10} {sample} ({CODE_PAGES[name]})"
            for name, sample in code_page_samples(cause.data).items()
            if sample.isprintable()
        ]
        raise InputError(
            "\n".join([f"{error} Or give the encoding that reads it right:", *readings])
        ) from None

"""Adds `--encoding` to the remedies for a file whose code page is not known."""

from collections.abc import Iterator
from contextlib import contextmanager

from bilevel_core.errors import InputError
from bilevel_core.formats.text import CODE_PAGES, CodePageError, code_page_samples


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

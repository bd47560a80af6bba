"""Problem files: TOML, or JSON of the same shape."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from bilevel_core.errors import InputError, brief
from bilevel_core.formats.toml_json import parse_file
from bilevel_core.formulas.limits import MAX_FILE_BYTES, MAX_TITLE_LENGTH
from bilevel_core.problem import Problem
from bilevel_core.problems.files.document import Document, problem_from_document
from bilevel_core.problems.files.open_bounds import with_plain_bounds


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read a problem from a TOML or JSON file of formulas.

    >>> from bilevel_core.paths import ASSETS
    >>> load_problem(ASSETS / "examples" / "tax.toml")
    <Problem 'Tax and output': 1 upper and 1 lower variables>
    """
    return problem_from_document(read_document(path))


def read_document(path: str | os.PathLike[str]) -> Document:
    """A problem file's contents as plain data, which `problem_from_document` then checks."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a TOML or JSON file, not {brief(path)}.")
    file = Path(path)
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the problem file {brief(str(file))}: {reason}.") from None
    return parse_document(data, file.name)


def parse_document(data: bytes, file_name: str) -> Document:
    """The document in a file's bytes. Without a name of its own it takes the file's."""
    if file_name.lower().endswith(".py"):
        raise InputError(
            f"{file_name} is Python, which only the command line runs: bilevel solve {file_name}. "
            "Give a TOML or JSON file here."
        )
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{file_name} is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    document = parse_file(data, file_name, json_too=True)
    if document == {}:
        raise InputError(f"{file_name} is empty. A problem file has an [upper] and a [lower] section.")
    if not isinstance(document, dict):
        raise InputError(f"{file_name} must hold one problem, as an object with 'upper' and 'lower'.")
    return {"name": Path(file_name).stem[:MAX_TITLE_LENGTH], **with_plain_bounds(document)}


def document_text(document: Mapping[str, Any]) -> str:
    """A document as a TOML file."""
    return tomli_w.dumps(document, multiline_strings=True)

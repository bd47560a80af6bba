"""Problem files: TOML, or JSON of the same shape."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from bilevel_core.decoding import decode_text
from bilevel_core.errors import InputError
from bilevel_core.problem import Problem
from bilevel_core.problems.formula.document import Document, problem_from_document
from bilevel_core.problems.formula.faults import brief
from bilevel_core.problems.formula.limits import MAX_FILE_BYTES, MAX_TITLE_LENGTH

_MAX_KEY_PARTS = 20  # tomllib's time grows with the square of the parts in a dotted key
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_ENDLESS_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{_MAX_KEY_PARTS}}}")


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
    text = _without_fence(decode_text(data))
    if not text.strip():
        raise InputError(f"{file_name} is empty. A problem file has an [upper] and a [lower] section.")
    is_json = text.lstrip().startswith("{") or (file_name.lower().endswith(".json") and "=" not in text)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats) if is_json else _toml(text)
    except RecursionError:
        raise InputError(f"{file_name} nests lists or tables too deeply for a problem file.") from None
    except ValueError as error:
        kind = "JSON" if is_json else "TOML"
        raise InputError(f"{file_name} is not valid {kind}: {error}.{_advice(text, str(error))}") from None
    if not isinstance(document, dict):
        raise InputError(f"{file_name} must hold one problem, as an object with 'upper' and 'lower'.")
    return {"name": Path(file_name).stem[:MAX_TITLE_LENGTH], **document}


def document_text(document: Mapping[str, Any]) -> str:
    """A document as a TOML file."""
    return tomli_w.dumps(document, multiline_strings=True)


def _without_fence(text: str) -> str:
    """Text copied from a chat or a manual may still be in its Markdown fence. Line numbers are kept."""
    opening = re.match(r"\s*+```\w*", text)
    return text[opening.end() :].rstrip().removesuffix("```") if opening else text


def _toml(text: str) -> Document:
    if _ENDLESS_KEY.search(text):
        raise RecursionError
    return tomllib.loads(text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Document:
    table: Document = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {brief(key)} is given twice")
        table[key] = value
    return table


def _advice(text: str, message: str) -> str:
    """The line that a syntax error names, and the likely fix."""
    found = re.search(r"line (\d+)", message)
    lines = text.rstrip().split("\n")
    if not found and "end of document" not in message:
        return ""
    line = lines[min(int(found[1]), len(lines)) - 1 if found else -1].strip()[:200]
    if re.search("[“”„‘’]", line):
        fix = ' Use straight quotes (") in place of curly ones.'
    elif re.match(r"(m(in|ax)imize|name|description)\s*=\s*[^\s\"']|subject_to\s*=\s*\[?\s*\w", line):
        fix = " Put formulas and text in quotes."
    elif re.search(r"=\s*-?\d+,\d+$", line):
        fix = " Write numbers with a point and no commas."
    elif re.search(r"[^\x00-\x7f]\w*\s*=\s*[-\d\[{]", line):
        fix = ' Put a name with special letters in quotes, as in "λ" = 1.'
    elif re.search(r"[−–]\d", line):
        fix = " Outside formulas, write a minus sign as -."
    elif "\xa0" in line:
        fix = " Replace the no-break spaces in this line with plain ones."
    else:
        fix = ""
    return f"{fix}\n    {line}"

"""Reads the TOML and JSON that people type, and says how to mend a line that is not valid."""

import json
import re
import tomllib
from collections.abc import Iterable
from typing import Any

from bilevel_core.errors import InputError, brief
from bilevel_core.formats.text import decode_text

_MAX_KEY_PARTS = 20  # tomllib's time grows with the square of the parts in a dotted key
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_ENDLESS_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{_MAX_KEY_PARTS}}}")
_TEXT_KEYS = "m(in|ax)imize|name|description|label|file|baseline|statistic|source|algorithm"
_LIST_KEYS = "subject_to|problems|algorithms|names|only|columns"
# The first pattern that a faulty line shows gives the advice.
_FIXES = {
    "[“”„‘’]": 'Use straight quotes (") in place of curly ones.',
    rf"^({_TEXT_KEYS})\s*=\s*[^\s\"']|^({_LIST_KEYS})\s*=\s*\[?\s*\w": "Put formulas and text in quotes.",
    r"=\s*-?\d+,\d+$": "Write numbers with a point and no commas.",
    r"[^\x00-\x7f]\w*\s*=\s*[-\d\[{]": 'Put a name with special letters in quotes, as in "λ" = 1.',
    r"[−–]\d": "Outside formulas, write a minus sign as -.",
    "\xa0": "Replace the no-break spaces in this line with plain ones.",
}


def parse_file(data: bytes, file_name: str, *, json_too: bool = False) -> Any:
    """The plain data in a TOML file, or with `json_too` in whichever of the two it is. Blank is `{}`.

    >>> parse_file(b"seeds = 3", "a.toml"), parse_file(b'{"seeds": 3}', "a.txt", json_too=True)
    ({'seeds': 3}, {'seeds': 3})
    """
    try:
        text = _without_fence(decode_text(data))
    except InputError as error:
        raise InputError(f"{file_name}: {error}") from None
    if not text.strip():
        return {}
    named_json = file_name.lower().endswith(".json") and "=" not in text
    is_json = json_too and (named_json or text.lstrip().startswith("{"))
    try:
        return json.loads(text, object_pairs_hook=without_repeats) if is_json else _toml(text)
    except RecursionError:
        raise InputError(f"{file_name} nests lists or tables too deeply.") from None
    except ValueError as error:
        kind, fault = "JSON" if is_json else "TOML", str(error).removesuffix(".")
        raise InputError(f"{file_name} is not valid {kind}: {fault}.{_advice(text, fault)}") from None


def without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """`dict(pairs)`, but a repeated key is refused."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{brief(key)} is given twice. Remove one of them.")
        table[key] = value
    return table


def _without_fence(text: str) -> str:
    """Text copied from a chat or a manual may still be in its Markdown fence. Line numbers are kept."""
    opening = re.match(r"\s*+```\w*", text)
    return text[opening.end() :].rstrip().removesuffix("```") if opening else text


def _toml(text: str) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise RecursionError
    return tomllib.loads(text)


def _advice(text: str, message: str) -> str:
    """The likely fix, and the line that a syntax error names."""
    found = re.search(r"line (\d+)", message)
    if not found and "end of document" not in message:
        return ""
    lines = text.rstrip().split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1 if found else -1].strip()[:200]
    fix = next((f" {fix}" for pattern, fix in _FIXES.items() if re.search(pattern, line)), "")
    return f"{fix}\n    {line}"

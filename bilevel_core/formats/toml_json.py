"""Reads the TOML and JSON that people type, says how to mend a line that is not valid, and writes TOML."""

import json
import math
import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import tomli_w

from bilevel_core.errors import InputError, brief
from bilevel_core.formats.text import decode_text

_MAX_KEY_PARTS = 20  # tomllib's time grows with the square of the parts in a dotted key
_LINE_LENGTH = 100  # beyond which a list is written with an entry on each line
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
}
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(\.[0-9]*)?|(\.[0-9]+))([eE][-+]?[0-9]+)?")
_ODD_SPACE = "[\xa0\u2000-\u200f\u202f\u205f\u2060\u3000\ufeff]"
# An unclosed string or comment runs to the end, so that no text is scanned twice.
_STRING = r'"(?:[^"\\\n]|\\.)*"?'
_JSON_PARTS = re.compile(rf"{_STRING}|(?P<blank>(?://|#).*|/\*[\s\S]*?(?:\*/|\Z)|{_ODD_SPACE})|\S")
_TOML_PARTS = re.compile(
    rf'''"""(?:[^\\]|\\[\s\S])*?(?:"{{3,5}}|\\?\Z)|'{{3}}[\s\S]*?(?:'{{3,5}}|\Z)|{_STRING}|'[^'\n]*'?'''
    rf"|(?P<blank>#.*|{_ODD_SPACE})|\S|\n"
)
_JSON_START = re.compile(rf"(?>\s|{_ODD_SPACE}|(?://|#).*|/\*[\s\S]*?\*/)*+\{{")


def parse_file(data: bytes, file_name: str, *, json_too: bool = False, encoding: str = "") -> Any:
    """The plain data in a TOML file, or with `json_too` in whichever of the two it is. Blank is `{}`.

    >>> parse_file(b"seeds = 3", "a.toml"), parse_file(b'{"seeds": 3}', "a.txt", json_too=True)
    ({'seeds': 3}, {'seeds': 3})
    """
    try:
        text = _without_fence(decode_text(data, encoding))
    except InputError as error:
        raise InputError(f"{file_name}: {error}") from None
    if not text.strip():
        return {}
    named_json = file_name.lower().endswith(".json") and "=" not in text
    is_json = json_too and (named_json or bool(_JSON_START.match(text)))
    try:
        read = partial(json.loads, object_pairs_hook=without_repeats) if is_json else _toml
        with suppress(json.JSONDecodeError, tomllib.TOMLDecodeError):
            return read(text)
        return read(_tidied(text, is_json))
    except RecursionError:
        raise InputError(f"{file_name} nests lists or tables too deeply.") from None
    except ValueError as error:
        kind, fault = "JSON" if is_json else "TOML", str(error).removesuffix(".")
        raise InputError(f"{file_name} is not valid {kind}: {fault}.{_advice(text, fault)}") from None


def toml_text(data: Mapping[str, Any]) -> str:
    """As one would type it. Keys keep their order within a section, where tomli_w would put tables last.

    >>> print(toml_text({"a": {"n": {"value": 1}, "q[1..n]": [0, "n"]}, "name": "b"}), end="")
    name = "b"
    <BLANKLINE>
    [a]
    n = { value = 1 }
    "q[1..n]" = [0, "n"]
    """

    def lines(table: Mapping[str, Any]) -> Iterator[str]:
        for key, value in table.items():
            text = _inline(value)
            if len(text) > _LINE_LENGTH and isinstance(value, list | tuple):
                text = "".join(["[\n", *(f"    {_inline(entry)},\n" for entry in value), "]"])
            is_prose = isinstance(value, str) and "\n" in value
            yield (
                tomli_w.dumps({key: value}, multiline_strings=True) if is_prose else f"{_key(key)} = {text}\n"
            )

    plain, sections = {}, []
    for key, value in data.items():
        if isinstance(value, Mapping):
            sections += [f"\n[{_key(key)}]\n", *lines(value)]
        elif isinstance(value, list) and value and all(isinstance(each, Mapping) for each in value):
            sections += [line for each in value for line in (f"\n[[{_key(key)}]]\n", *lines(each))]
        else:
            plain[key] = value
    return "".join([*lines(plain), *sections]).lstrip()


def _inline(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(part)}" for key, part in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    return repr(value) if type(value) in (int, float) else tomli_w.dumps({"a": value})[len("a = ") : -1]


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def without_repeats(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """`dict(pairs)`, but a repeated key is refused."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{brief(key)} is given twice. Remove one of them.")
        table[key] = value
    return table


def unquoted_value(value: Any) -> Any:
    """The number in a text such as "1.5", as forms and converters write it. Anything else stays as it is."""
    plain = value.strip().replace("−", "-") if isinstance(value, str) and len(value) < 300 else ""
    if not (number := _NUMBER.fullmatch(plain)) or not math.isfinite(float(plain)):
        return value
    return float(plain) if any(number.groups()) else int(plain)


def unquoted(data: Any, keys: Collection[str], but: Collection[str] = ()) -> Any:
    """`data` with numbers for the quoted ones anywhere under `keys`, except under `but`.

    >>> unquoted({"name": "1", "budget": {"upper": "2500"}}, ["budget"])
    {'name': '1', 'budget': {'upper': 2500}}
    """

    def walk(part: Any, is_under: bool, depth: int) -> Any:
        if isinstance(part, list) and depth:
            return [walk(each, is_under, depth - 1) for each in part]
        if isinstance(part, dict) and depth:
            return {
                key: each if key in but else walk(each, is_under or key in keys, depth - 1)
                for key, each in part.items()
            }
        return unquoted_value(part) if is_under else part

    return walk(data, False, _MAX_KEY_PARTS)


def _tidied(text: str, is_json: bool) -> str:
    """Without comments, pasted spaces, commas before a closing bracket, and line ends in TOML's { }.

    Strings are kept as they are, and each line outside a { } keeps its number.
    """
    pieces: list[str] = []
    end, depth, held, last = 0, 0, 0, [-1, -1]
    for part in (_JSON_PARTS if is_json else _TOML_PARTS).finditer(text):
        pieces.append(text[end : part.start()])
        piece, end = part[0], part.end()
        if part["blank"]:
            piece = re.sub(".", " ", piece)
        elif piece == "\n":
            piece, held = (" ", held + 1) if depth else ("\n" * (held + 1), 0)
        else:
            depth += (piece == "{") - (piece == "}")
            if (
                piece in ("}", "]")
                and last[0] >= 0
                and pieces[last[1]] == ","
                and pieces[last[0]] not in "{[,"
            ):
                pieces[last[1]] = " "
            last = [last[1], len(pieces)]
        pieces.append(piece)
    return "".join(pieces) if not depth or is_json else text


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

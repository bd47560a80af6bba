"""Cuts a box of text into entries, and turns values into text and back."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

from bilevel_core.formats.toml_json import without_repeats
from bilevel_core.formulas.limits import MAX_AXES
from bilevel_core.formulas.tokens import NUMERAL

NAME = r"[^\W\d]\w*+"
HEAD = rf"{NAME}(?:\[#*+\])?"
"""A name with its indices, in `masked` text."""

_NUMBER = re.compile(f"[-+]?{NUMERAL}")
_QUOTED = r""""(?:[^"\\\n]|\\.)*+"|(?<!\w)'[^'\n]*+'|“[^“”\n]*+”"""
_ENCLOSING = re.compile(rf"{_QUOTED}|[][(){{}}]")
_MEMBERSHIP = re.compile(r"(?:\sin|[∈=:])\s*+\[#*+\]$")
_PLAIN_MEMBER = re.compile(r"\w++(?:[ -]\w++)*")
_SHORT_LINE = 44  # characters that fit the editor's box on a projector


def masked(text: str) -> str:
    """`text` with a # for each character inside brackets or quotes, so that patterns see only the outside."""
    chars, depth, start = list(text), 0, 0
    for found in _ENCLOSING.finditer(text):
        opens, closes = found[0] in "([{", found[0] in ")]}"
        if closes and not depth:
            continue
        start = start if depth else found.start() + 1
        depth += opens - closes
        if not depth:
            chars[start : found.end() - 1] = "#" * (found.end() - 1 - start)
    return "".join(chars[:start]).ljust(len(text), "#") if depth else "".join(chars)


def split(text: str, separator: str) -> list[str]:
    """The stripped parts between matches of `separator` that are outside brackets and quotes.

    >>> split("a, max(b, c), 'd, e'", ",")
    ['a', 'max(b, c)', "'d, e'"]
    """
    cuts = [end for found in re.finditer(separator, masked(text)) for end in found.span()]
    ends = [0, *cuts, len(text)]
    return [text[start:end].strip() for start, end in zip(ends[::2], ends[1::2], strict=True)]


def entries(text: str, also: str = "") -> list[str]:
    """One for each line or semicolon, and each match of `also`. A line that ends in an operator goes on."""
    joined = re.sub(r"(?<=[-+*/=<>≤≥−])(?<![RZℝℤ]\+)[ \t]*+\n", " ", text)
    return [" ".join(entry.split()) for entry in split(joined, "[;\n]" + also) if entry]


def assignments(text: str) -> list[str]:
    """Entries such as `a = 1`, between which a comma does as well. A line that ends in one goes on."""
    return entries(re.sub(r",[ \t]*+\n", ", ", text), rf"|,(?=\s*+{HEAD} ?=)")


def sides(entry: str) -> tuple[str, str | None]:
    """What stands before the first = and after it, if there is one."""
    at = masked(entry).find("=")
    return (entry, None) if at < 0 else (entry[:at].strip(), entry[at + 1 :].strip())


def with_range(entry: str) -> tuple[str, list[Any]]:
    """`head in [low, high]` as its head and ends, or the entry and nothing."""
    found = _MEMBERSHIP.search(masked(entry))
    if found and len(ends := split(found_inside(entry, found), ",")) == 2:
        return entry[: found.start()].strip(), [value_of(end) for end in ends]
    return entry, []


def found_inside(entry: str, found: re.Match[str]) -> str:
    """What the brackets hold in which a match on the masked entry ends."""
    return entry[found.end() - 1 - found[0].count("#") : found.end() - 1]


def stem(head: str) -> str:
    return head.partition("[")[0].strip()


def value_of(text: str, depth: int = 0) -> Any:
    """A number, a list `[1, 2]` or a table `{a: 1}` if the text is one, and otherwise the text, a formula."""
    text = text.strip()
    if len(text) <= 400 and _NUMBER.fullmatch(plain := text.replace("−", "-")):
        number = float(plain)
        return int(number) if number.is_integer() and abs(number) < 1e15 else number
    if depth < MAX_AXES and re.fullmatch(r"\[#++\]|\{#++\}", masked(text)):
        parts = split(text[1:-1].rstrip().removesuffix(","), ",")
        pairs = [split(part, "[:=]") for part in parts]
        if text[0] == "{" and all(len(pair) == 2 for pair in pairs):
            return without_repeats((unquoted(key), value_of(part, depth + 1)) for key, part in pairs)
        values = [value_of(part, depth + 1) for part in parts]
        if text[0] == "[" and (len(values) > 1 or not isinstance(values[0], str)):
            return values
    return text


def shown(value: object) -> str:
    """The text that `value_of` reads back."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{quoted(key)}: {shown(part)}" for key, part in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    if isinstance(value, str):
        formula = " ".join(value.split())
        return f"({formula})" if isinstance(value_of(formula), list) else formula
    return repr(value).removesuffix(".0")


def quoted(member: object) -> str:
    """A set's member, in quotes if it needs them."""
    if not isinstance(member, str):
        return shown(member)
    return member if _PLAIN_MEMBER.fullmatch(member) else json.dumps(member, ensure_ascii=False)


def unquoted(text: str) -> str:
    if not re.fullmatch(_QUOTED, text):
        return text
    try:
        return str(json.loads(text))
    except ValueError:
        return text[1:-1]


def box_text(parts: Sequence[str]) -> str:
    """Entries on one line if they fit, and otherwise each on its own."""
    line = "; ".join(parts)
    return line if len(line) <= _SHORT_LINE else "\n".join(parts)

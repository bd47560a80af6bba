"""Variables as people declare them: `x, y >= 0`, `n integer in [0, 10]`, `open[1..5] binary`."""

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import groupby, pairwise
from typing import Any

from bilevel_core.errors import InputError, brief
from bilevel_core.problems.files.draft.entries import (
    HEAD,
    NAME,
    box_text,
    entries,
    found_inside,
    masked,
    shown,
    split,
    stem,
    value_of,
    with_range,
)
from bilevel_core.problems.files.open_bounds import INFINITY, infinity_in
from bilevel_core.problems.files.variables import KINDS

SUBJECT_TO = re.compile(r"^[ \t]*+(?i:s\. ?t\.|s\.t\b|subject to\b):?", re.MULTILINE)

_KINDS = {
    **dict.fromkeys(("integer", "integers", "int"), "integer"),
    **dict.fromkeys(("binary", "bin"), "binary"),
    **dict.fromkeys(("continuous", "real"), ""),
}
_KIND = rf"(?P<kind>(?ai:{'|'.join(_KINDS)}))\b"
_COMPARISON = "[<>=≤≥⩽⩾]"
_AT_MOST, _AT_LEAST = "<=|≤|⩽", ">=|≥|⩾"
_KIND_AFTER = re.compile(rf"(?<=[^\s,<>=≤≥⩽⩾*/+-])(?: and| is|:)? {_KIND}(?!\[)")
_KIND_BEFORE = re.compile(rf"^{_KIND}:? (?!in\b|free$)(?=[\w-])")
_HEADS = re.compile(rf"{HEAD}(?: ?, ?{HEAD})*")
_UNFINISHED = re.compile(rf"(?:{_KIND}:? |(?P<bound>[^<>=≤≥⩽⩾]++){_COMPARISON}++ ?)?{HEAD}")
_FOR = re.compile(r"(?: for all| forall| for| ?∀)(?= ?\w++ ?(?:in\b|∈))")
_LOOP = re.compile(rf"({NAME}) ?(?:in\b|∈) ?([^[{{ ].*)")
_NUMBERS = re.compile(r"(?: free|(?: in |(?<! ) ?∈ ?)(?P<set>[RℝZℤ])(?P<positive>_?[+₊])?)$")
_LISTED = re.compile(r"(?: in|(?<! ) ?∈) ?\{#*+\}$")
_OPEN_ENDS = (
    (re.compile(rf"( in ?|∈ ?)\((?= ?[-−]{INFINITY} ?,)"), r"\1["),  # (-inf, 0]
    (re.compile(rf"(\[[^][(),;]*+, ?\+?{INFINITY} ?)\)"), r"\1]"),  # [0, inf)
)
_PLAIN = r"(?>[-−]?[0-9]+(?:\.[0-9]+)?)"  # atomic, since Python 3.11.2 mismatches a possessive group
_WHO = rf"(?P<who>{NAME}(?:\[[^][]*+\])?(?:, ?{NAME})*)"
_LOW, _HIGH = f"(?P<low>{_PLAIN})", f"(?P<high>{_PLAIN})"
_NEAR_RANGES = (
    re.compile(rf"{_WHO}(?: in| from| ?[=:∈])? ?[\[(] ?{_LOW}[ ,;:]++{_HIGH} ?[])]?"),
    re.compile(rf"{_WHO}(?: in| from| ?[=:∈])? ?[\[(]? ?{_LOW}(?: to | ?\.\. ?){_HIGH} ?[])]?"),
    re.compile(rf"{_LOW} ?(?:=?<=?|≤) ?{_WHO} ?(?:=?<=?|≤) ?{_HIGH}"),
)
_NEAR_SIDE = re.compile(rf"{_WHO} ?=?(?P<sign>[<>]) ?(?P<end>{_PLAIN})")
_STRICT = re.compile(r"(?<!=)[<>](?!=)|[()]")
_ADVICE = (
    "Give each variable its range, and put ; before the next, "
    "as in: x in [0, 10]; z >= 0; w free; n integer in [0, 9]; open[1..5] binary"
)


def declarations_text(level: Mapping[str, Any], parameters: Collection[str]) -> str:
    """Neighbours that are declared alike share an entry."""
    kinds: dict[str, str] = {}
    for kind in KINDS:
        listed = level.get(kind, [])
        kinds |= {name.strip(): kind for name in ([listed] if isinstance(listed, str) else listed)}
    tails = {}
    for head, (low, high) in level["variables"].items():
        kind = max(kinds.pop(head, ""), kinds.pop(stem(head), ""), key=("", *KINDS).index)
        tails[" ".join(head.split())] = _tail(kind, low, high, parameters)
    tails |= {entry: f" {kind}" for entry, kind in kinds.items()}  # single entries, such as q[2]
    return box_text([", ".join(heads) + tail for tail, heads in groupby(tails, tails.__getitem__)])


def _tail(kind: str, low: object, high: object, parameters: Collection[str]) -> str:
    if kind == "binary" and (low, high) == (0, 1):
        return " binary"
    word = f" {kind}" if kind else ""
    if infinity_in(low, 0, parameters):
        return f"{word} free" if infinity_in(high, 1, parameters) else f"{word} <= {shown(high)}"
    if infinity_in(high, 1, parameters):
        return f"{word} >= {shown(low)}"
    return f"{word} in [{shown(low)}, {shown(high)}]"


def declared(text: str, parameters: Collection[str]) -> dict[str, Any]:
    """A level's `variables`, with None for an open side, and its `integer` and `binary`.

    A variable's two sides and its kind may be given apart.

    >>> declared("x, y >= 0, x <= 4; y integer; b in {0, 1}", ())
    {'variables': {'x': [0, 4], 'y': [0, None], 'b': [0, 1]}, 'integer': ['y'], 'binary': ['b']}
    """
    for pattern, closed in _OPEN_ENDS:
        text = pattern.sub(closed, text)
    heads: dict[str, str] = {}
    variables: dict[str, list[Any]] = {}
    kinds: dict[str, str] = {}
    for line in entries(SUBJECT_TO.sub("", text), rf"|(?<=\]) (?!{_KIND})(?={NAME} (?:in|∈) ?\[)"):
        for entry in _parted_at_commas(line, parameters):
            names, bounds, kind = _declaration(entry, parameters)
            for head in names:
                first = heads.setdefault(stem(head), head)
                whole = head == stem(head) or head.replace(" ", "") == first.replace(" ", "")
                if not whole and bounds != [None, None]:
                    raise InputError(
                        f"{brief(stem(head))} is declared already. Put limits on single entries among the "
                        "constraints."
                    )
                ends = list(zip(variables.get(first, (None, None)), bounds, strict=True))
                if any(None not in both for both in ends):
                    raise InputError(f"{brief(head)} is given twice. Remove one of them.")
                variables[first] = [new if old is None else old for old, new in ends]
                name = stem(head) if whole else head
                if kind and kinds.get(name) != "binary":
                    kinds[name] = kind
    for head, pair in variables.items():
        if kinds.get(stem(head)) == "binary":
            variables[head] = [side if end is None else end for side, end in enumerate(pair)]
    listed = {kind: [name for name in kinds if kinds[name] == kind] for kind in KINDS}
    return {"variables": variables} | {kind: names for kind, names in listed.items() if names}


def _parted_at_commas(line: str, parameters: Collection[str]) -> Iterator[str]:
    """A comma ends a declaration, unless it lies in a list of names or in a number, or a kind follows."""
    pieces = split(line.removesuffix(","), r",(?!(?<=\d,)\d)")
    entry, loops = pieces[0], False
    for before, piece in pairwise(pieces):
        loops = loops or bool(_FOR.search(masked(before)))
        unfinished = _UNFINISHED.fullmatch(masked(before))
        if unfinished and unfinished["bound"]:  # 0 <= a, b <= 1 is a list, and x >= cost, z >= 0 is none
            listing = _is_variable(split(before, _COMPARISON)[-1], parameters) and bool(re.match(NAME, piece))
        else:
            listing = bool(unfinished)
        if listing or (loops and _LOOP.fullmatch(piece)):
            entry += f", {piece}"
        elif re.fullmatch(_KIND, piece) or _FOR.match(f" {piece}"):
            entry += f" {piece}"
        else:
            yield entry
            entry, loops = piece, False
    yield entry


def _declaration(entry: str, parameters: Collection[str]) -> tuple[list[str], list[Any], str]:
    """The names in an entry, and the bounds and the kind that they share."""
    rest, kind = _without_kind(entry, parameters)
    rest, *loops = split(rest, _FOR.pattern)
    names, bounds, implied = _range(rest, parameters)
    if bounds is None and (kind is None or not _HEADS.fullmatch(masked(rest))):
        raise InputError(f"Cannot read {brief(entry)}. {_advice(rest, kind or '', bool(loops))}")
    domains = dict(map(_loop, (loop for text in loops for loop in split(text, ",") if loop)))
    heads = [_with_domains(head, domains) for head in split(names, ",")]
    return heads, bounds or [None, None], implied or kind or ""


def _without_kind(entry: str, parameters: Collection[str]) -> tuple[str, str | None]:
    mask = masked(entry)
    found = _KIND_AFTER.search(mask) or _KIND_BEFORE.search(mask)
    # In `x <= 2 bin` the word may be a parameter.
    if not found or (found["kind"] in parameters and re.search(_COMPARISON, mask[: found.start()])):
        return entry, None
    return entry[: found.start()] + entry[found.end() :], _KINDS[found["kind"].lower()]


def _range(entry: str, parameters: Collection[str]) -> tuple[str, list[Any] | None, str]:
    """The names, the bounds if they can be read, and the kind that a set of numbers implies."""
    names, bounds = with_range(entry)
    if bounds:
        return names, bounds, ""
    if found := _NUMBERS.search(masked(entry)):
        kind = "integer" if found["set"] in ("Z", "ℤ") else ""
        return entry[: found.start()], [0 if found["positive"] else None, None], kind
    if found := _LISTED.search(masked(entry)):
        if not (bounds := whole_range(found_inside(entry, found))):
            raise InputError(
                f"Cannot read {brief(entry)}. Braces take whole numbers in a row, such as {{0, 1}} or "
                "{0..10}. For a choice among other values, use a binary variable for each."
            )
        return entry[: found.start()], bounds, "binary" if bounds == [0, 1] else "integer"
    for order, comparison in ((1, _AT_MOST), (-1, _AT_LEAST)):
        parts = split(entry, comparison)
        if len(parts) == 3:
            return parts[1], [value_of(parts[0]), value_of(parts[2])][::order], ""
        if len(parts) == 2 and not re.search(_COMPARISON, masked("".join(parts))):
            left, right = (_is_variable(side, parameters) for side in parts)
            if right and (not left or parts[0] in ("pi", "π")):
                return parts[1], [value_of(parts[0]), None][::order], ""
            return parts[0], [None, value_of(parts[1])][::order], ""
    return entry, None, ""


def whole_range(text: str) -> list[Any]:
    """The ends of `0..n`, of `0, 1, ..., n` or of whole numbers in a row, and otherwise nothing."""
    parts = split(text, ",")
    if len(parts) == 1:
        ends = split(text, r"\.\.\.?")
        return [value_of(end) for end in ends] if len(ends) == 2 else []
    values = [value_of(part) for part in parts]
    row = values[:-2] if parts[-2] in ("..", "...", "…") else values
    if row and isinstance(row[0], int) and row == list(range(row[0], row[0] + len(row))):
        return [row[0], values[-1]]
    return []


def _is_variable(side: str, parameters: Collection[str]) -> bool:
    named = _HEADS.fullmatch(masked(side)) and not re.fullmatch(INFINITY, side)
    return bool(named) and stem(side) not in parameters


def _loop(text: str) -> tuple[str, str]:
    if not (found := _LOOP.fullmatch(text)):
        raise InputError(f"Cannot read {brief(text)}. Write, for example: q[i] >= 0 for i in 1..5")
    return found[1], found[2]


def _with_domains(head: str, domains: Mapping[str, str]) -> str:
    """`q[i]` with `for i in 1..5` is `q[i in 1..5]`."""
    if not domains:
        return head
    indices = split(head.partition("[")[2].removesuffix("]"), ",")
    if domains.keys().isdisjoint(indices) or any(" if " in domain for domain in domains.values()):
        raise InputError(
            f"After for, {brief(head)} needs its index, and there is no if: q[i] >= 0 for i in 1..5"
        )
    return f"{stem(head)}[{', '.join(f'{i} in {domains[i]}' if i in domains else i for i in indices)}]"


def _advice(entry: str, kind: str, has_loops: bool) -> str:
    """A correction keeps the kind, and says so where it takes in an end that was left out."""
    strict, word = _STRICT.search(entry), f" {kind}" if kind else ""
    if has_loops or (strict and kind):
        return "A range includes its ends. " * bool(strict) + _ADVICE
    reason = "A range must include its ends, or there may be no best point. " * bool(strict)
    if near := _NEAR_SIDE.fullmatch(entry):
        return f"{reason}Did you mean {near['who']}{word} {near['sign']}= {near['end']}?"
    for near in filter(None, (pattern.fullmatch(entry) for pattern in _NEAR_RANGES)):
        span = f"in [{near['low']}, {near['high']}]"
        if ".." in entry[near.end("low") :] and not kind and "." not in span:
            return f"Write {near['who']} integer {span} for whole numbers, or {near['who']} {span} for all."
        return f"{reason}Did you mean {near['who']}{word} {span}?"
    return _ADVICE

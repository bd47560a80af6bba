"""Open bounds in a document. JSON has no infinity and TOML no null, so their plain form is text."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any

INFINITY = "(?i:infinity|inf|∞)"
_SIGNED = re.compile(rf"(?:\+|([-−]))? ?({INFINITY})")


def infinity_in(end: object, side: int, parameters: Collection[str]) -> float | None:
    """The infinity that a low (0) or high (1) bound stands for, if any. A parameter's name is none."""
    if end is None:
        return math.inf if side else -math.inf
    if isinstance(end, str) and (word := _SIGNED.fullmatch(end.strip())) and word[2] not in parameters:
        return -math.inf if word[1] else math.inf
    return end if isinstance(end, float) and math.isinf(end) else None


def with_plain_bounds(document: Mapping[str, Any]) -> dict[str, Any]:
    """The document with each open bound as "inf" or "-inf". Faults are left for the reader to name.

    >>> with_plain_bounds({"upper": {"variables": {"x": [None, math.inf]}}})
    {'upper': {'variables': {'x': ['-inf', 'inf']}}}
    """
    parameters = [str(name).strip() for name in _table(document.get("parameters"))]
    word = "∞" if "inf" in parameters else "inf"

    def plain(pair: object) -> object:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            return pair
        ends = [(end, infinity_in(end, side, parameters)) for side, end in enumerate(pair)]
        return [end if infinity is None else "-" * (infinity < 0) + word for end, infinity in ends]

    def plain_level(level: object) -> object:
        if isinstance(level, list):  # several followers
            return [plain_level(each) if isinstance(each, Mapping) else each for each in level]
        if not (variables := _table(_table(level).get("variables"))):
            return level
        return {**_table(level), "variables": {name: plain(pair) for name, pair in variables.items()}}

    return {key: plain_level(part) if key in ("upper", "lower") else part for key, part in document.items()}


def _table(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}

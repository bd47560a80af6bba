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

    levels = {
        key: {**document[key], "variables": {name: plain(pair) for name, pair in variables.items()}}
        for key in ("upper", "lower")
        if (variables := _table(_table(document.get(key)).get("variables")))
    }
    return {**document, **levels}


def _table(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}

"""Reads a point as people paste it from a paper, a spreadsheet or a Python prompt."""

import re
from collections.abc import Sequence

from bilevel_core.arrays import Vector
from bilevel_core.errors import InputError, brief, counted
from bilevel_core.problem import checked_point

_WRAPPING = re.compile(r"\b(?:(?:np|numpy)\.)?(?:array|float64)\b|[\[\](){},;\"']")
_INDEXED = re.compile(r"(\w+)\[([^][=]*)\]")
_ASSIGNS = re.compile(r"[\"']?\s*[=:]")
_JOINT = "·"


def read_point(label: str, text: str, names: Sequence[str]) -> Vector:
    """One number per name: in their order, or each after its name and =.

    >>> read_point("y", "y = [2, −0.5]", ["a", "b"]).tolist(), read_point("y", "b=1 a=3", ["a", "b"]).tolist()
    ([2.0, -0.5], [3.0, 1.0])
    >>> read_point("y", "buy[cake, 1] = 4, buy[bread,1] = 2", ["buy[bread,1]", "buy[cake,1]"]).tolist()
    [2.0, 4.0]
    """
    known = {_INDEXED.sub(_as_word, name): name for name in names}
    joined = _INDEXED.sub(lambda found: _as_word(found) if _is_named(found) else found[0], text)
    words = re.sub("[=:]", " = ", _WRAPPING.sub(" ", joined.replace("−", "-"))).split()
    if words[:2] in ([label, "="], [f"{label}*", "="]) and (label not in known or words.count("=") == 1):
        words = words[2:]
    if words and len(words) % 3 == 0 and set(words[1::3]) == {"="}:
        words = _in_order(label, words[::3], words[2::3], known)
    wanted = f"{label} needs {counted(len(names), 'number')} ({_listed(names)})"
    numbers = []
    for word in words:
        try:
            numbers.append(float(word))
        except ValueError:
            raise InputError(f"{wanted}, and {word[:30]!r} is not one.") from None
    if len(numbers) != len(names):
        decimals = " Write decimals with a point." if re.search(r"\d,\d", text) else ""
        raise InputError(f"{wanted}, and has {len(numbers)}.{decimals}")
    return checked_point(label, numbers, len(names))


def _is_named(found: re.Match[str]) -> bool:
    """Whether = or : follows. Other brackets hold the numbers themselves."""
    return bool(_ASSIGNS.match(found.string, found.end()))


def _as_word(found: re.Match[str]) -> str:
    """An indexed name in a form that has no brackets, commas, quotes or spaces to be split at."""
    return _JOINT.join(
        [found[1], *(re.sub(r"[\s(){};:]", "_", index.strip(" \"'")) for index in found[2].split(","))]
    )


def _in_order(label: str, given: list[str], values: list[str], known: dict[str, str]) -> list[str]:
    by_name: dict[str, str] = {}
    for word, value in zip(given, values, strict=True):
        if word not in known:
            name, *indices = word.split(_JOINT)
            written = name + f"[{','.join(indices)}]" * bool(indices)
            raise InputError(
                f"{label} has no variable {brief(written)}. It has {_listed([*known.values()])}."
            )
        if word in by_name:
            raise InputError(f"{label} gives {known[word]} twice.")
        by_name[word] = value
    if missing := [name for word, name in known.items() if word not in by_name]:
        raise InputError(f"{label} gives no value for {_listed(missing)}.")
    return [by_name[word] for word in known]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + ", …" * (len(names) > 6)

"""Reads a point as people paste it from a paper, a spreadsheet or a Python prompt."""

import re
from collections.abc import Sequence

from bilevel_core.arrays import Vector
from bilevel_core.errors import InputError, counted
from bilevel_core.problem import checked_point

_WRAPPING = re.compile(r"\b(?:(?:np|numpy)\.)?(?:array|float64)\b|[\[\](){},;\"']")


def read_point(label: str, text: str, names: Sequence[str]) -> Vector:
    """One number per name: in their order, or each after its name and =.

    >>> read_point("y", "y = [2, −0.5]", ["a", "b"]).tolist(), read_point("y", "b=1 a=3", ["a", "b"]).tolist()
    ([2.0, -0.5], [3.0, 1.0])
    """
    words = re.sub("[=:]", " = ", _WRAPPING.sub(" ", text.replace("−", "-"))).split()
    if len(words) == 3 * len(names) and set(words[1::3]) == {"="} and set(words[::3]) == set(names):
        by_name = dict(zip(words[::3], words[2::3], strict=True))
        words = [by_name[name] for name in names]
    elif words[:2] in ([label, "="], [f"{label}*", "="]):
        words = words[2:]
    listed = ", ".join(names[:6]) + ", …" * (len(names) > 6)
    wanted = f"{label} needs {counted(len(names), 'number')} ({listed})"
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

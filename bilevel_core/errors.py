"""The one error for bad input, and the checks and phrases that its messages are made of."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

_LONGEST_QUOTE = 70
EXIT_BAD_INPUT, EXIT_STOPPED = 2, 130
"""How the `bilevel` command ends after an InputError, and after Ctrl-C or a stop request."""
EXIT_OUT_OF_TIME = 124
"""How a page's experiment ends at the server's time limit."""


class InputError(ValueError):
    """Something given to Bilevel Lab cannot be used. The message says what, and what would do."""


def counted(count: int, noun: str) -> str:
    """A count with its noun, which must form its plural with an s.

    >>> counted(1, "run"), counted(1200, "run")
    ('1 run', '1,200 runs')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def brief(value: object) -> str:
    """A value as a message quotes it."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer of thousands of digits, or lists nested as deep
        return "something that large"
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 1] + "…"


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, suggesting the nearest known one."""
    names = list(known)
    by_lowercase = {known_name.lower(): known_name for known_name in names}
    typed = str(name).lower()
    begun = [known_name for known_name in by_lowercase if known_name.startswith(typed)]
    nearest = difflib.get_close_matches(typed, by_lowercase, n=1) or (begun if len(begun) == 1 else [])
    if nearest:
        hint = f"Did you mean {by_lowercase[nearest[0]]!r}?"
    else:
        hint = f"Choose from: {', '.join(names)}." if names else "There are none to choose from."
    return InputError(f"Unknown {kind} {brief(name)}. {hint}")


def require_known(kind: str, given: Iterable[object], known: Collection[str]) -> None:
    """Refuse the first of the `given` names, such as a mapping's keys, that is not `known`."""
    for name in given:
        if name not in known:
            raise unknown_name(kind, name, known)


def whole_number(name: str, value: object, minimum: float = -math.inf, maximum: float = math.inf) -> int:
    """`value` as an int within the limits. 1e4 counts as whole; True does not."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {brief(value)}.")
    _require_within(name, int(value), minimum, maximum)
    return int(value)


def finite_number(name: str, value: object, minimum: float = -math.inf, maximum: float = math.inf) -> float:
    """`value` as a finite float within the limits."""
    if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
        raise InputError(f"{name} must be a finite number, not {brief(value)}.")
    _require_within(name, float(value), minimum, maximum)
    return float(value)


def positive_number(name: str, value: object) -> float:
    """`value` as a finite float above zero."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, not {value!r}.")
    return number


def _is_finite(value: Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def _require_within(name: str, value: float, minimum: float, maximum: float) -> None:
    if value < minimum:
        raise InputError(f"{name} must be at least {minimum:,}, not {brief(value)}.")
    if value > maximum:
        raise InputError(f"{name} must be at most {maximum:,}, not {brief(value)}.")

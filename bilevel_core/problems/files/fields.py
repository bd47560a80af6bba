"""Checks on the plain values of a document: tables, text, numbers, names and parameters."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from bilevel_core.errors import InputError, brief, finite_number, unknown_name
from bilevel_core.formats.toml_json import unquoted_value
from bilevel_core.formulas.limits import MAX_NAME_LENGTH
from bilevel_core.formulas.tokens import NAME, plain_name


@dataclass(frozen=True)
class Parameter:
    """A named number, and the range of its slider if the document gives one."""

    value: float
    span: tuple[float, float] | None = None


def table(what: str, value: object, example: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise InputError(f"{what} must be a table such as {example}, not {brief(value)}.")
    return value


def require_known_keys(
    where: str, given: Mapping[str, Any], known: Collection[str], homes: Mapping[str, str] | None = None
) -> None:
    """`homes` says where keys that are right elsewhere belong."""
    for key in given:
        if key not in known and homes and key in homes:
            raise InputError(f"The key {key!r} belongs {homes[key]}, not {where}.")
        if key not in known:
            raise unknown_name(f"key {where}:", key[:MAX_NAME_LENGTH], known)


def text(what: str, value: object, longest: int) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be text in quotes, not {brief(value)}.")
    if len(value) > longest:
        raise InputError(f"{what} has {len(value):,} characters, and the limit is {longest:,}.")
    if any("\ud800" <= char <= "\udfff" or char == "\0" for char in value):
        raise InputError(f"{what} holds a broken character. Type it again.")
    return value.replace("\r\n", "\n")


def number(what: str, value: object) -> float:
    value = unquoted_value(value)
    if isinstance(value, str | list | Mapping) or (isinstance(value, int) and value.bit_length() > 1000):
        advice = " with a decimal point" if isinstance(value, str) else ""
        raise InputError(f"{what} must be a finite number{advice}, not {brief(value)}.")
    return finite_number(what, value)


def require_at_most(what: str, items: Collection[Any], limit: int) -> None:
    if len(items) > limit:
        raise InputError(f"There are {len(items):,} {what}, and the limit is {limit:,}.")


def new_name(written: str, taken: Collection[str]) -> str:
    """The name of a variable or parameter, as formulas spell it."""
    name = plain_name(written[: 2 * MAX_NAME_LENGTH].strip())
    if not NAME.fullmatch(name) or len(written) > MAX_NAME_LENGTH:
        raise InputError(
            f"{brief(written)} cannot be a name. Start with a letter and go on with letters, digits or _, "
            f"up to {MAX_NAME_LENGTH} characters: for example x1 or unit_cost."
        )
    if name in taken:
        raise InputError(f"The name {name!r} is used twice. Each variable, parameter and set needs its own.")
    return name


def single_parameter(name: str, entry: object) -> Parameter:
    if not isinstance(entry, Mapping):
        return Parameter(number(f"The parameter {name}", entry))
    keys = ("value", "min", "max")
    parts = table(f"The parameter {name}", entry, "{ value = 1, min = 0, max = 5 }")
    require_known_keys(f"in the parameter {name}", parts, keys)
    if len(parts) < len(keys):
        raise InputError(f"The parameter {name} needs a value, a min and a max, or just one number.")
    value, low, high = (number(f"The {key} of the parameter {name}", parts[key]) for key in keys)
    if not low <= value <= high or low == high:
        raise InputError(
            f"The parameter {name} is {value:g}, with a range from {low:g} to {high:g}. "
            "The range must rise, and hold the value."
        )
    return Parameter(value, (low, high))

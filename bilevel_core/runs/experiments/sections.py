"""Typed access to the tables of an experiment file, with errors that say where they are."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from bilevel_core.errors import InputError, brief, positive_number, require_known, whole_number


@contextmanager
def located(place: str) -> Iterator[None]:
    """Begin any InputError raised inside with `place`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class Section:
    """One TOML table. With `known`, any other key is refused."""

    def __init__(self, name: str, data: object, known: Sequence[str] | None = None) -> None:
        if not isinstance(data, dict):
            raise InputError(f"{name} must be a table of key = value pairs, not {brief(data)}.")
        if known is not None:
            require_known(f"key in {name}", data, known)
        self.data: dict[str, Any] = data

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def section(self, key: str, known: Sequence[str] | None = None) -> "Section":
        return Section(key, self.data.get(key, {}), known)

    def text(self, key: str, default: str | None = None) -> str:
        """Without a default, the key is required."""
        if key not in self.data and default is None:
            raise InputError(f'{key} is missing. Add {key} = "…".')
        return _text(key, self.data.get(key, default))

    def choice(self, key: str, choices: Sequence[str], default: str) -> str:
        require_known(key, [chosen := self.text(key, default)], choices)
        return chosen

    def texts(self, key: str) -> list[str]:
        return [_text(f"Each of {key}", item) for item in self.items(key)]

    def items(self, key: str) -> list[Any]:
        """A list; a lone value counts as a list of one."""
        value = self.data.get(key, [])
        return value if isinstance(value, list) else [value]

    def flag(self, key: str, default: bool) -> bool:
        value = self.data.get(key, default)
        if not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, not {brief(value)}.")
        return value

    def positive(self, key: str) -> float | None:
        return positive_number(key, self.data[key]) if key in self.data else None


def size_of(value: object) -> tuple[int, int]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError(
            f"A size is [leader's variables, follower's variables], like [2, 3], not {brief(value)}."
        )
    return whole_number("A size", value[0], minimum=1), whole_number("A size", value[1], minimum=1)


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {brief(value)}.")
    return value.strip()

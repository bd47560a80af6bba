"""Settings declared once on a frozen dataclass. Validation, forms and command-line help follow from it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from types import NoneType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

from bilevel_core.errors import InputError, finite_number, unknown_name, whole_number

T = TypeVar("T")


def option(
    default: T,
    help: str,
    *,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    published: T | None = None,
) -> T:
    """Declare a setting of type bool, int, float or Literal["…"]. With `| None`, None means "by size".

    In a subclass of `PaperSettings`, `published` replaces the default when `as_published` is on.
    """
    metadata = {"help": help, "minimum": minimum, "maximum": maximum, "published": published}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class PaperSettings:
    """The settings of an algorithm from the literature. `build_settings` gives the switch its effect."""

    as_published: bool = option(
        False, "Turn off all that we added to the source. Other settings still apply."
    )


@dataclass(frozen=True)
class Option:
    """One setting, as a form or a help text sees it."""

    name: str
    type: type
    default: Any
    help: str
    minimum: float
    maximum: float
    choices: tuple[str, ...]
    published: Any = None

    def checked(self, value: object) -> object:
        name = f"The option {self.name}"
        if value is None and self.default is None:
            return None
        if self.choices:
            if value not in self.choices:
                raise unknown_name(f"{self.name} choice", value, self.choices)
            return value
        if self.type is bool:
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}.")
            return value
        check = whole_number if self.type is int else finite_number
        return check(name, value, self.minimum, self.maximum)


def options_of(settings_type: type[Any], as_published: bool = False) -> list[Option]:
    """Each setting, with the default of our form or of the published one."""
    hints = get_type_hints(settings_type)
    described = []
    for declared in fields(settings_type):
        hint = hints[declared.name]
        if NoneType in get_args(hint):
            hint = next(part for part in get_args(hint) if part is not NoneType)
        choices = get_args(hint) if get_origin(hint) is Literal else ()
        kind = str if choices else hint
        if "help" not in declared.metadata or not (choices or kind in (bool, int, float)):
            raise TypeError(
                f"{settings_type.__name__}.{declared.name} must be a bool, int, float or Literal, "
                "declared with option(default, help)."
            )
        published = declared.metadata.get("published") if as_published else None
        default = declared.default if published is None else published
        described.append(Option(declared.name, kind, default, choices=choices, **declared.metadata))
    return described


def build_settings(settings_type: type[T], given: Mapping[str, object] | None) -> T:
    """Settings from a mapping, refusing unknown names and values out of range."""
    if given is None:
        return settings_type()
    if not isinstance(given, Mapping):
        raise InputError(f"options must be a mapping from setting names to values, not {given!r}.")
    known = {described.name: described for described in options_of(settings_type)}
    for name in given:
        if name not in known:
            raise unknown_name("option", name, known)
    chosen = {name: known[name].checked(value) for name, value in given.items()}
    if chosen.get("as_published"):
        chosen = {name: one.published for name, one in known.items() if one.published is not None} | chosen
    return settings_type(**chosen)


def form_in_words(settings: PaperSettings) -> str:
    """Whether these settings are the published form, judged by their values and not by the switch."""
    ours = [
        one.name
        for one in options_of(type(settings))
        if one.published is not None and getattr(settings, one.name) != one.published
    ]
    if not ours:
        return "Published form: none of our additions is on. Gaps in the source are filled by our readings."
    if settings.as_published:
        return f"Published form, except in {', '.join(ours)}."
    return f"Our form, which differs from the published one (as_published) in {', '.join(ours)}."

"""The box of a stated optimum: `F = 15.125; f = 7.5625; tax = 5.5; output = 2.75`."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

from bilevel_core.errors import InputError, brief, unknown_name
from bilevel_core.formats.toml_json import without_repeats
from bilevel_core.formulas.tokens import plain_name
from bilevel_core.problem import Problem, variable_names
from bilevel_core.problems.files.draft.entries import assignments, shown, sides, stem, value_of

_OBJECTIVES = ("F", "f")


def optimum_text(problem: Problem) -> str:
    """A variable that is called F or f goes by x.F or y.f."""
    if not (optimum := problem.optimum):
        return ""
    parts: dict[str, object] = {"F": optimum.F} | ({} if optimum.f is None else {"f": optimum.f})
    for letter, names, point in zip("xy", variable_names(problem), (optimum.x, optimum.y), strict=True):
        entries = [] if point is None else zip(names, point.tolist(), strict=True)
        for name, group in groupby(entries, lambda entry: stem(entry[0])):
            own = dict(group)
            parts[f"{letter}.{name}" if name in _OBJECTIVES else name] = own.get(name, [*own.values()])
    return "; ".join(f"{name} = {shown(value)}" for name, value in parts.items())


def optimum_section(text: str, letters: Mapping[str, str]) -> dict[str, Any]:
    """`letters` says of each variable whether it belongs to x or to y."""
    section: dict[str, Any] = {}
    for head, given in without_repeats(map(sides, assignments(text))).items():
        if not given:
            raise InputError(f"Cannot read {brief(head)}. Write, for example: F = 15.1; tax = 5.5")
        name = head[2:] if head[:2] in ("x.", "y.") else head
        if head in _OBJECTIVES:
            section[head] = value_of(given)
        elif letter := letters.get(plain_name(stem(name))):
            section.setdefault(letter, {})[name] = value_of(given)
        else:
            raise unknown_name("name in the optimum:", head, [*_OBJECTIVES, *letters])
    if "F" not in section:
        raise InputError(
            "An optimum needs the leader's value, as in F = 15.1. f and the variables may follow."
        )
    return section

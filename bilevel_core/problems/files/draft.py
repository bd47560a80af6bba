"""A document as an editor holds it: a few boxes of text, which may be unfinished or wrong."""

import re
from collections.abc import Collection, Mapping
from typing import Any, TypeAlias

from bilevel_core.errors import InputError, brief
from bilevel_core.formats.toml_json import without_repeats
from bilevel_core.formulas.faults import located
from bilevel_core.formulas.tokens import NUMERAL
from bilevel_core.problems.files.document import OWNERS, SENSES, Document
from bilevel_core.problems.files.fields import Parameter, read_parameters
from bilevel_core.problems.files.open_bounds import INFINITY, infinity_in, with_plain_bounds

Draft: TypeAlias = dict[str, str]
"""Text by box: name, description, parameters, upper.variables, upper.sense, upper.objective and so on."""

_NUMBER = re.compile(f"[-+]?{NUMERAL}")
_MEMBERSHIP = re.compile(r"(?:\sin\b|[∈=:])\s*+\[")
# A semicolon, unless it stands for the comma of [0; 1]. After a range, a comma or a space does as well.
_BETWEEN_ENTRIES = re.compile(r";(?! ?[-−]?[0-9.]++ ?\])|\n|(?<=\])(?: ?,| (?=[^\W\d]\w*+ (?:in|∈) ?\[))")
_BETWEEN_CONSTRAINTS = re.compile("[;\n]")
_PLAIN = r"((?>[-−]?[0-9]+(?:\.[0-9]+)?))"  # atomic, since Python 3.11.2 mismatches a possessive group
_NAME = r"([^\W\d]\w*+)"
_NEAR_RANGE = re.compile(rf"{_NAME}(?: in| from)?[ =:∈\[({{]++{_PLAIN}(?: to |[ ,;:.]++){_PLAIN}[ \])}}]*+")
_NEAR_CHAIN = re.compile(rf"{_PLAIN} ?(?:=?<=?|≤) ?{_NAME} ?(?:=?<=?|≤) ?{_PLAIN}")
_BEFORE_PARAMETER = re.compile(r",(?= ?[^\W\d]\w*+ ?=)")
_AT_MOST = re.compile("<=|≤|⩽")
_AT_LEAST = re.compile(">=|≥|⩾")
_NAMES = re.compile(rf"\s*+{_NAME}(?:\s*+,\s*+{_NAME})*+\s*+")
_FREE = re.compile(r"(?:(?<=\w) ++free| in ++[Rℝ]|∈ ?[Rℝ])")
_NEAR_SIDE = re.compile(rf"{_NAME} ?=?([<>]) ?{_PLAIN}")
_RESPELLINGS = (
    (re.compile(rf"( in ?|∈ ?)\((?= ?[-−]{INFINITY} ?,)"), r"\1["),  # (-inf, 0]
    (re.compile(rf"(\[[^][(),;]*+, ?\+?{INFINITY} ?)\)"), r"\1]"),  # [0, inf)
    (re.compile(rf"((?:[<>]=|[≤≥⩽⩾]) ?[-−]?(?>{NUMERAL})|{_FREE.pattern}) ?,(?!\d)"), r"\1;"),  # x ≥ 0, y ≥ 0
)


def draft_of(document: Mapping[str, Any]) -> Draft:
    """The boxes of a valid document. They do not hold its optimum."""
    parameters = read_parameters(document.get("parameters", {}))
    draft = {
        "name": document.get("name", ""),
        "description": document.get("description", ""),
        "parameters": parameters_text(parameters),
    }
    for key in OWNERS:
        level = document[key]
        sense = next(sense for sense in SENSES if sense in level)
        given = level.get("subject_to", [])
        draft[f"{key}.variables"] = "; ".join(
            _range_text(name, low, high, parameters) for name, (low, high) in level["variables"].items()
        )
        draft[f"{key}.sense"] = sense
        draft[f"{key}.objective"] = _shown(level[sense])
        draft[f"{key}.subject_to"] = "\n".join(map(_shown, [given] if isinstance(given, str) else given))
    return draft


def document_of(draft: Draft) -> Document:
    """Raises a `DocumentError` at a variable or parameter that cannot be read."""
    document: Document = {key: draft[key].strip() for key in ("name", "description") if draft[key].strip()}
    if parameters := parameters_section(draft["parameters"]):
        document["parameters"] = parameters
    for key in OWNERS:
        with located((key, "variables")):
            variables = _variables_section(draft[f"{key}.variables"], parameters)
        document[key] = {"variables": variables, draft[f"{key}.sense"]: draft[f"{key}.objective"].strip()}
        if constraints := _entries(draft[f"{key}.subject_to"], _BETWEEN_CONSTRAINTS):
            document[key]["subject_to"] = constraints
    return with_plain_bounds(document)


def parameters_section(text: str) -> dict[str, Any]:
    with located(("parameters",)):
        return without_repeats(map(_parameter, _entries(_BEFORE_PARAMETER.sub(";", text))))


def parameters_text(parameters: Mapping[str, Parameter]) -> str:
    return "; ".join(
        f"{name} = {_shown(parameter.value)}"
        + (f" in [{_shown(parameter.span[0])}, {_shown(parameter.span[1])}]" if parameter.span else "")
        for name, parameter in parameters.items()
    )


def _entries(text: str, separator: re.Pattern[str] = _BETWEEN_ENTRIES) -> list[str]:
    return [entry.strip() for entry in separator.split(text) if entry.strip()]


def _shown(value: object) -> str:
    return " ".join(value.split()) if isinstance(value, str) else repr(value).removesuffix(".0")


def _range_text(name: str, low: object, high: object, parameters: Collection[str]) -> str:
    if infinity_in(low, 0, parameters):
        return f"{name} free" if infinity_in(high, 1, parameters) else f"{name} <= {_shown(high)}"
    if infinity_in(high, 1, parameters):
        return f"{name} >= {_shown(low)}"
    return f"{name} in [{_shown(low)}, {_shown(high)}]"


def _value(text: str) -> float | str:
    """A number if the text is one, and otherwise the text, as a formula."""
    plain = text.strip().replace("−", "-")
    if not _NUMBER.fullmatch(plain[:400]) or len(plain) > 400:
        return text.strip()
    number = float(plain)
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _with_range(line: str) -> tuple[str, list[float | str]]:
    """`head in [low, high]` as its head and bounds, or the line and nothing."""
    found = _MEMBERSHIP.search(line)
    if not found or not line.endswith("]"):
        return line, []
    inside, depth = line[found.end() : -1], 0
    for position, char in enumerate(inside):
        depth += (char in "([{") - (char in ")]}")
        if char == "," and depth == 0:
            return line[: found.start()], [_value(inside[:position]), _value(inside[position + 1 :])]
    return line, []


def _variables_section(text: str, parameters: Collection[str]) -> dict[str, list[Any]]:
    """Bounds by name, with None for an open side. A variable's two sides may be given apart."""
    for pattern, respelt in _RESPELLINGS:
        text = pattern.sub(respelt, text)
    section: dict[str, list[Any]] = {}
    for line in _entries(text):
        names, bounds = _declaration(line, parameters)
        for name in map(str.strip, names.split(",")):
            ends = list(zip(section.get(name, (None, None)), bounds, strict=True))
            if any(None not in both for both in ends):
                raise InputError(f"{brief(name)} is given twice. Remove one of them.")
            section[name] = [new if old is None else old for old, new in ends]
    return section


def _declaration(line: str, parameters: Collection[str]) -> tuple[str, list[Any]]:
    """The names in a line, and the bounds that they share."""
    names, bounds = _with_range(line)
    if bounds:
        return names, bounds
    if (free := _FREE.search(line)) and free.end() == len(line):
        return line[: free.start()], [None, None]
    for order, sides in ((1, _AT_MOST.split(line)), (-1, _AT_LEAST.split(line))):
        if len(sides) == 3:
            return sides[1], [_value(sides[0]), _value(sides[2])][::order]
        if len(sides) == 2 and not re.search("[<>=≤≥⩽⩾]", "".join(sides)):
            left, right = (bool(_NAMES.fullmatch(side)) and side.strip() not in parameters for side in sides)
            if right and (not left or sides[0].strip() in ("pi", "π")):
                return sides[1], [_value(sides[0]), None][::order]
            return sides[0], [None, _value(sides[1])][::order]
    raise InputError(f"Cannot read {brief(line)}. {_advice_on_range(line)}")


def _advice_on_range(line: str) -> str:
    if near := _NEAR_RANGE.fullmatch(line):
        return f"Did you mean {near[1]} in [{near[2]}, {near[3]}]?"
    if near := _NEAR_CHAIN.fullmatch(line):
        return f"Did you mean {near[2]} in [{near[1]}, {near[3]}]?"
    if near := _NEAR_SIDE.fullmatch(line):
        return f"Did you mean {near[1]} {near[2]}= {near[3]}?"
    return "Give each variable its range, and put ; before the next, as in: x in [0, 10]; z >= 0; w free"


def _parameter(line: str) -> tuple[str, Any]:
    head, span = _with_range(line)
    name, equals, value = head.partition("=")
    if not equals or any(isinstance(part, str) for part in (_value(value), *span)):
        raise InputError(
            f"Cannot read {brief(line)}. Give each parameter a number, and its slider a range if you like, "
            "as in: cost = 1.5; demand = 8 in [0, 20]"
        )
    return name.strip(), {"value": _value(value), "min": span[0], "max": span[1]} if span else _value(value)

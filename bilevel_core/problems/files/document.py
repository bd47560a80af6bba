"""Builds a `Problem` from a document: the contents of a problem file, as plain data."""

import math
import unicodedata
from collections.abc import Mapping
from typing import Any, TypeAlias

from bilevel_core.errors import InputError, brief
from bilevel_core.formulas import limits
from bilevel_core.formulas.evaluation import Formulas, Scope
from bilevel_core.formulas.faults import FormulaError, located
from bilevel_core.formulas.latex import level_latex, parameters_latex
from bilevel_core.formulas.parser import parse_constraint, parse_formula
from bilevel_core.formulas.tokens import plain_name
from bilevel_core.formulas.tree import Chain, Sense, Sum
from bilevel_core.problem import About, Level, Problem, require_range
from bilevel_core.problems.files import fields
from bilevel_core.problems.files.open_bounds import infinity_in

Document: TypeAlias = dict[str, Any]
Bounds: TypeAlias = dict[str, tuple[float, float]]

OWNERS = {"upper": "leader", "lower": "follower"}
SENSES: tuple[Sense, ...] = ("minimize", "maximize")
_KEYS = ("name", "description", "parameters", "upper", "lower", "optimum")
_LEVEL_KEYS = ("variables", *SENSES, "subject_to")
_OPTIMUM_KEYS = ("x", "y", "F", "f")
_HOMES = {
    **dict.fromkeys(_KEYS, "at the top level (in TOML, above the first [section])"),
    **dict.fromkeys(_LEVEL_KEYS, "under [upper] or [lower]"),
    **dict.fromkeys(_OPTIMUM_KEYS, "under [optimum]"),
}
_SYNONYMS = {
    "leader": "upper",
    "follower": "lower",
    "title": "name",
    "constraints": "subject_to",
    "bounds": "variables",
    "objective": "minimize' or 'maximize",
    "min": "minimize",
    "max": "maximize",
}


def problem_from_document(document: Mapping[str, Any]) -> Problem:
    """The problem that a document states. Any fault in it raises a `DocumentError`.

    >>> problem = problem_from_document({
    ...     "upper": {"variables": {"x": [0, 4]}, "minimize": "x² + 3(y − 1)"},
    ...     "lower": {"variables": {"y": [0, 4]}, "maximize": "y", "subject_to": ["1 ≤ y ≤ x"]},
    ... })
    >>> float(problem.upper.objective([2], [2])), problem.lower.inequalities([2], [3]).tolist()
    (7.0, [-2.0, 1.0])
    """
    with located(()):
        _section("A problem", "at the top level", document, _KEYS)
    with located(("name",)):
        name = fields.text("The name", document.get("name", ""), limits.MAX_TITLE_LENGTH).strip()
    with located(("description",)):
        story = fields.text("The description", document.get("description", ""), limits.MAX_DESCRIPTION_LENGTH)
    reader = _Reader(document)
    (upper, upper_latex), (lower, lower_latex) = reader.level("upper"), reader.level("lower")
    values = (parameters_latex(reader.parameters),) if reader.parameters else ()
    with located(("optimum",)):
        return Problem(
            upper,
            lower,
            name=name or "Untitled problem",
            optimum=_optimum(document["optimum"], upper, lower) if "optimum" in document else None,
            vectorized=True,
            about=About(description=story.strip(), latex=(upper_latex, lower_latex, *values)),
        )


class _Reader:
    """Declares every name first, since each level's formulas may use the other's variables."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self._length = 0
        with located(("parameters",)):
            read = fields.read_parameters(document.get("parameters", {}))
        self.parameters = {name: parameter.value for name, parameter in read.items()}
        self._declared = dict.fromkeys(self.parameters)
        self._sections = {key: _level_section(document, key) for key in OWNERS}
        self._bounds = {key: self._variables(key) for key in OWNERS}
        variables = {
            name: (level, index)
            for level, bounds in enumerate(self._bounds.values())
            for index, name in enumerate(bounds)
        }
        self._scope = Scope(variables, self.parameters)

    def level(self, key: str) -> tuple[Level, str]:
        """A level, and its LaTeX."""
        sense, objective = self._objective(key)
        inequalities, equalities = Formulas(self._scope, rows=True), Formulas(self._scope, rows=True)
        chains = self._constraints(key, inequalities, equalities)
        bounds = self._bounds[key]
        level = Level(
            objective,
            list(bounds.values()),
            inequalities=inequalities if inequalities.trees else None,
            equalities=equalities if equalities.trees else None,
            maximize=sense == "maximize",
            names=list(bounds),
        )
        return level, level_latex("F" if key == "upper" else "f", sense, objective.trees[0], chains, bounds)

    def _variables(self, key: str) -> Bounds:
        place, owner = (key, "variables"), OWNERS[key]
        bounds: Bounds = {}
        with located(place):
            given = self._sections[key].get("variables", {})
            entries = fields.table(f"The {owner}'s variables", given, "{ x = [0, 10] }")
            if not entries:
                raise InputError(f"The {owner} has no variables. Give at least one, with its bounds.")
            fields.require_at_most(f"variables of the {owner}", entries, limits.MAX_VARIABLES)
            for written, pair in entries.items():
                name = fields.new_name(written, self._declared)
                self._declared[name] = None
                bounds[name] = self._range(place, name, pair)
        return bounds

    def _range(self, place: tuple[str, ...], name: str, pair: object) -> tuple[float, float]:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise InputError(
                f"{name} needs a low and a high bound, as in [0, 10] or [0, inf], not {brief(pair)}."
            )
        low, high = (
            infinity_in(end, side, self.parameters) or self._bound(place, f"A bound of {name}", end)
            for side, end in enumerate(pair)
        )
        require_range(name, low, high, f"{name} a parameter")
        return low, high

    def _bound(self, place: tuple[str, ...], title: str, end: object) -> float:
        if not isinstance(end, str):
            return fields.number(title, end)
        formula = self._text(title, end)
        with located(place, f"{title}, which may use numbers and parameters", formula):
            value = Formulas(Scope({}, self.parameters)).add(parse_formula(formula, self.parameters))
        return math.nan if value is None else value

    def _objective(self, key: str) -> tuple[Sense, Formulas]:
        place, title = (key, "objective"), f"The {OWNERS[key]}'s objective"
        senses = [sense for sense in SENSES if sense in self._sections[key]]
        with located(place):
            if len(senses) != 1:
                fault = "both" if senses else "neither"
                raise InputError(f"[{key}] needs either minimize or maximize, and has {fault}.")
            formula = self._text(title, self._sections[key][senses[0]])
        objective = Formulas(self._scope)
        with located(place, title, formula):
            objective.add(parse_formula(formula, self._declared))
        return senses[0], objective

    def _constraints(self, key: str, inequalities: Formulas, equalities: Formulas) -> list[Chain]:
        """A level's constraints, each compiled into one of the two functions as it is read."""
        place, owner = (key, "subject_to"), OWNERS[key]
        given = self._sections[key].get("subject_to", [])
        listed = [given] if isinstance(given, str) else given
        with located(place):
            if not isinstance(listed, list | tuple):
                raise InputError(f'subject_to must be a list such as ["y <= x"], not {brief(given)}.')
            fields.require_at_most(f"constraints of the {owner}", listed, limits.MAX_CONSTRAINTS)
            chains = []
            for number, entry in enumerate(listed, start=1):
                title = f"The {owner}'s constraint {number}"
                formula = self._text(title, entry)
                with located(place, title, formula):
                    chains.append(parse_constraint(formula, self._declared))
                    _add_residuals(chains[-1], inequalities, equalities)
            links = inequalities.trees + equalities.trees
            fields.require_at_most(f"comparisons of the {owner}", links, limits.MAX_CONSTRAINTS)
        return chains

    def _text(self, title: str, formula: object) -> str:
        if isinstance(formula, int | float) and not isinstance(formula, bool):
            formula = repr(fields.number(title, formula))
        checked = fields.text(title, formula, limits.MAX_FORMULA_LENGTH)
        self._length += len(checked)
        if self._length > limits.MAX_TOTAL_LENGTH:
            raise InputError(
                f"The formulas together pass the limit of {limits.MAX_TOTAL_LENGTH:,} characters."
            )
        return unicodedata.normalize("NFC", checked)


def _add_residuals(chain: Chain, inequalities: Formulas, equalities: Formulas) -> None:
    """For each link of a chain, the difference that is ≤ 0, or = 0, where it holds."""
    constants = []
    for left, comparison, right in zip(chain.sides, chain.comparisons, chain.sides[1:], strict=False):
        lesser, greater = (right, left) if comparison == ">=" else (left, right)
        function = equalities if comparison == "==" else inequalities
        constants.append(function.add(Sum(left.at, (("+", lesser), ("-", greater)))))
    if None not in constants:
        raise FormulaError("It has no variable in it, so it constrains nothing.")


def _section(what: str, where: str, value: object, keys: tuple[str, ...]) -> Mapping[str, Any]:
    section = fields.table(what, value, f"{{ {keys[0]} = … }}")
    for key in section:
        if (meant := _SYNONYMS.get(key, "")).partition("'")[0] in keys:
            raise InputError(f"Unknown key {where}: {key!r}. Did you mean '{meant}'?")
    fields.require_known_keys(where, section, keys, _HOMES)
    return section


def _level_section(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    with located((key,)):
        if key not in document:
            raise InputError(f"The {OWNERS[key]} is missing. Add [{key}], with variables and an objective.")
        return _section(key, f"under [{key}]", document[key], _LEVEL_KEYS)


def _optimum(value: object, upper: Level, lower: Level) -> dict[str, Any]:
    section = _section("optimum", "under [optimum]", value, _OPTIMUM_KEYS)
    if "F" not in section:
        raise InputError("[optimum] needs F, the leader's optimal value. x, y and f are optional.")
    optimum: dict[str, Any] = {}
    for key, entry in section.items():
        title = f"The optimum's {key}"
        if key in ("x", "y") and isinstance(entry, Mapping):
            names = (upper if key == "x" else lower).names or ()
            named = {
                plain_name(name): part for name, part in fields.table(title, entry, "{ x1 = 0 }").items()
            }
            fields.require_known_keys(f"in the optimum's {key}", named, names)
            optimum[key] = [fields.number(f"The optimum's {name}", named.get(name)) for name in names]
        elif key in ("x", "y") and isinstance(entry, list | tuple):
            optimum[key] = [fields.number(title, part) for part in entry]
        else:
            optimum[key] = fields.number(title, entry)
    return optimum

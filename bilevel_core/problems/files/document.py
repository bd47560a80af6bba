"""Builds a `Problem` from a document: the contents of a problem file, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bilevel_core.errors import InputError, brief
from bilevel_core.formulas import limits
from bilevel_core.formulas.expansion import Rows
from bilevel_core.formulas.faults import located
from bilevel_core.formulas.latex import level_latex, parameters_latex
from bilevel_core.formulas.parser import parse_constraint, parse_formula
from bilevel_core.formulas.scope import Scope
from bilevel_core.formulas.stated import Formulas, Statement, constraint_statements, objective_statement
from bilevel_core.formulas.terms import Operations
from bilevel_core.formulas.tokens import plain_name
from bilevel_core.formulas.tree import Chain, Sense, Sum, names_in
from bilevel_core.problem import About, Follower, Level, Problem
from bilevel_core.problems.files import fields
from bilevel_core.problems.files.names import Names
from bilevel_core.problems.files.variables import KINDS, Variables, read_variables

Document: TypeAlias = dict[str, Any]

OWNERS = {"upper": "leader", "lower": "follower"}
SENSES: tuple[Sense, ...] = ("minimize", "maximize")
_KEYS = ("name", "description", "ties", "sets", "parameters", "upper", "lower", "optimum")
_LEVEL_KEYS = ("variables", *KINDS, *SENSES, "subject_to")
_OPTIMUM_KEYS = ("x", "y", "F", "f")
_HOMES = {
    **dict.fromkeys(_KEYS, "at the top level (in TOML, above the first [section])"),
    **dict.fromkeys(_LEVEL_KEYS, "under [upper] or [lower]"),
    **dict.fromkeys(_OPTIMUM_KEYS, "under [optimum]"),
}
_SYNONYMS = {
    "leader": "upper",
    "follower": "lower",
    "followers": "lower",
    "title": "name",
    "constraints": "subject_to",
    "bounds": "variables",
    "objective": "minimize' or 'maximize",
    "min": "minimize",
    "max": "maximize",
}


@dataclass(frozen=True)
class _Part:
    """The section of one decision maker."""

    key: str
    """Its place in errors: upper, lower, lower2, lower3 and so on."""
    owner: str
    """What messages call it, after "the"."""
    section: Mapping[str, Any]
    name: str = ""


@dataclass(frozen=True)
class _Player:
    """A decision maker, once read."""

    variables: Variables
    sense: Sense
    objective: Statement
    inequalities: list[Statement]
    equalities: list[Statement]
    chains: list[Chain]

    def latex(self, symbol: str, scope: Scope) -> str:
        declared = self.variables.declared
        return level_latex(symbol, self.sense, self.objective.trees[0], self.chains, declared, scope)

    def reads(self) -> set[str]:
        statements = self.objective, *self.inequalities, *self.equalities
        return {name for statement in statements for tree in statement.trees for name in names_in(tree)}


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
    names = Names(document)
    parts = _parts(document)
    # Every variable is declared first, since each level's formulas may use the others'.
    declared = [read_variables(names, part.section, part.key, part.owner) for part in parts]
    leader, *followers = (_player(names, *both) for both in zip(parts, declared, strict=True))
    with located(("upper", "variables")):
        upper = _level(names, [leader], "leader")
    with located(("lower", "variables")):
        lower = _level(names, followers, "follower")
    symbols = ["f"] if len(followers) == 1 else [f"f_{{{number + 1}}}" for number in range(len(followers))]
    latex = [
        each.latex(s, names.scope) for each, s in zip([leader, *followers], ["F", *symbols], strict=True)
    ]
    if names.parameters or names.scope.sets:
        latex.append(parameters_latex(names.scope.sets, names.parameters))
    with located(("optimum",)):
        optimum = _optimum(document["optimum"], upper, lower) if "optimum" in document else None
        Problem(upper, lower, optimum=optimum)
    with located(("ties",)):
        problem = Problem(
            upper,
            lower,
            name=name or "Untitled problem",
            optimum=optimum,
            vectorized=True,
            about=About(description=story.strip(), latex=tuple(latex)),
            ties=document.get("ties", "optimistic"),
        )
    if len(followers) > 1:
        problem.followers = tuple(
            Follower(part.name, _level(names, [follower], "follower"), follower.variables.columns)
            for part, follower in zip(parts[1:], followers, strict=True)
        )
        owned = [{variable.name for variable in each.variables.declared} for each in followers]
        everybodys = set().union(*owned)
        problem.is_game = any(
            each.reads() & everybodys - own for each, own in zip(followers, owned, strict=True)
        )
    return problem


def _parts(document: Mapping[str, Any]) -> list[_Part]:
    for key, owner in OWNERS.items():
        with located((key,)):
            if key not in document or document[key] == []:
                raise InputError(f"The {owner} is missing. Add [{key}], with variables and an objective.")
    with located(("upper",)):
        parts = [_Part("upper", "leader", _section("upper", "under [upper]", document["upper"], _LEVEL_KEYS))]
    several = isinstance(document["lower"], list)
    sections = document["lower"] if several else [document["lower"]]
    with located(("lower",)):
        fields.require_at_most("followers", sections, limits.MAX_FOLLOWERS)
    for number, given in enumerate(sections, start=1):
        key, where = f"lower{number}" if number > 1 else "lower", "[[lower]]" if several else "[lower]"
        with located((key,)):
            section = _section("lower", f"under {where}", given, (*_LEVEL_KEYS, *["name"] * several))
            name = fields.text("A follower's name", section.get("name", ""), limits.MAX_NAME_LENGTH).strip()
        owner = "follower" if len(sections) == 1 else f"follower {brief(name) if name else number}"
        parts.append(_Part(key, owner, section, name or f"Follower {number}"))
    return parts


def _player(names: Names, part: _Part, variables: Variables) -> _Player:
    place, title = (part.key, "objective"), _title(part, "objective")
    senses = [sense for sense in SENSES if sense in part.section]
    with located(place):
        if len(senses) != 1:
            fault = "both" if senses else "neither"
            raise InputError(f"The {part.owner} needs either minimize or maximize, and has {fault}.")
        formula = names.formula(title, part.section[senses[0]])
    with located(place, title, formula):
        objective = objective_statement(formula, parse_formula(formula, names.scope), names.scope)
    player = _Player(variables, senses[0], objective, [], [*variables.fixed], [])

    place, given = (part.key, "subject_to"), part.section.get("subject_to", [])
    listed = [given] if isinstance(given, str) else given
    with located(place):
        if not isinstance(listed, list | tuple):
            raise InputError(f'subject_to must be a list such as ["y <= x"], not {brief(given)}.')
        fields.require_at_most(f"constraints of the {part.owner}", listed, limits.MAX_CONSTRAINTS)
        for number, entry in enumerate(listed, start=1):
            title = _title(part, f"constraint {number}")
            formula = names.formula(title, entry)
            with located(place, title, formula):
                player.chains.append(parse_constraint(formula, names.scope))
                found = constraint_statements(formula, player.chains[-1], names.scope)
            for statements, statement in zip((player.inequalities, player.equalities), found, strict=True):
                statements += [statement] if len(statement) else []
        count = sum(map(len, player.inequalities + player.equalities))
        fields.require_at_most(f"comparisons of the {part.owner}", range(count), limits.MAX_CONSTRAINTS)
    return player


def _title(part: _Part, what: str) -> str:
    return (
        f"The {part.owner}'s {what}" if part.owner in OWNERS.values() else f"The {what} of the {part.owner}"
    )


def _level(names: Names, players: Sequence[_Player], owner: str) -> Level:
    """Several followers make one level, whose objective is the sum of theirs, each in its own direction."""
    maximize, objective = all(player.sense == "maximize" for player in players), players[0].objective
    if len(players) > 1:
        signed = [
            ("+" if (each.sense == "maximize") == maximize else "-", each.objective) for each in players
        ]
        tree = Sum(0, tuple((sign, statement.trees[0]) for sign, statement in signed))
        term = Operations(tuple((sign, statement.terms[0]) for sign, statement in signed))
        objective = Statement("", (tree,), (term,), Rows())
    inequalities = Formulas(names.scope, (s for each in players for s in each.inequalities), rows=True)
    equalities = Formulas(names.scope, (s for each in players for s in each.equalities), rows=True)
    rows = range(inequalities.size + equalities.size)
    fields.require_at_most(f"comparisons at the {owner}'s level", rows, limits.MAX_CONSTRAINTS)
    return Level(
        Formulas(names.scope, [objective]),
        np.vstack([player.variables.bounds for player in players]),
        inequalities=inequalities if inequalities.size else None,
        equalities=equalities if equalities.size else None,
        maximize=maximize,
        names=[name for player in players for name in player.variables.names],
        integrality=np.concatenate([player.variables.integrality for player in players]),
    )


def _section(what: str, where: str, value: object, keys: tuple[str, ...]) -> Mapping[str, Any]:
    section = fields.table(what, value, f"{{ {keys[0]} = … }}")
    for key in section:
        if (meant := _SYNONYMS.get(key, "")).partition("'")[0] in keys:
            raise InputError(f"Unknown key {where}: {key!r}. Did you mean '{meant}'?")
    fields.require_known_keys(where, section, keys, _HOMES)
    return section


def _optimum(value: object, upper: Level, lower: Level) -> dict[str, Any]:
    section = _section("optimum", "under [optimum]", value, _OPTIMUM_KEYS)
    if "F" not in section:
        raise InputError("[optimum] needs F, the leader's optimal value. x, y and f are optional.")
    optimum: dict[str, Any] = {}
    for key, entry in section.items():
        title = f"The optimum's {key}"
        if key in ("x", "y") and isinstance(entry, Mapping):
            names = (upper if key == "x" else lower).names or ()
            named = _by_entry(fields.table(title, entry, "{ x1 = 0 }"), names)
            fields.require_known_keys(f"in the optimum's {key}", named, dict.fromkeys(names))
            optimum[key] = [fields.number(f"The optimum's {name}", named.get(name)) for name in names]
        elif key in ("x", "y") and isinstance(entry, list | tuple):
            optimum[key] = [fields.number(title, part) for part in entry]
        else:
            optimum[key] = fields.number(title, entry)
    return optimum


def _by_entry(given: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Values by variable name. An indexed variable's are given one by one, or as a list."""
    named, known = {}, set(names)
    for written, value in given.items():
        name = written if written in known else plain_name(written).replace(", ", ",")
        if not isinstance(value, list) or not (entries := [n for n in names if n.startswith(f"{name}[")]):
            named[name] = value
            continue
        for _ in range(limits.MAX_AXES):
            value = [each for part in value for each in (part if isinstance(part, list) else [part])]
        if len(value) != len(entries):
            raise InputError(f"The optimum's {name} has {len(value)} values, and needs {len(entries)}.")
        named |= dict(zip(entries, value, strict=True))
    return named

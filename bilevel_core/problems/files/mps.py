"""Writes a linear problem as an MPS file and an aux file, for MibS and the tools that read its format."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bilevel_core.algebra.expressions import Expression, total, variables_of
from bilevel_core.algebra.model import Model, Player
from bilevel_core.errors import InputError, brief
from bilevel_core.formats.mps import INFINITE, SMALLEST, marked, numeral, record
from bilevel_core.formulas.scalars import has_formulas, model_of
from bilevel_core.formulas.stated import Formulas
from bilevel_core.problem import Level, Problem, require_problem

_OBJECTIVE = "F"


def write_mps(problem: Problem, path: str | os.PathLike[str]) -> list[Path]:
    """Write a linear problem from a file as `path`, which ends in .mps, and an aux file beside it.

    Returns both paths. In that format both levels minimise, so a maximised objective is negated.
    """
    if not isinstance(path, str | os.PathLike) or (file := Path(path)).suffix.lower() != ".mps":
        raise InputError(f"Give a path that ends in .mps, not {brief(str(path))}.")
    paths = [file, file.with_suffix(".aux")]
    for each, text in zip(paths, _texts(problem, file.name), strict=True):
        try:
            each.write_text(text, encoding="utf-8", newline="\n")
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot write {each}: {getattr(error, 'strerror', None) or error}.") from None
    return paths


def mps_files(problem: Problem) -> dict[str, str]:
    """The two texts, by file names made of the problem's. An InputError says what the format cannot state."""
    require_problem(problem)
    stem = _word(problem.name.lower())
    return dict(zip((f"{stem}.mps", f"{stem}.aux"), _texts(problem, f"{stem}.mps"), strict=True))


def changes(problem: Problem) -> list[str]:
    """How the values in the written files differ from the problem's. The best decisions are the same."""
    negated = [symbol for symbol, level in (("F", problem.upper), ("f", problem.lower)) if level.maximize]
    notes = [f"{symbol} is negated, since this format minimises." for symbol in negated]
    return [*notes, "f holds only the terms in the follower's own variables."]


def _texts(problem: Problem, file_name: str) -> tuple[str, str]:
    model = _linear_model(problem)
    leader, follower = model.leader, model.followers
    names = _column_names(model.names)
    rows = {_OBJECTIVE: ("N", leader.objective), **_rows("U", [leader]), **(own := _rows("L", follower))}
    entries: list[list[str]] = [[] for _ in names]
    for row, (_, expression) in rows.items():
        for (column,), weight in ((key, weight) for key, weight in expression.terms.items() if key):
            if not SMALLEST < abs(weight) < INFINITE:
                raise InputError(
                    f"MIP solvers cannot read the coefficient {weight:g} of {names[column]}. Rescale it."
                )
            entries[column].append(record("", names[column], row, weight))
    mps = [*(f"* {note}" for note in changes(problem)), f"NAME          {_word(problem.name)}", "ROWS"]
    mps += [*(record(kind, row) for row, (kind, _) in rows.items()), "COLUMNS"]
    for column, name in enumerate(names):
        mps += marked(entries[column] or [record("", name, _OBJECTIVE, 0)], column in model.integers)
    mps += [
        "RHS",
        *(record("", "RHS", row, -each.constant) for row, (_, each) in rows.items() if each.constant),
    ]
    mps += [
        "BOUNDS",
        *(line for name, ends in zip(names, model.bounds, strict=True) for line in _bounds(name, *ends)),
    ]
    weights, columns = total(map(_own_terms, follower)).terms, range(problem.n_upper, len(names))
    aux = ["@NUMVARS", str(len(columns)), "@NUMCONSTRS", str(len(own)), "@VARSBEGIN"]
    aux += [f"{names[column]} {numeral(weights.get((column,), 0))}" for column in columns]
    aux += ["@VARSEND", "@CONSTRSBEGIN", *own, "@CONSTRSEND", "@NAME", _word(problem.name), "@MPS", file_name]
    return "\n".join([*mps, "ENDATA", ""]), "\n".join([*aux, ""])


def _linear_model(problem: Problem) -> Model:
    require_problem(problem)
    refusal = f"{problem.name} cannot be written as MPS"
    for holds, reason in (
        (not has_formulas(problem), "it is made of Python functions. State it in a problem file"),
        (
            problem.ties == "pessimistic",
            "its leader is a pessimist, and in that format ties go to the leader",
        ),
        (problem.is_game, "its followers read each other's variables, and that format has one follower"),
    ):
        if holds:
            raise InputError(f"{refusal}: {reason}.")
    try:
        model = model_of(problem)
    except InputError as error:
        raise InputError(f"{refusal}: it is not linear, as {error}.") from None
    levels = [problem.upper, *([each.level for each in problem.followers] or [problem.lower])]
    for player, level in zip((model.leader, *model.followers), levels, strict=True):
        owner = "leader" if player is model.leader else "follower"
        objective = player.objective if player is model.leader else _own_terms(player)
        for what, expression in _parts(objective, player, level):
            if not expression.is_linear:
                term = next(key for key in expression.terms if not Expression({key: 1}).is_linear)
                culprits = " and ".join(model.names[at] for at in sorted(variables_of(term))[:3])
                raise InputError(f"{refusal}: the {owner}'s {what} is not linear in {culprits}.")
    return model


def _parts(objective: Expression, player: Player, level: Level) -> Iterator[tuple[str, Expression]]:
    """Those that may not be linear, each with the words that name it."""
    yield "objective", objective
    for formulas, rows in ((level.inequalities, player.inequalities), (level.equalities, player.equalities)):
        for row, expression in ((row, each) for row, each in enumerate(rows) if not each.is_linear):
            if isinstance(formulas, Formulas) and row < formulas.size:
                text, indices = formulas.text_of(row)
                yield f"constraint {brief(text)}{f' at {indices}' * bool(indices)}", expression
            else:
                yield "logarithm or root", expression


def _own_terms(follower: Player) -> Expression:
    """The rest of its objective does not change its reply."""
    own, terms = set(follower.variables), follower.objective.terms
    return Expression({key: weight for key, weight in terms.items() if not own.isdisjoint(variables_of(key))})


def _rows(prefix: str, players: Sequence[Player]) -> dict[str, tuple[str, Expression]]:
    rows = [
        (kind, row)
        for player in players
        for kind, each in (("L", player.inequalities), ("E", player.equalities))
        for row in each
    ]
    return {f"{prefix}{number}": row for number, row in enumerate(rows, start=1)}


def _bounds(name: str, low: float, high: float) -> list[str]:
    """Both are always given, since readers differ on the defaults."""
    if (low, high) == (-math.inf, math.inf):
        return [record("FR", "BND", name)]
    lower = record("MI", "BND", name) if low == -math.inf else record("LO", "BND", name, low)
    return [lower, record("PL", "BND", name) if high == math.inf else record("UP", "BND", name, high)]


def _column_names(names: Sequence[str]) -> list[str]:
    """Without the spaces that a set's member may hold."""
    spelt = ["_".join(name.split()) for name in names]
    return (
        spelt if len(set(spelt)) == len(spelt) else [f"{name}_{at}" for at, name in enumerate(spelt, start=1)]
    )


def _word(title: str) -> str:
    return "-".join(re.findall(r"\w+", title))[:60] or "problem"

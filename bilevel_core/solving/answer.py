"""An answer as its problem was stated: variables by name and index, and the constraints that bind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from bilevel_core.errors import counted
from bilevel_core.follower_check import Verdict
from bilevel_core.formulas.stated import Formulas
from bilevel_core.problem import Problem
from bilevel_core.result import Result

# A constraint binds if moving the variables by this share could break it. More forgives a rough answer,
# and takes in constraints that are only close.
_RELATIVE_MOVE = 1e-5
_LEAST_MOVE = 1e-7
_TRIAL_MOVES = 8
_ROUNDING = 1e-9  # the slack that counts as none where only whole numbers meet
_MOST_CONSTRAINTS = 30
_MOST_INDICES = 12
_LONGEST_TEXT = 160


@dataclass(frozen=True)
class Column:
    heading: str
    level: int
    """0 for the leader's, 1 for a follower's."""
    values: Sequence[float]


@dataclass(frozen=True)
class Table:
    """A level's single variables, the arrays that share one index, or one array with more."""

    title: str
    rows: Sequence[str]
    columns: list[Column]
    dimensions: int
    """0, 1 or 2, for those three."""


def number_text(value: float, digits: int = 8) -> str:
    """A whole-number variable keeps every digit."""
    return str(value) if isinstance(value, int) else f"{value + 0.0:.{digits}g}"


def is_entry(name: str) -> bool:
    """Whether a variable's name is that of an array's entry, such as buy[bread,1]."""
    return name.find("[") > 0 and name.endswith("]")


def level_values(result: Result) -> tuple[dict[str, float], dict[str, float]]:
    """The leader's variables by name, and the follower's."""
    info, values = result._trace.info, list(result.values.values())
    leader = dict(zip(info.upper_names, values, strict=False))
    return leader, dict(zip(info.lower_names, values[len(leader) :], strict=True))


def answer_tables(result: Result) -> list[Table]:
    """A better reply that the check found stands beside the follower's own."""
    leader, follower = level_values(result)
    versions = [(0, "", leader), (1, "", follower)]
    check = result.check
    if check and check.verdict is not Verdict.PASSED and not np.allclose(check.y, result.y):
        versions.append((1, "better reply", dict(zip(follower, check.y.tolist(), strict=True))))
    tables: dict[object, Table] = {}
    for level, note, values in versions:
        for name, entries in _arrays(values).items():
            rows, numbers = list(entries), list(entries.values())
            heading = f"{name} ({note})" if note else name
            if not name:
                table = tables.setdefault(level, Table(("Leader", "Follower")[level], rows, [], 0))
                table.columns.append(Column(note or "value", level, numbers))
            elif grid := _grid(rows):
                down, across = grid
                columns = [Column(key, level, numbers[at :: len(across)]) for at, key in enumerate(across)]
                tables[level, heading] = Table(heading, down, columns, 2)
            else:
                table = tables.setdefault(tuple(rows), Table("", rows, [], 1))
                table.columns.append(Column(heading, level, numbers))
    return list(tables.values())


def followers_objectives(problem: Problem, result: Result) -> list[tuple[str, float]]:
    """Each one's name and own f, where there are several."""
    return [(each.name, float(each.level.objective(result.x, result.y))) for each in problem.followers]


def binding_constraints(problem: Problem, result: Result) -> list[tuple[str, str]]:
    """The inequalities that leave no slack: whose each is, and its text with the indices at which it binds.

    Only formulas are read, so none of a user's functions is called.
    """
    point, rng = np.concatenate([result.x, result.y]), np.random.default_rng(0)
    continuous = ~np.concatenate([problem.upper.integrality, problem.lower.integrality])
    reach = continuous * (_RELATIVE_MOVE * np.abs(point) + _LEAST_MOVE)
    points = np.vstack([point, point + reach * rng.uniform(-1, 1, (_TRIAL_MOVES, len(point)))])
    followers = [(each.name, each.level) for each in problem.followers] or [("Follower", problem.lower)]
    found = []
    for owner, level in [("Leader", problem.upper), *followers]:
        if isinstance(level.inequalities, Formulas):
            values = level.inequalities(*np.hsplit(points, [problem.n_upper]))
            change = np.nan_to_num(np.abs(values - values[0]), posinf=0).max(axis=0)
            binds = values[0] >= -np.where(change > 0, change, _ROUNDING)
            found += [(owner, text) for text in _named(level.inequalities, binds.tolist())]
    return found


def _named(formulas: Formulas, binds: list[bool]) -> Iterator[str]:
    parts, start = [], 0
    for statement in formulas.statements:
        end, links = start + len(statement), len(statement.terms)
        for link in range(links):
            if entries := [entry for entry in range(start + link, end, links) if binds[entry]]:
                parts.append((statement, link, entries))
        start = end
    for statement, link, entries in parts[:_MOST_CONSTRAINTS]:
        text = " ".join(statement.text.split())
        notes = [f"comparison {link + 1}"] * (len(statement.terms) > 1)
        if len(entries) == statement.rows.length > 1:
            notes.append(f"all {len(entries):,}")
        elif statement.rows.count:
            indices = [formulas.text_of(entry)[1] for entry in entries[:_MOST_INDICES]]
            indices = [each[1:-1] if each.startswith("[") else each for each in indices]
            rest = len(entries) - len(indices)
            notes.append(f"at {'; '.join(indices)}" + f" and {rest:,} more" * bool(rest))
        shown = text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"
        yield shown + f" ({', '.join(notes)})" * bool(notes)
    if rest := len(parts[_MOST_CONSTRAINTS:]):
        yield f"and {counted(rest, 'other')}"


def _arrays(values: dict[str, float]) -> dict[str, dict[str, float]]:
    """Entries by their indices, under their array's name. Single variables come under no name."""
    arrays: dict[str, dict[str, float]] = {}
    for name, value in values.items():
        stem, _, indices = name[:-1].partition("[") if is_entry(name) else ("", "", name)
        arrays.setdefault(stem, {})[indices] = value
    return arrays


def _grid(indices: list[str]) -> tuple[list[str], list[str]] | None:
    """The rows and columns of an array with several indices, the last of which runs across."""
    pairs = [each.rpartition(",")[::2] for each in indices]
    down, across = (list(dict.fromkeys(side)) for side in zip(*pairs, strict=True))
    whole = all(down) and len(down) * len(across) == len(pairs) and list(product(down, across)) == pairs
    return (down, across) if whole else None

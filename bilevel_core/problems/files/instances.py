"""An instance of MibS or BOBILib, an MPS file with its aux file, as a document of formulas."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bilevel_core.errors import InputError, brief, counted
from bilevel_core.formats.aux_files import Aux, Word, read_aux
from bilevel_core.formats.mps import Outline, outline_of
from bilevel_core.formulas import limits
from bilevel_core.formulas.faults import located
from bilevel_core.formulas.tokens import NAME, plain_name
from bilevel_core.mip.workers import SolverFailed, borrowed_worker
from bilevel_core.problems.files import fields
from bilevel_core.problems.files.document import Document
from bilevel_core.problems.files.open_bounds import with_plain_bounds

_NAMES_SHOWN = 5


class _Column(NamedTuple):
    name: str
    low: float
    high: float
    is_integer: bool


class _Row(NamedTuple):
    name: str
    low: float
    high: float
    weights: Mapping[int, float]


@dataclass
class _Program:
    """Both levels together. Rows and columns stand where the aux file counts them."""

    columns: list[_Column]
    rows: list[_Row]
    objective: dict[int, float]
    constant: float
    maximize: bool


def instance_document(mps_name: str, mps_text: str, aux_name: str, aux_text: str) -> Document:
    """Its description says where the files could be read in another way, and which names were changed."""
    with located((), mps_name):
        outline = outline_of(mps_text)
        program = _program(outline)
    with located((), aux_name):
        aux = read_aux(aux_text, outline.columns.keys() | outline.rows.keys())
        if aux.costs or aux.budget is not None:
            program = _interdiction(program, aux)
        own_columns, own_rows = _followers_part(program, aux, outline.free_rows)
    names = _spelt([column.name for column in program.columns])
    leaders_columns = sorted(set(range(len(names))) - set(own_columns))
    leaders_rows = sorted(set(range(len(program.rows))) - set(own_rows))
    leaders = _sum(program.objective, names, program.constant)
    followers = _sum(dict(zip(own_columns, aux.objective, strict=True)), names)
    with located((), mps_name):
        upper = _level(program, names, leaders_columns, leaders_rows, program.maximize, leaders)
        lower = _level(program, names, sorted(own_columns), sorted(own_rows), aux.maximize, followers)
        length = sum(
            map(len, [leaders, followers, *upper.get("subject_to", ()), *lower.get("subject_to", ())])
        )
        fields.require_at_most("characters in its formulas", range(length), limits.MAX_TOTAL_LENGTH)
    title = (aux.name or outline.name)[: limits.MAX_TITLE_LENGTH]
    story = " ".join([f"Read from {mps_name} and {aux_name}.", *_remarks(outline, program, aux, names)])
    document = {"description": story[: limits.MAX_DESCRIPTION_LENGTH], "upper": upper, "lower": lower}
    return with_plain_bounds({"name": title} | document if title else document)


def _program(outline: Outline) -> _Program:
    fields.require_at_most("columns", outline.columns, 2 * limits.MAX_VARIABLES)
    fields.require_at_most("rows", outline.rows, 2 * limits.MAX_CONSTRAINTS)
    try:
        with borrowed_worker() as worker:
            model = worker.exchange(("reading", "read_mps", (outline.text,)))[1]
    except SolverFailed as error:
        raise InputError(f"SCIP could not read it: {error}") from None

    def by_position(weights: Mapping[str, float]) -> dict[int, float]:
        return {int(column[1:]): weight for column, weight in weights.items()}

    rows = []
    for name, number in outline.rows.items():
        low, high, weights = model["rows"].get(f"R{number}", (-math.inf, math.inf, {}))
        if name not in outline.free_rows[:1]:
            rows.append(_Row(name, low, high, by_position(weights)))
    columns = [_Column(name, *model["columns"][f"C{number}"]) for name, number in outline.columns.items()]
    return _Program(columns, rows, by_position(model["objective"]), model["constant"], model["maximize"])


def _interdiction(follower: _Program, aux: Aux) -> _Program:
    """The leader pays to forbid columns, and opposes the objective. Its columns and its row come first."""
    size = len(follower.columns)
    if aux.budget is None:
        raise InputError("IC gives the costs of interdiction, but IB, the budget, is missing.")
    if len(aux.costs) != size:
        raise InputError(
            f"IB needs an IC for each of {counted(size, 'column')}, and there are {len(aux.costs)}."
        )
    for column in (column for column in follower.columns if column.high == math.inf):
        raise InputError(f"To be interdicted, the column {brief(column.name)} needs an upper bound.")

    def shifted(weights: Mapping[int, float], sign: int = 1) -> dict[int, float]:
        return {size + column: sign * weight for column, weight in weights.items()}

    columns = [_Column(f"interdict {column.name}", 0, 1, True) for column in follower.columns]
    rows = [
        _Row("the budget", -math.inf, aux.budget, dict(enumerate(aux.costs))),
        *(row._replace(weights=shifted(row.weights)) for row in follower.rows),
        *(
            _Row(f"interdict {column.name}", -math.inf, column.high, {j: column.high, size + j: 1.0})
            for j, column in enumerate(follower.columns)
        ),
    ]
    objective = shifted(follower.objective, -1)
    return _Program(columns + follower.columns, rows, objective, -follower.constant, follower.maximize)


def _followers_part(program: _Program, aux: Aux, free_rows: Collection[str]) -> tuple[list[int], list[int]]:
    """The positions of its columns and rows. LC and LR give positions if they all are whole numbers."""
    keyed = [word.text for word in aux.columns + aux.rows if word.may_be_index]
    by_index = all(re.fullmatch("[-+]?[0-9]{1,18}", text) for text in keyed)
    columns = _positions("column", aux.columns, [column.name for column in program.columns], by_index)
    rows = _positions("row", aux.rows, [row.name for row in program.rows], by_index)
    for word, row in zip(aux.rows, rows, strict=True):
        if (name := program.rows[row].name) in free_rows and name != word.text:
            raise word.fault(
                f"Row {word.text} is {brief(name)}, a second N row, which some programs do not count. "
                "Remove it from the MPS file, or list the follower's rows by name."
            )
    if aux.budget is not None:
        size, given = len(aux.costs), len(program.rows) - len(aux.costs)
        if sorted(columns) != list(range(size, 2 * size)):
            raise InputError(
                f"With IB, the follower has every column: LC runs from {size} to {2 * size - 1}."
            )
        if sorted(rows) not in (list(range(1, given)), list(range(1, given + size))):
            raise InputError(f"With IB, the follower has every row: LR runs from 1 to {given + size - 1}.")
        rows = list(range(1, given + size))
    if len(columns) == len(program.columns):
        raise InputError("It gives the follower every column, which leaves the leader none.")
    return columns, rows


def _positions(what: str, words: Iterable[Word], names: Sequence[str], by_index: bool) -> list[int]:
    known, found = {name: position for position, name in enumerate(names)}, dict[int, Word]()
    for word in words:
        if word.may_be_index and by_index:
            if not 0 <= (position := int(word.text)) < len(names):
                raise word.fault(f"There is no {what} {position}. They count from 0 to {len(names) - 1}.")
        elif (position := known.get(word.text, -1)) < 0:
            raise word.fault(f"The MPS file has no {what} {brief(word.text)} that could be the follower's.")
        if position in found:
            raise word.fault(
                f"The {what} {brief(word.text)} is listed already, in line {found[position].line}."
            )
        found[position] = word
    return list(found)


def _spelt(names: Sequence[str]) -> list[str]:
    """As formulas can spell them: x(1,2) is x_1_2. A name that needs no change keeps its place.

    >>> _spelt(["x(1)", "x_1", "2nd"])
    ['x_1_2', 'x_1', 'x2nd']
    """

    def plain(name: str) -> str:
        if NAME.fullmatch(name) and plain_name(name) == name and len(name) <= limits.MAX_NAME_LENGTH:
            return name
        word = "_".join(re.findall(r"[^\W¼-¾⅐-⅞]+", plain_name(name)))
        return (word if NAME.match(word) else f"x{word}")[: limits.MAX_NAME_LENGTH - 8]

    stems, spelt = list(map(plain, names)), []
    taken = {name: 1 for name, stem in zip(names, stems, strict=True) if name == stem}
    for name, stem in zip(names, stems, strict=True):
        new = stem
        while new != name and new in taken:
            taken[stem] += 1
            new = f"{stem}_{taken[stem]}"
        taken.setdefault(new, 1)
        spelt.append(new)
    return spelt


def _level(
    program: _Program,
    names: Sequence[str],
    columns: Sequence[int],
    rows: Sequence[int],
    maximize: bool,
    objective: str,
) -> dict[str, Any]:
    variables, kinds, constraints = {}, dict[str, list[str]](), []
    for row in (program.rows[position] for position in rows):
        constraints += _constraint(row, names)
    for position in columns:
        (written, low, high, is_integer), name = program.columns[position], names[position]
        if low > high or (low == high and math.isinf(low)):
            raise InputError(f"No value lies between the bounds of {brief(written)}, {low:g} and {high:g}.")
        if low == high:  # every search needs a range
            constraints.append(f"{name} == {_numeral(low)}")
            high = low + max(1, abs(low))
        variables[name] = [
            int(end) if float(end).is_integer() and abs(end) < 1e15 else end for end in (low, high)
        ]
        if is_integer:
            kinds.setdefault("binary" if (low, high) == (0, 1) else "integer", []).append(name)
    level = {"variables": variables, **kinds, "maximize" if maximize else "minimize": objective}
    return level | {"subject_to": constraints} if constraints else level


def _constraint(row: _Row, names: Sequence[str]) -> list[str]:
    """Nothing for a row that always holds."""
    is_empty = not any(row.weights.values())
    if row.low == math.inf or row.high == -math.inf or (is_empty and not row.low <= 0 <= row.high):
        raise InputError(f"The row {brief(row.name)} can never hold, whatever the variables are.")
    if is_empty or (row.low, row.high) == (-math.inf, math.inf):
        return []
    body, low, high = _sum(row.weights, names), _numeral(row.low), _numeral(row.high)
    if row.low == row.high:
        return [f"{body} == {low}"]
    if row.high == math.inf:
        return [f"{body} >= {low}"]
    return [f"{body} <= {high}" if row.low == -math.inf else f"{low} <= {body} <= {high}"]


def _sum(weights: Mapping[int, float], names: Sequence[str], constant: float = 0) -> str:
    terms = [
        (weight, names[column] if abs(weight) == 1 else f"{_numeral(abs(weight))}*{names[column]}")
        for column, weight in sorted(weights.items())
    ]
    signed = [*terms, (constant, _numeral(abs(constant)))]
    text = " ".join(f"{'-' if weight < 0 else '+'} {term}" for weight, term in signed if weight)
    return text[:1].strip("+") + text[2:] or "0"


def _numeral(value: float) -> str:
    """Without an exponent, since 2e5 has two readings where a column is called e5."""
    return np.format_float_positional(value + 0.0, trim="-")


def _remarks(outline: Outline, program: _Program, aux: Aux, names: Sequence[str]) -> Iterable[str]:
    def some(items: Sequence[str]) -> str:
        more = f" and {len(items) - _NAMES_SHOWN:,} more" if len(items) > _NAMES_SHOWN else ""
        return ", ".join(items[:_NAMES_SHOWN]) + more

    if aux.budget is not None:
        yield f"The leader forbids columns, as with {names[0]} = 1, and opposes the MPS objective."
    pairs = zip(outline.columns, names[len(aux.costs) :], strict=True)
    if changed := [f"{old} is {new}" for old, new in pairs if old != new]:
        yield f"Names that formulas cannot spell are changed: {some(changed)}."
    if bare := [name for name in outline.columns if name in outline.marked and name not in outline.bounds]:
        yield f"Integers with no bound at all are taken as 0 or 1: {some(bare)}."
    if spare := outline.free_rows[1:]:
        yield f"Further N rows are left out, though they count among the rows' positions: {some(spare)}."
    if program.maximize:
        yield "The leader maximises, as OBJSENSE says. MibS ignores that section."
    if program.constant:
        yield f"F includes the constant {_numeral(program.constant)}, which MibS leaves out."

"""Tells a stored row that a run can have made from a damaged one."""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, TypeAlias

from bilevel_core.errors import brief
from bilevel_core.follower_check.verdict import Verdict
from bilevel_core.runs.experiments.plan import Cell, Experiment
from bilevel_core.runs.experiments.rows import Row
from bilevel_core.stopping import StopReason

_MAX_AMOUNT = 2**53
_OPTIMUM_ROUNDING = 1e-9
"""Relative. A computed optimum may differ this much between machines; a smaller fault goes unseen."""


@dataclass(frozen=True)
class Damaged:
    """Stands in for a row that is left out of every figure, until its run is made again."""

    fault: str


StoredRows: TypeAlias = Mapping[str, Row | Damaged]


def _is_number(value: Any) -> bool:
    return type(value) in (float, int) and abs(value) <= sys.float_info.max


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < _MAX_AMOUNT


def _is_optional_number(value: Any) -> bool:
    return value is None or _is_number(value)


def _is_curve(value: Any) -> bool:
    return type(value) is list and all(
        type(point) is list and len(point) == 2 and _is_count(point[0]) and _is_optional_number(point[1])
        for point in value
    )


_RULES: dict[tuple[str, ...], Callable[[Any], bool]] = {
    ("seed",): lambda value: type(value) is int,
    ("stop_reason",): lambda value: value in list(StopReason),
    ("verdict",): lambda value: value is None or value in list(Verdict),
    ("error", "version"): lambda value: type(value) is str,
    ("feasible",): lambda value: type(value) is bool,
    ("F", "f", "follower_gap", "checked_F"): _is_optional_number,
    ("F_error", "f_error"): lambda value: value is None or (_is_number(value) and value >= 0),
    ("upper_evaluations", "lower_evaluations"): _is_count,
    ("seconds", "cpu_seconds", "seconds_with_check"): lambda value: (
        _is_number(value) and 0 <= value < _MAX_AMOUNT
    ),
    ("x", "y"): lambda value: type(value) is list and all(type(part) in (float, int) for part in value),
    ("curve",): _is_curve,
}
"""The fields that every stored row has had, and what each can hold."""


def read_row(data: Any) -> Row | Damaged:
    """The row in JSON data. Fields from a later version are ignored."""
    if not isinstance(data, dict):
        return Damaged("it cannot be read")
    for names, is_possible in _RULES.items():
        for name in names:
            if name not in data:
                return Damaged(f"it lacks {name}")
            if not is_possible(data[name]):
                return Damaged(f"{name} cannot be {brief(data[name])}")
    row = Row(**{part.name: data[part.name] for part in fields(Row) if part.name in data})
    return Damaged(fault) if (fault := _contradiction(row)) else row


def checked_against(experiment: Experiment, rows: StoredRows) -> dict[str, Row | Damaged]:
    """The rows, with those marked as damaged that cannot be of the selected run whose key they have."""
    checked = dict(rows)
    for cell in experiment.cells:
        for key, spec in cell.runs.items():
            if isinstance(row := rows.get(key), Row) and (fault := _misfit(row, cell, spec.seed)):
                checked[key] = Damaged(fault)
    return checked


def sound(rows: StoredRows) -> dict[str, Row]:
    return {key: row for key, row in rows.items() if isinstance(row, Row)}


def _contradiction(row: Row) -> str:
    if row.verdict is None and (row.follower_gap, row.checked_F) != (None, None):
        return "it has a check's figures but no verdict"
    if row.error and not row.curve:  # `Row.failed`
        return ""
    if row.curve[-1:] != [[row.evaluations, row.F if row.feasible else None]]:
        return "its curve does not end at its F and evaluations"
    if any(before[0] >= after[0] for before, after in pairwise(row.curve)):
        return "its curve is out of order"
    if row.seconds > row.seconds_with_check:
        return "its search took longer than the whole run"
    if row.F is not None and not all(map(_is_number, row.x + row.y)):
        return "its x or y is not finite"
    return ""


def _misfit(row: Row, cell: Cell, seed: int) -> str:
    case = cell.case
    if row.seed != seed:
        return f"it holds seed {brief(row.seed)}"
    if not row.curve:
        return ""
    if (len(row.x), len(row.y)) != case.size:
        return f"it has {len(row.x)}+{len(row.y)} variables"
    for name, optimum in (("F", case.optimum_F), ("f", case.optimum_f)):
        if not _is_distance(getattr(row, f"{name}_error"), getattr(row, name), optimum):
            return f"{name}_error is not the distance of its {name} from the optimum"
    return ""


def _is_distance(error: float | None, value: float | None, optimum: float | None) -> bool:
    if error is None or value is None or optimum is None:
        return error is None and None in (value, optimum)
    slack = _OPTIMUM_ROUNDING * max(1.0, abs(optimum))
    return math.isclose(error, abs(value - optimum), rel_tol=_OPTIMUM_ROUNDING, abs_tol=slack)

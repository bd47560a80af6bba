"""A result as `bilevel solve` prints it."""

import json
import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from bilevel_core.problem import Problem
from bilevel_core.result import Result
from bilevel_core.solving.answer import (
    Table,
    answer_tables,
    binding_constraints,
    followers_objectives,
    is_entry,
    level_values,
    number_text,
)
from bilevel_core.solving.assessment import assess, optimum_kind
from bilevel_core.solving.summary import cost_and_end


def json_report(result: Result, **more: object) -> str:
    values = {name: _plain(value) for name, value in result.values.items()}
    return json.dumps(_plain(result) | {"feasible": result.feasible, "values": values} | more, indent=2)


def text_report(problem: Problem, result: Result, details: str = "") -> str:
    """`details` follow the variables."""
    lines = [f"{problem.name}, by {result.algorithm} with seed {result.seed}", *result.findings, ""]
    assessment = assess(result)
    if not assessment.is_answer:
        lines.append("The search ended at this point, which is no answer:")
    known = f"  ({optimum_kind(result._trace.info)}: {problem.optimum.F:.10g})" if problem.optimum else ""
    lines += [f"F = {result.F:.10g}{known}", f"f = {result.f:.10g}"]
    lines += [f"  {name}: f = {f:.10g}" for name, f in followers_objectives(problem, result)]
    for owner, values in zip(("Leader", "Follower"), level_values(result), strict=True):
        if singles := [f"{n} = {number_text(v)}" for n, v in values.items() if not is_entry(n)]:
            lines.append(f"{owner}: {', '.join(singles)}")
    for table in answer_tables(result):
        lines += ["", *_table_lines(table)] if table.dimensions else []
    if assessment.is_answer and (binding := binding_constraints(problem, result)):
        lines += ["", "Constraints that bind:", *(f"  {owner}: {text}" for owner, text in binding)]
    lines += ["", details] if details else []
    lines += ["", cost_and_end(result)]
    if result.error:
        lines.append(str(result.error))
    return "\n".join([*lines, "", str(assessment)])


def _table_lines(table: Table) -> list[str]:
    columns = [[column.heading, *map(number_text, column.values)] for column in table.columns]
    names = [table.title, *table.rows]
    padded = [
        [cell.rjust(width) for cell in column] for column in columns if (width := max(map(len, column)))
    ]
    width = max(map(len, names))
    return ["  ".join([name.ljust(width), *row]) for name, *row in zip(names, *padded, strict=True)]


def _plain(value: Any) -> Any:
    """Strict JSON under the attributes' own names. NaN and infinity become null."""
    if is_dataclass(value):
        names = [part.name for part in fields(value) if not part.name.startswith("_")]
        return {name: _plain(getattr(value, name)) for name in names}
    if isinstance(value, np.ndarray | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value

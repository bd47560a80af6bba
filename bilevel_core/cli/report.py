"""A result as `bilevel solve` prints it."""

import json
import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from bilevel_core.problem import Problem, variable_names
from bilevel_core.result import Result
from bilevel_core.solving.assessment import assess, optimum_kind
from bilevel_core.solving.summary import cost_and_end


def json_report(result: Result, **more: object) -> str:
    return json.dumps(_plain(result) | {"feasible": result.feasible} | more, indent=2)


def text_report(problem: Problem, result: Result, details: str = "") -> str:
    """`details` follow the variables."""
    lines = [f"{problem.name}, by {result.algorithm} with seed {result.seed}", *result.findings, ""]
    assessment = assess(result)
    if not assessment.is_answer:
        lines.append("The search ended at this point, which is no answer:")
    known = f"  ({optimum_kind(result._trace.info)}: {problem.optimum.F:.10g})" if problem.optimum else ""
    lines += [f"F = {result.F:.10g}{known}", f"f = {result.f:.10g}"]
    for owner, names, values in zip(
        ("Leader", "Follower"), variable_names(problem), (result.x, result.y), strict=True
    ):
        lines.append(f"{owner}: " + ", ".join(f"{n} = {v:.8g}" for n, v in zip(names, values, strict=True)))
    lines += ["", details] if details else []
    lines += ["", cost_and_end(result)]
    if result.error:
        lines.append(str(result.error))
    return "\n".join([*lines, "", str(assessment)])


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

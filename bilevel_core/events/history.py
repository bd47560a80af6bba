"""A run's curves as a table."""

from typing import Any

from bilevel_core.events import Best
from bilevel_core.events.trace import Trace


def history_columns(trace: Trace) -> dict[str, list[Any]]:
    """The best answer after each kept iteration, by column, with F and f in the problem's own sense."""
    info, records = trace.info, trace.records(Best)
    pairs = [record.event.pair for record in records]
    columns: dict[str, list[Any]] = {
        "iteration": [record.index for record in records],
        "upper_evaluations": [record.upper_evaluations for record in records],
        "lower_evaluations": [record.lower_evaluations for record in records],
        "seconds": [record.seconds for record in records],
        "F": [float(info.upper_sign * pair.F) for pair in pairs],
        "f": [float(info.lower_sign * pair.f) for pair in pairs],
    }
    for symbol, optimum in (("F", info.optimum_F), ("f", info.optimum_f)):
        if optimum is not None:
            columns[f"{symbol}_error"] = [abs(value - optimum) for value in columns[symbol]]
    columns["violation"] = [float(pair.violation) for pair in pairs]
    columns["provisional"] = [bool(record.event.provisional) for record in records]
    for level, names, points in (
        ("upper", info.upper_names, [pair.x for pair in pairs]),
        ("lower", info.lower_names, [pair.y for pair in pairs]),
    ):
        for position, name in enumerate(names):
            while name in columns:  # a variable may be called "f" or "seconds"
                name += f"_{level}"
            columns[name] = [float(point[position]) for point in points]
    return columns

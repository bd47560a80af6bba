"""How the best answer, its violation and the cost develop over one run or several."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Array
from bilevel_core.events import Best
from bilevel_core.events.trace import Record, RunInfo, Trace
from bilevel_core.plots import style
from bilevel_core.plots.layers import CORNER, Layer, label, line, padded, step_line
from bilevel_core.solving.assessment import optimum_name

_SMALLEST_DISTANCE = 1e-12
_HEIGHT = 270
_OBJECTIVE_HEIGHT = 400  # the most that fits under Solve's controls on a 720-pixel screen
_REACH = 5  # times the last values' size: more shows more of the way, and less of the end
_FLATTENING = 5  # times that reach: an earlier value further off would flatten the rest

EVALUATIONS_READING = (
    "Each leader decision needs a follower solve, so the follower's line usually lies far above."
)
VIOLATION_READING = "By how much the best pair breaks both levels' constraints. Zero is feasible."


def objective_reading(info: RunInfo, level: Literal["F", "f"] = "F") -> str:
    """How to read `objective_figure`."""
    if level == "f":
        return "The same pairs, as the follower sees them. This curve need not improve."
    known = f"F* is {optimum_name(info)}: lower is nearer."
    what = "F at the best pair so far." if info.optimum_F is None else known
    return f"{what} A setback corrects a badly solved follower."


def objective_figure(
    traces: Sequence[Trace], level: Literal["F", "f"] = "F", log_x: bool = False
) -> go.Figure:
    """The best pair's F or f. Where the optimum is known, its distance from that on a log axis."""
    optimum = traces[0].info.optimum_F if level == "F" else traces[0].info.optimum_f
    lines: list[Layer] = []
    for number, trace in enumerate(traces):
        records = _answers(trace)
        sign = trace.info.upper_sign if level == "F" else trace.info.lower_sign
        values = sign * np.array([getattr(record.event.pair, level) for record in records])
        shown = values if optimum is None else np.maximum(np.abs(values - optimum), _SMALLEST_DISTANCE)
        lines.append(
            _line(traces, number, records, shown)
            | {"customdata": values, "hovertemplate": f"{level} = %{{customdata:.8g}} after %{{x:,}}"}
        )
    heights = [each["y"] for each in lines]
    owner = "Leader" if level == "F" else "Follower"
    span = _late_range(heights) if optimum is None else None
    return style.figure(
        lines,
        title=f"{owner}: {level}" if optimum is None else f"{owner}: distance from {level}*",
        height=_OBJECTIVE_HEIGHT,
        xaxis=_evaluations_axis(lines, log_x),
        yaxis=style.axis(level, range=span)
        if optimum is None
        else _log_axis(f"|{level} − {level}*|", heights),
        annotations=[label("Earlier values lie off the chart", **CORNER)] if span else [],
        showlegend=len(traces) > 1,
    )


def violation_figure(traces: Sequence[Trace], log_x: bool = False) -> go.Figure:
    """How far the best pair is from meeting both levels' constraints."""
    lines, worst = [], 0.0
    for number, trace in enumerate(traces):
        records = trace.records(Best)
        violation = np.array([record.event.pair.violation for record in records])
        worst = max(worst, violation.max(initial=0.0))
        lines.append(_line(traces, number, records, violation))
    return style.figure(
        lines,
        title="Constraint violation",
        height=_HEIGHT,
        xaxis=_evaluations_axis(lines, log_x),
        yaxis=style.axis("violation", **({"rangemode": "tozero"} if worst else {"range": [-0.05, 1]})),
        annotations=[] if worst else [style.note("No constraint broken")],
        showlegend=len(traces) > 1,
    )


def evaluations_figure(trace: Trace) -> go.Figure:
    """The evaluations spent at each level, iteration by iteration."""
    records = trace.records(Best)
    iterations = np.array([record.index for record in records])
    levels = (
        ("Follower (f)", [record.lower_evaluations for record in records], style.FOLLOWER, "dash"),
        ("Leader (F)", [record.upper_evaluations for record in records], style.LEADER, "solid"),
    )
    lines = [
        line(iterations, np.array(counts), {"color": colour, "dash": dash}, name=name)
        for name, counts, colour, dash in levels
    ]
    return style.figure(
        lines,
        title="Evaluations per level",
        height=_HEIGHT,
        xaxis=style.axis("iteration"),
        yaxis=style.axis("evaluations", type="log", dtick=1),
    )


def _answers(trace: Trace) -> list[Record[Best]]:
    """Pairs whose follower was not solved yet are shown only until there is a curve without them."""
    records = trace.records(Best)
    solved = [record for record in records if not record.event.provisional]
    return solved if len(solved) > 1 else records


def _line(traces: Sequence[Trace], number: int, records: list[Record[Best]], y: Any) -> Layer:
    info = traces[number].info
    colour = style.algorithm_colour(info.algorithm)
    alike = sum(style.algorithm_colour(other.info.algorithm) == colour for other in traces[:number])
    dash = style.DASHES[alike % len(style.DASHES)]
    x, name = np.array([record.evaluations for record in records]), style.algorithm_text(info.algorithm)
    look = {"color": colour, "dash": dash, "width": 1.6 if number else 2.8}
    # Only the latest point is marked, with a shape of its own for each run.
    sizes, shape = 10 * (np.arange(len(x)) == len(x) - 1), style.SYMBOLS[number % len(style.SYMBOLS)]
    heights = np.where(np.isfinite(y), y, np.nan)
    return step_line(x, heights, f"{name}, seed {info.seed}", look, sizes, symbol=shape)


def _late_range(series: list[Array]) -> list[float] | None:
    """The range around the runs' last values, if far earlier ones would flatten the curves."""
    defined = [values[np.isfinite(values)] for values in series if np.isfinite(values).any()]
    if not defined:
        return None
    values, last = np.concatenate(defined), np.array([each[-1] for each in defined])
    reach = _REACH * max(np.abs(last).max(), 1.0)
    near = np.clip(values, last.min() - reach, last.max() + reach)
    return padded(near.min(), near.max()) if np.abs(values - near).max() > _FLATTENING * reach else None


def _log_axis(title: str, series: list[Array]) -> Layer:
    """A bare 2 or 5 between powers of ten misleads: a short axis spells them out, a long one omits them."""
    values = np.concatenate(series)
    decades = np.log10(values[values > 0])
    if len(decades) and 0.7 < np.ptp(decades) < 2:  # on a still shorter one Plotly writes plain numbers
        return style.axis(title, type="log", dtick="D2", tickformat="~g")
    return style.axis(title, type="log", minorloglabels="none")


def _evaluations_axis(lines: list[Layer], log_x: bool) -> Layer:
    title = "evaluations, both levels"
    if log_x:
        return _log_axis(title, [each["x"] for each in lines])
    return style.axis(title, rangemode="tozero")

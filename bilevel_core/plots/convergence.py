"""How the best answer, its violation and the cost develop over one run or several."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Array
from bilevel_core.events import Best
from bilevel_core.events.trace import Record, Trace
from bilevel_core.plots import style
from bilevel_core.plots.layers import CORNER, Layer, band, label, line, padded, rule, step_line
from bilevel_core.solving.assessment import is_too_good, optimum_name

_SMALLEST_DISTANCE = 1e-12
_LINEAR_POWER = -6  # of ten, below which a signed distance is flat: lower draws rounding as swings
_HEIGHT = 270
_OBJECTIVE_HEIGHT = 400  # the most that fits under Solve's controls on a 720-pixel screen
_REACH = 5  # times the last values' size: more shows more of the way, and less of the end
_FLATTENING = 5  # times that reach: an earlier value further off would flatten the rest

EVALUATIONS_READING = (
    "Each leader decision needs a follower solve, so the follower's line usually lies far above."
)
VIOLATION_READING = "By how much the best pair breaks both levels' constraints. Zero is feasible."


def objective_reading(traces: Sequence[Trace], level: Literal["F", "f"] = "F") -> str:
    """How to read `objective_figure`."""
    if level == "f":
        return "The same pairs, as the follower sees them. This curve need not improve."
    info = traces[0].info
    if info.optimum_F is None:
        return "F at the best pair so far. A setback corrects a badly solved follower."
    if _passes_optimum(traces):
        return (
            f"F* is {optimum_name(info)}. A badly solved follower or a broken constraint can seem to beat it."
        )
    return f"F* is {optimum_name(info)}: lower is nearer. A setback corrects a badly solved follower."


def objective_figure(
    traces: Sequence[Trace], level: Literal["F", "f"] = "F", log_x: bool = False, names: Sequence[str] = ()
) -> go.Figure:
    """The best pair's F or f. Where the optimum is known, its distance from that on a log axis.

    The distance has a sign if an F was better than the optimum. `names` are the runs', as plain text.
    """
    info = traces[0].info
    optimum = info.optimum_F if level == "F" else info.optimum_f
    signed = level == "F" and _passes_optimum(traces)
    lines: list[Layer] = []
    for number, trace in enumerate(traces):
        records = _answers(trace)
        sign = trace.info.upper_sign if level == "F" else trace.info.lower_sign
        shown = values = sign * np.array([getattr(record.event.pair, level) for record in records])
        if optimum is not None:
            excess = sign * (values - optimum)
            shown = _signed_decades(excess) if signed else np.maximum(np.abs(excess), _SMALLEST_DISTANCE)
        lines.append(
            _line(traces, names, number, records, shown)
            | {"customdata": values, "hovertemplate": f"{level} = %{{customdata:.8g}} after %{{x:,}}"}
        )
    heights = [each["y"] for each in lines]
    if optimum is None:
        layout = late_view(level, heights)
    elif signed:
        layout = _signed_view("F − F*" if info.upper_sign > 0 else "F* − F", heights)
    else:
        layout = {"yaxis": _log_axis(f"|{level} − {level}*|", heights)}
    owner = "Leader" if level == "F" else "Follower"
    return style.figure(
        lines,
        title=f"{owner}: {level}" if optimum is None else f"{owner}: distance from {level}*",
        height=_OBJECTIVE_HEIGHT,
        xaxis=_evaluations_axis(lines, log_x),
        showlegend=len(traces) > 1,
        **layout,
    )


def any_violation(traces: Sequence[Trace]) -> bool:
    return any(0 < record.event.pair.violation < np.inf for trace in traces for record in trace.records(Best))


def violation_figure(traces: Sequence[Trace], log_x: bool = False, names: Sequence[str] = ()) -> go.Figure:
    """How far the best pair is from meeting both levels' constraints."""
    lines, broken = [], any_violation(traces)
    for number, trace in enumerate(traces):
        records = trace.records(Best)
        violation = np.array([record.event.pair.violation for record in records])
        lines.append(_line(traces, names, number, records, violation))
    return style.figure(
        lines,
        title="Constraint violation",
        height=_HEIGHT,
        xaxis=_evaluations_axis(lines, log_x),
        yaxis=style.axis("violation", **({"rangemode": "tozero"} if broken else {"range": [-0.05, 1]})),
        annotations=[] if broken else [style.note("No constraint broken")],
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


def _passes_optimum(traces: Sequence[Trace]) -> bool:
    return any(
        is_too_good(trace.info.upper_sign * record.event.pair.F, trace.info)
        for trace in traces
        for record in _answers(trace)
    )


def _signed_decades(excess: Array) -> Array:
    decades: Array = np.sign(excess) * np.log10(1 + np.abs(excess) * 10.0**-_LINEAR_POWER)
    return decades


def _signed_view(title: str, series: list[Array]) -> Layer:
    """Logarithmic on both sides of zero, with the side beyond the optimum shaded."""
    heights = np.concatenate([[0.0], *series])
    low, high = np.nanmin(heights) - 1.5, max(np.nanmax(heights) + 0.5, 2)
    step = 2 * int(np.ceil((high - low) / 18))
    ticks = list(range(step * int(low / step), int(high) + 1, step))
    texts = [f"{'−' * (tick < 0)}10<sup>{abs(tick) + _LINEAR_POWER}</sup>" if tick else "0" for tick in ticks]
    warning = {"text": "better than F*: too good to be true?", "textposition": "bottom right"}
    shade = band("y", low, 0, fillcolor=style.translucent(style.RED), label=warning)
    return {
        "yaxis": style.axis(
            title, range=[low, high], tickvals=ticks, ticktext=[t.replace("-", "−") for t in texts]
        ),
        "shapes": [shade, rule("y", 0, style.INK, width=1)],
    }


def _line(
    traces: Sequence[Trace], names: Sequence[str], number: int, records: list[Record[Best]], y: Any
) -> Layer:
    info = traces[number].info
    colour = style.algorithm_colour(info.algorithm)
    alike = sum(style.algorithm_colour(other.info.algorithm) == colour for other in traces[:number])
    dash = style.DASHES[alike % len(style.DASHES)]
    x = np.array([record.evaluations for record in records])
    name = (
        style.plain(names[number]) if names else f"{style.algorithm_text(info.algorithm)}, seed {info.seed}"
    )
    look = {"color": colour, "dash": dash, "width": 1.6 if number else 2.8}
    # Only the latest point is marked, with a shape of its own for each run.
    sizes, shape = 10 * (np.arange(len(x)) == len(x) - 1), style.SYMBOLS[number % len(style.SYMBOLS)]
    heights = np.where(np.isfinite(y), y, np.nan)
    return step_line(x, heights, name, look, sizes, symbol=shape)


def late_view(title: str, series: list[Array]) -> Layer:
    """The vertical axis of these curves, and a note if it leaves their beginnings out."""
    span = _late_range(series)
    notes = [label("Earlier values lie off the chart", **CORNER)] if span else []
    return {"yaxis": style.axis(title, range=span), "annotations": notes}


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

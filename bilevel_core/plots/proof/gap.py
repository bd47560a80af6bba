"""The best F and the bound, as they close in on each other."""

import numpy as np
import plotly.graph_objects as go

from bilevel_core.events.proof import Bound
from bilevel_core.events.trace import Trace
from bilevel_core.plots import style
from bilevel_core.plots.layers import CORNER, label, padded, step_line

_REACH = 3  # times the last values' size; further off, the first bounds would flatten the rest
_LEAST_SPAN = 0.02  # of that size, so that a closed gap looks closed
PROOF_READING = "The optimum lies between the two lines. Where they meet, it is proved."


def proof_figure(trace: Trace, rival: float | None = None) -> go.Figure:
    """`rival` is the F of another run's answer."""
    events, sign = [record.event for record in trace.records(Bound)], trace.info.upper_sign
    steps = np.arange(1, len(events) + 1)
    best, bound = (sign * np.array([getattr(event, part) for event in events]) for part in ("best", "value"))
    best, bound = (np.where(np.isfinite(values), values, np.nan) for values in (best, bound))
    sizes = np.where(steps == len(steps), 11, 6 * (len(steps) <= 30))
    hover = {
        "hovertemplate": "%{y:.8g} after %{customdata:,.0f} work",
        "customdata": [e.work for e in events],
    }
    lines = [
        step_line(steps, bound, "Bound", {"color": style.PURPLE, "dash": "dash"}, sizes, symbol="diamond")
        | hover,
        step_line(steps, best, "Best pair", {"color": style.LEADER, "width": 2.8}, 0.7 * sizes) | hover,
    ]
    shown = np.r_[best, bound]
    if rival is not None:
        ends = np.array([0.5, len(steps) + 0.5])
        lines.append(step_line(ends, [rival] * 2, "Your answer", {"color": style.GREY, "dash": "dot"}, 0))
        shown = np.r_[shown, rival]
    last = [values[-1] for values in (best, bound) if np.isfinite(values[-1:]).any()]
    shown, span, notes = shown[np.isfinite(shown)], None, [style.note("No pair and no finite bound")]
    if last:
        size = max(np.abs(last)) or 1.0
        reach = _REACH * max(size, 1)
        near = shown[(min(last) - reach <= shown) & (shown <= max(last) + reach)]
        span = padded(
            min(near.min(), last[0] - _LEAST_SPAN * size), max(near.max(), last[0] + _LEAST_SPAN * size), 0.08
        )
        notes = [label("Earlier values lie off the chart", **CORNER)] * (len(near) < len(shown))
    return style.figure(
        lines,
        title="The proof: best F and bound",
        height=270,
        xaxis=style.axis(
            "step of the proof", range=[0.5, len(steps) + 0.5], dtick=1 if len(steps) < 8 else None
        ),
        yaxis=style.axis("F", range=span),
        annotations=notes,
    )

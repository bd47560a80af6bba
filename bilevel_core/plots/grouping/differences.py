"""The differences behind GO's links, as a histogram around the threshold."""

import math

import numpy as np
import plotly.graph_objects as go

from bilevel_core.events.grouping import Probes
from bilevel_core.grouping.links import strengths
from bilevel_core.plots import style
from bilevel_core.plots.layers import label, patterned_bars, rule

SMALLEST_EXPONENT = -18


def differences_figure(probes: Probes, threshold: float) -> go.Figure:
    """How many pairs have a difference in each decade. Those right of the threshold are links."""
    safe, bars = probes.test == "safe", []
    zero = SMALLEST_EXPONENT - 2
    for symbol, level, colour, pattern in (
        ("F", probes.upper, style.BLUE, ""),
        ("f", probes.lower, style.ORANGE, "/"),
    ):
        values = strengths(level, safe)[np.tril_indices(len(probes.base), -1)]
        values = values[np.isfinite(values)]
        decades = np.floor(np.log10(np.maximum(values, 10.0**SMALLEST_EXPONENT)))
        places, counts = np.unique(np.where(values > 0, decades, zero), return_counts=True)
        bars.append(
            patterned_bars(places + 0.5, counts, symbol, colour, {"shape": pattern, "size": 5})
            | {"width": 0.45, "offset": 0 if pattern else -0.45, "hovertemplate": "%{y} pairs"}
        )
    largest = largest_exponent(probes)
    ticks = list(range(-16, largest + 1, 4))
    at = math.log10(threshold) if threshold else SMALLEST_EXPONENT
    return style.figure(
        bars,
        height=145,
        xaxis=style.axis(
            "difference over the objective's magnitude" if safe else "difference",
            range=[zero - 0.3, largest + 0.3],
            tickvals=[zero + 0.5, *ticks],
            ticktext=["0", *(f"1e{tick}" if tick else "1" for tick in ticks)],
        ),
        yaxis=style.axis(
            "pairs",
            type="log",
            dtick=1 if len(probes.base) < 40 else 2,
            range=[-0.3, 2.6 * math.log10(len(probes.base))],
        ),
        shapes=[rule("x", at, style.INK)],
        annotations=[
            label(text, x=at, y=1, yref="paper", yanchor="top", xanchor=side)
            for text, side in (("← apart ", "right"), (" linked →", "left"))
        ],
        legend={"x": 1, "y": 0.5, "xanchor": "left", "yanchor": "middle"},
    )


def largest_exponent(probes: Probes) -> int:
    """A power of ten above every defined difference."""
    if probes.test == "safe":
        return 0
    values = np.concatenate([strengths(level, False).ravel() for level in (probes.upper, probes.lower)])
    return math.ceil(math.log10(values[np.isfinite(values)].max(initial=1.0)))

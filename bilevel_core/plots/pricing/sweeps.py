"""Figures of a sweep over the edge-pricing market's parameters."""

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Vector
from bilevel_core.edge_pricing.scenario import Pricing
from bilevel_core.edge_pricing.sweep import MEASURES, OBSTACLES, Axis, Cell, Sweep
from bilevel_core.plots import style
from bilevel_core.plots.layers import DOTTED, Layer, band, cross, line, points, rule, stretches, symbol
from bilevel_core.plots.pricing.gains import PRICING_COLOURS

DIFFERENCE = "difference"
"""In place of a pricing: prices per user less one price for all."""

_OBSTACLE_SYMBOLS = {Cell.UNSERVED: "x-thin", Cell.OVERLOADED: "cross-thin", Cell.NO_PRICE_RANGE: "line-ew"}
_HEIGHT = 360


def sweep_curves(sweep: Sweep, measure: str) -> go.Figure:
    """A one-parameter sweep under each pricing."""
    (axis,) = sweep.axes
    traces = [
        line(
            axis.values,
            sweep.measure(measure, pricing),
            {"color": PRICING_COLOURS[pricing], "dash": dash, "width": 2.5},
        )
        | {"name": pricing.label, "mode": "lines+markers", "marker": {"size": 5}}
        for pricing, dash in zip(sweep.pricings, style.DASHES, strict=False)
    ]
    edges, shapes = _edges(axis), []
    for cell, text in OBSTACLES.items():
        for start, end in stretches(sweep.cells == cell):
            label = {"text": text if end - start > 1 else "", "textangle": -90}
            shapes.append(band("x", edges[start], edges[end], label=label))
    if (now := _current(sweep, axis)) is not None:
        label = {"text": " now", "textposition": "end", "textangle": 0, "xanchor": "left", "yanchor": "top"}
        shapes.append(rule("x", now, style.INK, **DOTTED) | {"label": label})
    return style.figure(
        traces,
        title=MEASURES[measure],
        height=_HEIGHT,
        xaxis=_plot_axis(axis),
        yaxis=style.axis(rangemode="tozero"),
        shapes=shapes,
        hovermode="x unified",
    )


def sweep_heat_map(sweep: Sweep, measure: str, pricing: str) -> go.Figure:
    across, up = sweep.axes
    if pricing == DIFFERENCE:
        values = sweep.measure(measure, "per_user") - sweep.measure(measure, "uniform")
        title = f"{MEASURES[measure]}: per user less one for all"
    else:
        values = sweep.measure(measure, pricing)
        title = f"{MEASURES[measure]} with {Pricing(pricing).label.lower()}"
    hover = f"{across.parameter.label} %{{x:.4g}}, {up.parameter.label.lower()} %{{y:.4g}}<br>"
    traces: list[Layer] = [
        {
            "type": "heatmap",
            "x": _edges(across),
            "y": _edges(up),
            "z": values.T,
            "colorscale": style.SEQUENTIAL,
            "colorbar": {"thickness": 12},
            "hoverongaps": False,
            "hovertemplate": hover + "<b>%{z:.5g}</b><extra></extra>",
        }
    ]
    for cell, text in OBSTACLES.items():
        columns, rows = np.nonzero(sweep.cells == cell)
        if len(rows):
            crosses = points(
                across.values[columns], up.values[rows], cross(6, 1.3, shape=_OBSTACLE_SYMBOLS[cell])
            )
            traces.append(crosses | {"name": text, "hovertemplate": f"{hover}{text}<extra></extra>"})
    x, y = _current(sweep, across), _current(sweep, up)
    if x is not None and y is not None:
        traces.append(points([x], [y], symbol("star", 15, style.RED, "white"), name="Now"))
    return style.figure(
        traces, title=title, height=_HEIGHT, xaxis=_plot_axis(across), yaxis=_plot_axis(up), showlegend=True
    )


def _current(sweep: Sweep, axis: Axis) -> float | None:
    value: float | None = getattr(sweep.scenario.market, axis.parameter.name)
    return value if value is not None and axis.values[0] <= value <= axis.values[-1] else None


def _edges(axis: Axis) -> Vector:
    """The borders of the cells around an axis's values."""
    values = np.log(axis.values) if axis.logarithmic else axis.values
    padded = np.pad(values, 1, mode="reflect", reflect_type="odd")
    edges: Vector = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if axis.logarithmic else edges


def _plot_axis(axis: Axis) -> Layer:
    ends = _edges(axis)[[0, -1]]
    if axis.logarithmic:
        return style.axis(axis.parameter.title, type="log", range=np.log10(ends), dtick=1)
    return style.axis(axis.parameter.title, range=ends)

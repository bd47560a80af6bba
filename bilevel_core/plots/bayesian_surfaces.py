"""What BOBP's model believes over two leader variables, as contours or in 3-D (the paper's figures 4, 5)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import plotly.graph_objects as go
from scipy.interpolate import interpn

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.landscape import Replies
from bilevel_core.plots import style
from bilevel_core.plots.bayesian import Marks, acquisition_view, marks
from bilevel_core.plots.bayesian_step import BayesianStep
from bilevel_core.search.base import to_unit

Quantity = Literal["mean", "deviation", "acquisition"]

_VEIL = [[0, "rgba(138,143,152,0)"], [0.5, "rgba(138,143,152,0)"], [1, "rgba(200,203,208,0.55)"]]
_CROSSES_PER_SIDE = 15
_CROSS = "#3b3f46"  # stands on the colour scale, whatever the theme
_SYMBOLS_IN_3D = {"star": "cross"}


@dataclass(frozen=True, eq=False)
class _Ground:
    """Values over a grid, the first variable running fastest."""

    title: str
    ticks: tuple[Vector, ...]
    values: Vector | None
    infeasible: Mask | None
    bright_is_high: bool
    """The bright end of the scale is always the attractive one."""

    def grid(self, values: Any) -> Matrix:
        return np.reshape(values, (len(self.ticks[1]), len(self.ticks[0])))

    def crosses(self) -> tuple[Vector, Vector, Vector]:
        """A thin lattice over the infeasible ground, so that its shade is not the only sign."""
        stride = max(1, len(self.ticks[0]) // _CROSSES_PER_SIDE)
        lattice = (slice(stride // 2, None, stride),) * 2
        x, y, z = (self.grid(part)[lattice] for part in (*np.meshgrid(*self.ticks), self.values))
        out = self.grid(self.infeasible)[lattice]
        return x[out], y[out], z[out]


def surface_figure(
    step: BayesianStep, quantity: Quantity, *, solid: bool = False, height: int = 340
) -> go.Figure:
    """One of the model's three surfaces: contours, or with `solid` a 3-D view."""
    outlook, sign = step.outlook, step.info.upper_sign
    title, values, bright_is_high = {
        "mean": ("Mean μ of F", outlook and sign * outlook.mean, sign < 0),
        "deviation": ("Deviation σ", outlook and outlook.deviation, True),
        "acquisition": acquisition_view(step),
    }[quantity]
    ground = _Ground(title, step.ticks, values, outlook and ~outlook.allowed, bright_is_high)
    if solid and values is not None:
        return _solid(step, ground, height, samples_at_F=quantity == "mean")
    return _contours(step, ground, height)


def truth_figure(step: BayesianStep, truth: Replies, height: int = 340) -> go.Figure:
    """The true F, from replies on a grid over both leader variables, with the step's samples."""
    ticks = np.unique(truth.x[:, 0]), np.unique(truth.x[:, 1])
    ground = _Ground(
        "True F at the follower's reply", ticks, truth.F, ~truth.allowed, step.info.upper_sign < 0
    )
    return _contours(step, ground, height)


def _colours(ground: _Ground) -> dict[str, Any]:
    return {
        "colorscale": style.SEQUENTIAL,
        "reversescale": not ground.bright_is_high,
        "colorbar": {"thickness": 9, "xpad": 3, "outlinewidth": 0, "exponentformat": "SI"},
        "hovertemplate": "(%{x:.4g}, %{y:.4g}): %{z:.5g}<extra></extra>",
    }


def _axes(step: BayesianStep) -> list[dict[str, Any]]:
    info = step.info
    return [
        style.axis(style.plain(info.upper_names[variable]), range=info.upper_bounds[variable].tolist())
        for variable in step.variables
    ]


def _contours(step: BayesianStep, ground: _Ground, height: int) -> go.Figure:
    traces, place = [], {"x": ground.ticks[0], "y": ground.ticks[1]}
    if ground.values is not None:
        x, y, _ = ground.crosses()
        cross = {"symbol": "x-thin", "size": 4, "line": {"color": _CROSS, "width": 1}}
        traces += [
            go.Contour(
                z=ground.grid(ground.values), ncontours=22, line={"width": 0.3}, **place, **_colours(ground)
            ),
            go.Heatmap(
                z=ground.grid(ground.infeasible).astype(np.int8),
                **place,
                colorscale=_VEIL,
                zmin=0,
                zmax=1,
                showscale=False,
                hoverinfo="skip",
            ),
            go.Scatter(x=x, y=y, name="Infeasible", mode="markers", marker=cross, hoverinfo="skip"),
        ]
    for mark in marks(step):
        x, y = mark.x[:, step.variables].T
        marker = {**mark.marker, "opacity": _nearness(step, mark)}
        traces.append(go.Scatter(x=x, y=y, marker=marker, cliponaxis=False, **_dots(mark)))
    xaxis, yaxis = _axes(step)
    notes = [style.note("No model yet")] if ground.values is None else []
    return style.figure(
        traces,
        title=ground.title,
        height=height,
        xaxis=xaxis,
        yaxis=yaxis,
        showlegend=False,
        annotations=notes,
    )


def _solid(step: BayesianStep, ground: _Ground, height: int, samples_at_F: bool) -> go.Figure:
    heights = ground.grid(ground.values)
    x, y, z = ground.crosses()
    cross = {"symbol": "x", "size": 1.3, "color": _CROSS}
    traces = [
        go.Surface(
            x=ground.ticks[0], y=ground.ticks[1], z=heights, showscale=False, opacity=0.9, **_colours(ground)
        ),
        go.Scatter3d(x=x, y=y, z=z, name="Infeasible", mode="markers", marker=cross, hoverinfo="skip"),
    ]
    for mark in marks(step):
        places = mark.x[:, step.variables]
        z = interpn(ground.ticks, heights.T, places, bounds_error=False, fill_value=None)
        if samples_at_F and mark.x.shape[1] == 2:
            z = np.where(np.isfinite(mark.F), mark.F, z)
        symbol = _SYMBOLS_IN_3D.get(mark.marker["symbol"], mark.marker["symbol"])
        size = mark.marker["size"] * (0.25 if symbol == "x" else 0.55)
        marker = {"symbol": symbol, "size": size, "color": mark.marker["color"]}
        traces.append(go.Scatter3d(x=places[:, 0], y=places[:, 1], z=z, marker=marker, **_dots(mark)))
    sides = [
        {"title": side["title"]["text"], "gridcolor": style.GREY, "tickfont": {"size": 10}, "nticks": 5}
        for side in (*_axes(step), style.axis())
    ]
    scene = {
        **dict(zip(("xaxis", "yaxis", "zaxis"), sides, strict=True)),
        "aspectratio": {"x": 1, "y": 1, "z": 0.75},
        "camera": {"eye": {"x": -1.3, "y": -1.6, "z": 1.1}, "center": {"z": -0.15}},
    }
    margin = {"l": 0, "r": 0, "t": 34, "b": 0}
    return style.figure(
        traces, title=ground.title, height=height, scene=scene, showlegend=False, margin=margin
    )


def _dots(mark: Marks) -> dict[str, Any]:
    return {
        "name": mark.name,
        "mode": "markers",
        "text": mark.labels,
        "hovertemplate": "%{text}<extra></extra>",
    }


def _nearness(step: BayesianStep, mark: Marks) -> Vector | float:
    """An opacity that fades with a sample's distance from the slice."""
    bounds = step.info.upper_bounds
    if not mark.is_sample or len(bounds) == 2:
        return 1.0
    offsets = np.delete(
        to_unit(mark.x, bounds) - to_unit(step.samples.x[step.best], bounds), step.variables, 1
    )
    opacity: Vector = np.clip(1 - 2 * np.abs(offsets).max(axis=1), 0.3, 1)
    return opacity

"""What BOBP's model believes over two leader variables, as contours or in 3-D (the paper's figures 4, 5)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import plotly.graph_objects as go
from scipy.interpolate import interpn
from scipy.ndimage import binary_dilation

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.landscape import Replies
from bilevel_core.plots import style
from bilevel_core.plots.bayesian.curves import Marks, acquisition_view, marks
from bilevel_core.plots.bayesian.step import BayesianStep
from bilevel_core.plots.layers import Layer, cross, points
from bilevel_core.search.base import to_unit

Quantity = Literal["mean", "deviation", "acquisition"]
SURFACE_READINGS: dict[Quantity, str] = {
    "mean": "What the model expects. Bright is good.",
    "deviation": "How unsure it is. Bright is unexplored.",
    "acquisition": "The two combined. Bright is worth a sample.",
}

_INFEASIBLE_SHADE = {
    "contours": {"start": 0.5, "end": 0.5, "size": 1},
    "colorscale": [[0, "rgba(0,0,0,0)"], [1, "rgba(225,227,230,0.5)"]],
    "line": {"color": "white", "width": 1.5, "smoothing": 1.3},
    "showscale": False,
    "hoverinfo": "skip",
}
_GREYS = [[0, "#8a8f98"], [1, "#dfe1e5"]]
_CROSSES_PER_SIDE = 15
_CROSS = "#3b3f46"  # stands on the colour scale, whatever the theme
_SYMBOLS_IN_3D = {"star": "cross"}


@dataclass(frozen=True, eq=False)
class _Surface:
    """Values over a grid, the first variable running fastest."""

    title: str
    ticks: tuple[Vector, ...]
    values: Vector | None
    infeasible: Mask | None
    bright_is_high: bool
    """The bright end of the scale is always the attractive one."""

    def grid(self, values: Any) -> Matrix:
        return np.reshape(values, (len(self.ticks[1]), len(self.ticks[0])))

    def crosses(self) -> tuple[Vector, Vector]:
        """A thin lattice over the infeasible region, so that its shade is not the only sign."""
        stride = max(1, len(self.ticks[0]) // _CROSSES_PER_SIDE)
        lattice = (slice(stride // 2, None, stride),) * 2
        x, y = (part[lattice] for part in np.meshgrid(*self.ticks))
        out = self.grid(self.infeasible)[lattice].astype(bool)
        return x[out], y[out]


def surface_figure(
    step: BayesianStep, quantity: Quantity, *, solid: bool = False, height: int = 340
) -> go.Figure:
    """One of the model's three surfaces: contours, or with `solid` a 3-D view."""
    outlook, sign = step.outlook, step.info.upper_sign
    title, values, bright_is_high = {
        "mean": ("Mean μ of F", sign * outlook.mean if outlook else None, sign < 0),
        "deviation": ("Deviation σ", outlook.deviation if outlook else None, True),
        "acquisition": acquisition_view(step),
    }[quantity]
    surface = _Surface(title, step.ticks, values, ~outlook.allowed if outlook else None, bright_is_high)
    if solid and values is not None:
        return _solid(step, surface, height, samples_at_F=quantity == "mean")
    return _contours(step, surface, height)


def truth_figure(step: BayesianStep, truth: Replies, height: int = 340) -> go.Figure:
    """The true F, from replies on a grid over both leader variables, with the step's samples."""
    ticks = np.unique(truth.x[:, 0]), np.unique(truth.x[:, 1])
    surface = _Surface(
        "True F at the follower's reply", ticks, truth.F, ~truth.allowed, step.info.upper_sign < 0
    )
    return _contours(step, surface, height)


def _colours(surface: _Surface) -> Layer:
    return {
        "colorscale": style.SEQUENTIAL,
        "reversescale": not surface.bright_is_high,
        "colorbar": {"thickness": 9, "xpad": 3, "outlinewidth": 0, "exponentformat": "SI"},
        "hovertemplate": "(%{x:.4g}, %{y:.4g}): %{z:.5g}<extra></extra>",
    }


def _axes(step: BayesianStep) -> list[Layer]:
    info = step.info
    return [
        style.axis(style.plain(info.upper_names[variable]), range=info.upper_bounds[variable].tolist())
        for variable in step.variables
    ]


def _contours(step: BayesianStep, surface: _Surface, height: int) -> go.Figure:
    traces, place = [], {"x": surface.ticks[0], "y": surface.ticks[1]}
    if surface.values is not None:
        x, y = surface.crosses()
        traces += [
            go.Contour(
                z=surface.grid(surface.values),
                ncontours=22,
                line={"width": 0.3},
                **place,
                **_colours(surface),
            ),
            go.Contour(z=surface.grid(surface.infeasible).astype(np.int8), **place, **_INFEASIBLE_SHADE),
            points(x, y, cross(4, 1, _CROSS), name="Infeasible", hoverinfo="skip"),
        ]
    for mark in marks(step):
        x, y = mark.x[:, step.variables].T
        # These stand on the colour scale, at one end of which the theme's ink would vanish.
        marker = {**mark.marker, "opacity": _nearness(step, mark), "line": {"color": _CROSS, "width": 1}}
        if marker["symbol"] == "circle":
            marker["color"] = "white"
        elif marker["symbol"] == "circle-open":
            marker |= {"color": style.RED, "line": {"width": 2.5}}
        traces.append(_dots(mark, x, y, marker, cliponaxis=False))
    xaxis, yaxis = _axes(step)
    notes = [style.note("No model yet")] if surface.values is None else []
    return style.figure(
        traces,
        title=surface.title,
        height=height,
        xaxis=xaxis,
        yaxis=yaxis,
        showlegend=False,
        annotations=notes,
    )


def _solid(step: BayesianStep, surface: _Surface, height: int, samples_at_F: bool) -> go.Figure:
    heights = surface.grid(surface.values)
    out = surface.grid(surface.infeasible)
    look = {"x": surface.ticks[0], "y": surface.ticks[1], "showscale": False, **_colours(surface)}
    look |= {"cmin": heights.min(), "cmax": heights.max(), "lighting": {"ambient": 0.9, "specular": 0}}
    # Plotly drops every cell that touches a gap, so the grey part reaches one cell further.
    grey = np.where(binary_dilation(out, np.ones((3, 3))), heights, np.nan)
    traces = [
        go.Surface(z=np.where(out, np.nan, heights), **look),
        go.Surface(z=grey, **look | {"colorscale": _GREYS}, name="Ruled out"),
    ]
    for mark in marks(step):
        places = mark.x[:, step.variables]
        z = interpn(surface.ticks, heights.T, places, bounds_error=False, fill_value=None)
        if samples_at_F and mark.x.shape[1] == 2:
            z = np.where(np.isfinite(mark.F), mark.F, z)
        symbol = _SYMBOLS_IN_3D.get(mark.marker["symbol"], mark.marker["symbol"])
        size = mark.marker["size"] * (0.3 if symbol == "x" else 0.7)
        marker = {"symbol": symbol, "size": size, "color": mark.marker["color"]}
        traces.append(_dots(mark, places[:, 0], places[:, 1], marker, type="scatter3d", z=z))
    sides = [
        {
            "title": {"text": side["title"]["text"], "font": {"size": 12}},
            "gridcolor": style.GREY,
            "tickfont": {"size": 10},
            "nticks": 5,
        }
        for side in (*_axes(step), style.axis())
    ]
    scene = {
        **dict(zip(("xaxis", "yaxis", "zaxis"), sides, strict=True)),
        "aspectratio": {"x": 1, "y": 1, "z": 0.75},
        "camera": {"eye": {"x": 1.15, "y": -1.45, "z": 1.15}, "center": {"z": -0.2}},
    }
    margin = {"l": 0, "r": 0, "t": 34, "b": 0}
    return style.figure(
        traces, title=surface.title, height=height, scene=scene, showlegend=False, margin=margin
    )


def _dots(mark: Marks, x: Vector, y: Vector, marker: Layer, **more: Any) -> Layer:
    hover = {"text": mark.labels, "hovertemplate": "%{text}<extra></extra>"}
    return points(x, y, marker, name=mark.name, **hover, **more)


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

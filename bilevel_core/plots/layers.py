"""What figures are made of, as Plotly's plain dicts: traces, their markers, shapes and labels."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from bilevel_core.arrays import Array, Indices, Mask
from bilevel_core.plots.style import GREY, GRID

Layer: TypeAlias = dict[str, Any]

DOTTED = {"dash": "dot", "width": 1.2}
CORNER = {"xref": "paper", "yref": "paper", "x": 1, "y": 1, "xanchor": "right", "yanchor": "bottom"}
CORNER |= {"font": {"size": 11}}
"""For a small label above the plot's right end."""


def line(x: Any, y: Any, look: Layer, **more: Any) -> Layer:
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": look, **more}


def points(x: Any, y: Any, marker: Layer, **more: Any) -> Layer:
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, "marker": marker, **more}


def dots(x: Any, y: Any, name: str, marker: Layer, **more: Any) -> Layer:
    """Named points that tell their coordinates, and are drawn whole at the edge of the plot."""
    return points(x, y, marker, name=name, cliponaxis=False, hovertemplate="%{x:.5g}, %{y:.5g}") | more


def polylines(paths: Sequence[Array], look: Layer, **more: Any) -> Layer:
    """Separate paths, each of rows (x, y), as one trace."""
    gap = np.full((1, 2), np.nan)
    x, y = np.vstack([part for path in paths for part in (path, gap)] or [gap]).T
    return line(x, y, look, hoverinfo="skip", **more)


def step_line(x: Any, y: Any, name: str, look: Layer, sizes: Any, **marker: Any) -> Layer:
    """A value that holds until its next change. `sizes` is 0 at the points that get no marker."""
    marker |= {"size": sizes, "opacity": 1, "line": {"width": 0}}
    return line(x, y, look | {"shape": "hv"}, name=name, mode="lines+markers", marker=marker)


def patterned_bars(x: Any, y: Any, name: str, colour: str, pattern: Layer, **more: Any) -> Layer:
    """The pattern tells series apart where their colours do not."""
    marker = {"color": colour, "pattern": pattern | {"fillmode": "overlay"}}
    return {"type": "bar", "x": x, "y": y, "name": name, "marker": marker, **more}


def symbol(shape: str, size: Any, colour: Any, edge: str = "", width: float = 1) -> Layer:
    """A marker, outlined if `edge` names a colour."""
    outline = {"line": {"color": edge, "width": width}} if edge else {}
    return {"symbol": shape, "size": size, "color": colour, **outline}


def cross(size: float, width: float, colour: str = GREY, shape: str = "x-thin") -> Layer:
    """A marker of strokes alone, for what is ruled out."""
    return {"symbol": shape, "size": size, "line": {"color": colour, "width": width}}


def rule(axis: Literal["x", "y"], at: float, colour: str, **look: Any) -> Layer:
    """A line across the whole chart, where `axis` has the value `at`."""
    return {"type": "line", "line": {"color": colour, **look}, **_span(axis, at, at)}


def band(axis: Literal["x", "y"], start: float, end: float, **more: Any) -> Layer:
    """Shades a stretch of `axis`."""
    look = {"type": "rect", "fillcolor": GRID, "line": {"width": 0}, "layer": "below"}
    return look | _span(axis, start, end) | more


def _span(axis: str, start: float, end: float) -> Layer:
    across = "y" if axis == "x" else "x"
    return {f"{axis}0": start, f"{axis}1": end, f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1}


def label(text: str, **more: Any) -> Layer:
    return {"text": text, "showarrow": False, **more}


def panel_title(text: str, x: float, y: float, **more: Any) -> Layer:
    """A heading that stands on (x, y), given as shares of the whole plot."""
    return label(text, x=x, y=y, xref="paper", yref="paper", yanchor="bottom", **more)


def stretches(mask: Mask) -> Indices:
    """A row (start, stop) for each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def padded(low: float, high: float, share: float = 0.03) -> list[float]:
    """The range of an axis that leaves a margin."""
    margin = share * (high - low) or max(abs(low), 1.0) * 0.1
    return [float(low - margin), float(high + margin)]

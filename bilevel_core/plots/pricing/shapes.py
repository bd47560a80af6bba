"""The lines and bands that the figures of edge pricing lay over their charts."""

from typing import Any, Literal

from bilevel_core.plots import style


def rule(axis: Literal["x", "y"], at: float, colour: str) -> dict[str, Any]:
    """A dotted line across the whole chart, where `axis` has the value `at`."""
    across = "y" if axis == "x" else "x"
    ends = {f"{axis}0": at, f"{axis}1": at, f"{across}ref": "paper", f"{across}0": 0, f"{across}1": 1}
    return {"type": "line", "line": {"color": colour, "dash": "dot", "width": 1.2}, **ends}


def band(start: float, end: float, text: str) -> dict[str, Any]:
    """Shades a stretch of the x-axis."""
    look = {"fillcolor": style.GRID, "line": {"width": 0}, "layer": "below"}
    place = {"x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": 1}
    return {"type": "rect", "label": {"text": text, "textangle": -90}, **place, **look}

"""What the course's pictures share: large marks that carry their own names, and a slider."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from contourpy import contour_generator

from bilevel_core.arrays import Vector
from bilevel_core.landscape.grid import Point
from bilevel_core.landscape.plane import Plane
from bilevel_core.plots import style
from bilevel_core.plots.landscape.parts import INDUCIBLE, STAR, curve
from bilevel_core.plots.layers import Layer, line, padded, points, polylines, symbol
from bilevel_core.plots.replay import Frame, Panel, Replay
from bilevel_core.plots.style import FOLLOWER, GREY, GRID, INK, LEADER, PAPER

REPLY = symbol("circle", 15, FOLLOWER, INK, 2)
WISH = symbol("diamond", 16, PAPER, INK, 2.5)
"""A pair that some shortcut promises, and that the follower will not play."""
DOTTED = {"color": INK, "width": 1.5, "dash": "dot"}
_STILL: Layer = {
    "showlegend": False,
    "dragmode": False,
    "hovermode": False,
    "font": {"color": INK, "size": 14},
}
_HEIGHT = 440
_TEXT_SIZE = 15


@dataclass(frozen=True)
class Slider:
    label: str
    steps: Mapping[str, Sequence[Layer]]
    """By each step's name, what it draws."""
    start: int = 0


class Picture:
    """Fixed layers, and with a slider some that move. Nothing zooms, so that a finger scrolls the page."""

    def __init__(self, layers: Sequence[Layer], slider: Slider | None = None, /, **layout: Any) -> None:
        self.slider = slider
        self._layers, self._layout = layers, _STILL | layout
        self._figures: dict[int, go.Figure] = {}

    def figure(self, step: int = 0) -> go.Figure:
        if step not in self._figures:
            moving = list(self.slider.steps.values())[step] if self.slider else []
            layers = [{"showlegend": False} | layer for layer in (*self._layers, *moving)]
            self._figures[step] = style.figure(layers, height=_HEIGHT, **self._layout)
        return self._figures[step]

    def draw_all(self) -> None:
        for step in range(len(self.slider.steps) if self.slider else 1):
            self.figure(step)

    def replay(self, name: str, how_to_read: str) -> Replay:
        assert self.slider is not None
        return Replay(
            self.slider.label,
            range(len(self.slider.steps)),
            lambda step: Frame([[Panel(name, self.figure(step), how_to_read)]]),
            rest=self.slider.start,
            names=dict(enumerate(self.slider.steps)),
        )


def axis(title: str, low: float, high: float, **more: Any) -> Layer:
    named = style.axis(title, range=padded(low, high, 0.02), fixedrange=True, showgrid=False) | more
    named["title"]["font"]["size"] = _TEXT_SIZE
    return named


def plane_axes(plane: Plane, x: str = "leader's x", y: str = "follower's y") -> dict[str, Any]:
    return {"xaxis": axis(x, *plane.x[[0, -1]]), "yaxis": axis(y, *plane.y[[0, -1]])}


def number(value: float) -> str:
    """To two decimals, or three if that is all it has.

    >>> number(-11.999999998), number(15.125), number(2 / 3), number(-1e-9)
    ('−12', '15.125', '0.67', '0')
    """
    value = round(float(value), 6)
    text = f"{(value if value == round(value, 3) else round(value, 2)) + 0.0:g}"
    return text.replace("-", "−")


def words(x: float, y: float, text: str, place: str = "middle center", **more: Any) -> Layer:
    """Text beside (x, y). It is a trace, so that a slider can move it."""
    font = {"size": _TEXT_SIZE, "color": INK, "shadow": f"0 0 4px {PAPER}, 0 0 4px {PAPER}"}
    written = {"mode": "text", "text": [text], "textposition": place, "textfont": font, "cliponaxis": False}
    return points([x], [y], {}) | written | more


def mark(x: float, y: float, marker: Layer, text: str = "", place: str = "top center", **more: Any) -> Layer:
    return words(x, y, text, place, mode="markers+text", marker=marker) | more


def star(point: Point, name: str, place: str, **more: Any) -> Layer:
    return mark(
        point.x, point.y, STAR | {"size": 22}, f"<b>{name}</b><br>F = {number(point.F)}", place, **more
    )


def arrow(x: float, start: float, end: float) -> Layer:
    """The follower's move from one y to another."""
    head = {"symbol": "arrow", "angleref": "previous", "size": [0, 16], "color": FOLLOWER, "opacity": 1}
    return line(
        [x, x],
        [start, end],
        {"color": FOLLOWER, "width": 3},
        mode="lines+markers",
        marker=head | {"standoff": 9},
    )


def shaded(x: Any, y: Any, colour: str, opacity: float = 0.3, **more: Any) -> Layer:
    return line(x, y, {"width": 0}, fill="toself", fillcolor=colour, opacity=opacity, **more)


def open_to_follower(plane: Plane) -> Layer:
    tracer: Any = contour_generator(plane.x, plane.y, plane.lower.excess, fill_type="OuterOffset")
    outlines, _ = tracer.filled(-np.inf, 1e-9)
    return polylines(outlines, {"color": GREY, "width": 1}, fill="toself", fillcolor=GRID)


def levels_of_F(plane: Plane, first: float, step: float) -> Layer:
    F = plane.upper.objective[::3, ::2]
    levels = {"start": first, "size": step, "end": F.max(), "coloring": "none", "showlabels": True}
    levels["labelfont"] = {"size": 12, "color": LEADER}
    surface = {"type": "contour", "x": plane.x[::2], "y": plane.y[::3], "z": F}
    return surface | {"contours": levels, "line": {"color": LEADER, "width": 0.8}}


def inducible(plane: Plane, **more: Any) -> Layer:
    replies = plane.replies
    return curve(replies.x[:, 0], replies.y[:, 0], replies.allowed, "inducible region", INDUCIBLE, **more)


def profile(x: float, y: Vector, heights: Vector) -> list[Layer]:
    """The follower's objective at one x, lying on its side: `heights` go to the right of that x."""
    return [
        shaded(np.r_[x, x + heights, x].round(3), np.r_[y[0], y, y[-1]].round(3), FOLLOWER),
        line((x + heights).round(3), y.round(3), {"color": FOLLOWER, "width": 2.5}),
    ]


def rows_at(plane: Plane, step: float) -> list[tuple[float, int, int]]:
    """The multiples of `step` with a reply: each with its column of the grid and its row of replies."""
    x = plane.replies.x[:, 0]
    found = [(float(at), column, int(np.abs(x - at).argmin())) for column, at in enumerate(plane.x)]
    return [each for each in found if round(each[0] / step, 6) % 1 == 0 and plane.replies.solvable[each[2]]]


def nearest_step(rows: Sequence[tuple[float, int, int]], x: float) -> int:
    return int(np.argmin([abs(at - x) for at, *_ in rows]))


def best_of(plane: Plane) -> Point:
    assert plane.best is not None
    return plane.best

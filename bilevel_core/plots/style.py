"""The look that all figures share. The colours, after Okabe and Ito and Paul Tol, suit colour blindness."""

import html
from collections.abc import Sequence
from typing import Any
from zlib import crc32

# Plotly uses pandas if it is in sys.modules, even while another thread is still halfway through importing it.
import pandas  # noqa: F401
import plotly.graph_objects as go

from bilevel_core.algorithms.registry import GO_PREFIX, algorithm_label

# Near black and near white. The dashboard swaps exactly these for the theme's text and background colours.
INK = "rgb(33,34,35)"
PAPER = "rgb(254,253,252)"
GREY = "#8a8f98"
GRID = "rgba(138,143,152,0.22)"

BLUE, ORANGE, GREEN, RED = "#1f83c4", "#e69f00", "#009e73", "#d55e00"
PINK, TEAL, PURPLE, OLIVE, BROWN = "#cc79a7", "#12b5b0", "#8f63d2", "#999933", "#8c5a3c"
CATEGORIES = (GREEN, PURPLE, RED, TEAL, PINK, OLIVE, BROWN, GREY)
LEADER, FOLLOWER = BLUE, ORANGE
"""Blue is the leader's alone, and neither is the colour of an algorithm or a category."""
SEQUENTIAL = "Viridis"
DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x", "star", "triangle-down")

_TITLE_PLACE = {"x": 0, "xref": "container", "y": 1, "yanchor": "top", "pad": {"t": 8}}
_ALGORITHM_COLOURS = {
    "auto": GREEN,
    "exact": "#b5304a",
    "bl-cma-es": PURPLE,
    "tlea-cma-es": TEAL,
    "drc-cma-es": RED,
    "nblea": GREY,
    "bide": OLIVE,
    "blma": BROWN,
    "nested-sqp": "#c4a484",
    "bleaq": PINK,
    "bleaq2": "#d6249f",
    "tcea": "#5cbf2a",
    "qbca2": "#fa7268",
    "bobp": "#bb44f0",
    "sa-bl-imode": "#3d7a26",
    "ura-cma-es": "#74487a",
}
_OUTSIDE_COLOURS = ("#ee3377", "#b39ddb", "#2f6f6a", "#c2c21f")


def algorithm_colour(name: str) -> str:
    """An algorithm's colour everywhere. `go-X` has X's, and is told apart by `algorithm_dash`."""
    inner = name.removeprefix(GO_PREFIX)
    return _ALGORITHM_COLOURS.get(inner) or _OUTSIDE_COLOURS[crc32(inner.encode()) % len(_OUTSIDE_COLOURS)]


def algorithm_text(name: str) -> str:
    return plain(algorithm_label(name))


def algorithm_dash(name: str) -> str:
    return "dash" if name.startswith(GO_PREFIX) else "solid"


def translucent(colour: str, opacity: float = 0.18) -> str:
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"


def plain(text: str) -> str:
    """Users' text, made safe for Plotly's labels, which read tags and hover templates."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def axis(title: str = "", **more: Any) -> dict[str, Any]:
    log = more.get("type") == "log"
    counts = "evaluations" in title.lower() and not log  # 50k suits a count; 200p suits no f
    return {
        "title": {"text": title, "standoff": 6, "font": {"size": 13}},
        "gridcolor": GRID,
        "linecolor": GREY,
        "zeroline": False,
        "automargin": True,
        "exponentformat": "SI" if counts else "power",
        "minexponent": 3 if counts or log else 5,
        **more,
    }


def figure(traces: Sequence[Any] = (), *, title: str = "", height: int = 320, **layout: Any) -> go.Figure:
    """A figure in the house style. `layout` adds to it; pass axes made by `axis`."""
    common = {
        "template": {},
        "height": height,
        "title": {"text": title, "font": {"size": 15, "weight": 600}, **_TITLE_PLACE},
        "font": {"color": INK, "size": 13},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "colorway": CATEGORIES,
        "margin": {"l": 10, "r": 10, "t": 34 if title else 10, "b": 10},
        "legend": {"orientation": "h", "x": 0, "yref": "container", "y": 0, "yanchor": "bottom"},
        "hoverlabel": {"bgcolor": PAPER, "font": {"color": INK}},
        "modebar": {"bgcolor": "rgba(0,0,0,0)", "color": GREY, "activecolor": INK},
        "xaxis": axis(),
        "yaxis": axis(),
    }
    return go.Figure(data=list(traces), layout={**common, **layout})


def note(text: str) -> dict[str, Any]:
    """An annotation in the middle of a chart that has nothing else to show."""
    centre = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 0.5}
    return {"text": text, "showarrow": False, "font": {"color": GREY, "size": 14}, **centre}

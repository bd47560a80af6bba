"""Traces that the landscape figures share, as plain dicts: curves that may jump, regions and pairs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from contourpy import contour_generator

from bilevel_core.arrays import Array, Mask, Matrix, Vector
from bilevel_core.landscape import Replies
from bilevel_core.plots.layers import Layer, dots, line, polylines, symbol
from bilevel_core.plots.style import GREEN, GREY, INK, PAPER, PURPLE, RED, translucent
from bilevel_core.problem import Problem

INDUCIBLE = {"color": GREEN, "width": 4.5}
WORST_CASE = {"color": RED, "width": 2.5, "dash": "dot"}
HOPED_FOR = {"color": INK, "width": 2, "dash": "dot"}
RELAXED = {"color": PURPLE, "width": 2.5, "dash": "dash"}
STAR = symbol("star", 19, INK, PAPER)
TOP_LEGEND = {"orientation": "h", "x": 0, "yref": "container", "y": 1, "yanchor": "top", "font": {"size": 12}}
_LONGEST_TRAIL = 600
_ROW_OF_DOTS = 400  # pixels, in which a dot for every choice should find room
_JUMP_SHARE, _JUMP_RATIO = 0.02, 5


def breaks(problem: Problem, variable: int, replies: Replies) -> Mask | None:
    """Between which replies along a leader's variable no line may be drawn. None if only the values tell."""
    if problem.upper.integrality[variable]:
        return np.ones(len(replies.x) - 1, dtype=bool)
    if problem.lower.integrality.any():
        ends = np.nan_to_num(np.hstack([replies.y, replies.lowest_y, replies.highest_y]))
        return np.asarray(np.diff(ends, axis=0).any(axis=1))
    return None


def _jumps(x: Vector, heights: Vector) -> Mask:
    rises = np.abs(np.diff(heights))
    slopes = np.pad(np.nan_to_num(rises / np.diff(x)), 1)
    span = np.ptp(heights[np.isfinite(heights)]) if np.isfinite(heights).any() else 0.0
    steep = slopes[1:-1] > _JUMP_RATIO * np.maximum(np.minimum(slopes[:-2], slopes[2:]), span / np.ptp(x))
    alone = steep & (slopes[1:-1] > _JUMP_RATIO * np.maximum(slopes[:-2], slopes[2:]))
    jumps: Mask = (alone & (rises > _JUMP_SHARE * span)) | (steep & (rises > 0.25 * span))
    return jumps


def curve(
    x: Vector, y: Vector, shown: Mask, name: str, look: Layer, apart: Mask | None = None, **more: Any
) -> Layer:
    """y over x where `shown`, broken at jumps or where `apart`. A point with no neighbour becomes a dot."""
    heights = np.where(shown, y, np.nan)
    jumps = np.flatnonzero(_jumps(x, heights) if apart is None else apart) + 1
    xs, ys = np.insert(x, jumps, np.nan), np.insert(heights, jumps, np.nan)
    gaps = np.pad(np.isnan(ys), 1, constant_values=True)
    lonely = ~gaps[1:-1] & gaps[:-2] & gaps[2:]
    trace = line(xs, ys, look, name=name, hovertemplate="%{x:.4g}, %{y:.4g}")
    if lonely.any():
        marker = {"size": np.where(lonely, 2.0 * look["width"], 0), "opacity": 1}
        trace |= {"mode": "lines+markers", "marker": marker}
    if apart is not None and apart.all():
        size = min(2.0 * look["width"], max(_ROW_OF_DOTS / len(x), look["width"]))
        trace |= {"mode": "markers", "marker": {"size": size, "color": look["color"]}, "cliponaxis": False}
    return trace | {"showlegend": bool(np.isfinite(ys).any())} | more


def matters_to_leader(replies: Replies) -> Mask:
    """Where the follower has ties that change F."""
    sizes = np.abs(replies.F[np.isfinite(replies.F)])
    differs: Mask = np.abs(replies.other_F - replies.F) > 1e-4 * sizes.max(initial=0.0)
    return replies.tied & differs


def cases(problem: Problem) -> tuple[str, str, Layer]:
    """What the leader's case of ties is called, and the name and look of the opposite one."""
    if problem.ties == "pessimistic":
        return "worst case", "best case", HOPED_FOR
    return "best case", "worst case", WORST_CASE


def value_curves(problem: Problem, variable: int, replies: Replies, **more: Any) -> list[Layer]:
    """F at the follower's reply: where the leader may go, where it may not, and the opposite case of ties."""
    x, apart = replies.x[:, variable], breaks(problem, variable, replies)
    ties, barred = matters_to_leader(replies), replies.solvable & ~replies.allowed
    ruled_out, (own, other, look) = {"color": GREY, "width": 2, "dash": "dash"}, cases(problem)
    return [
        curve(x, replies.F, barred, "breaks the leader's constraints", ruled_out, apart, **more),
        curve(
            x, replies.F, replies.allowed, f"{own} of ties" if ties.any() else "F", INDUCIBLE, apart, **more
        ),
        curve(x, replies.other_F, ties, f"{other} of ties", look, apart, **more),
    ]


def hatched(x: Vector, y: Vector, excess: Matrix, name: str, colour: str, hatch: str) -> list[Layer]:
    """The region of a grid where `excess` is above 0, and its border."""
    broken = excess > 1e-9
    if not broken.any():
        return []
    tracer: Any = contour_generator(x, y, np.ma.masked_invalid(excess), fill_type="OuterOffset")
    # Each hole is reached from the outline's start and left the same way, which the fill then skips.
    outlines = [
        np.vstack([part for ring in np.split(points, offsets[1:-1]) for part in (ring, points[:1])])
        for points, offsets in zip(*tracer.filled(1e-9, np.inf), strict=True)
    ]
    pattern = {"shape": hatch, "fgcolor": colour, "fgopacity": 0.55, "size": 9, "solidity": 0.12}
    fill = {"fill": "toself", "fillpattern": pattern | {"bgcolor": "rgba(138,143,152,0.1)"}}
    region = polylines(outlines, {"width": 0}, name=name, legendgroup=name, **fill)
    border = level_line(x, y, excess - 1e-9, name, {"color": colour, "width": 1.5})
    wash = {"fill": "toself", "fillcolor": PAPER, "opacity": 0.6, "showlegend": False}
    return [
        polylines(outlines, {"width": 0}, legendgroup=name, **wash),
        region,
        border | {"showlegend": False},
    ]


def tinted_contours(
    x: Vector, y: Vector, values: Matrix, objective: str, colour: str, maximize: bool
) -> Layer:
    """Deeper colour is better."""
    defined = values[np.isfinite(values)]
    low, high = np.quantile(defined, [0.02, 0.98]) if len(defined) else (0.0, 1.0)
    return {
        "type": "contour",
        "x": x,
        "y": y,
        "z": values,
        "zmin": low,
        "zmax": high,
        "ncontours": 12,
        "colorscale": [[0, translucent(colour, 0.42)], [1, translucent(colour, 0)]],
        "reversescale": maximize,
        "showscale": False,
        "contours": {"coloring": "heatmap", "showlabels": True, "labelfont": {"size": 10, "color": INK}},
        "line": {"color": "rgba(138,143,152,0.6)", "width": 0.7},
        "hovertemplate": f"%{{x:.4g}}, %{{y:.4g}}<br>{objective} = %{{z:.5g}}<extra></extra>",
    }


def level_line(x: Vector, y: Vector, values: Matrix, name: str, look: Layer) -> Layer:
    """Where the values of a grid cross 0."""
    tracer: Any = contour_generator(x, y, np.ma.masked_invalid(values), line_type="Separate")
    return polylines(tracer.lines(0.0), look, name=name, legendgroup=name)


def pair_dots(points: Matrix, off: Mask | None, earlier: Matrix) -> list[Layer]:
    """A generation over the faint trail of earlier ones. `off` is None until the pairs are judged."""
    edge = {"line": {"color": PAPER, "width": 1}}
    groups = [("earlier pairs", earlier, {"size": 4, "color": GREY, "opacity": 0.55})]
    if off is None:
        groups.append(("pairs, not judged yet", points, {"size": 9, "color": INK, "symbol": "circle-open"}))
    else:
        groups.append(("pair on the reaction set", points[~off], {"size": 10, "color": INK, **edge}))
        groups.append(("pair off it", points[off], {"size": 11, "color": RED, "symbol": "x", **edge}))
    # An empty trace would drop out of the legend, and the chart would jump between generations.
    nothing = np.full((1, 2), np.nan)
    filled = [(name, group if len(group) else nothing, marker) for name, group, marker in groups]
    return [dots(xy[:, 0], xy[:, 1], name, marker, cliponaxis=True) for name, xy, marker in filled]


def trail(generations: Sequence[Matrix]) -> Matrix:
    """The points of all generations but the last, evenly thinned."""
    points = np.vstack([np.empty((0, 2)), *generations[:-1]])
    return points[:: len(points) // _LONGEST_TRAIL + 1]


def square(xaxis: Layer, yaxis: Layer) -> dict[str, Any]:
    """Axes whose ranges are drawn equally long, next to any colour bar."""
    ratio = float(np.ptp(xaxis["range"]) / np.ptp(yaxis["range"]))
    return {
        "xaxis": xaxis | {"constrain": "domain", "constraintoward": "right"},
        "yaxis": yaxis | {"constrain": "domain", "scaleanchor": "x", "scaleratio": ratio},
    }


def rounded(value: float, among: Array) -> str:
    """Five digits, without the noise of a search that ended a hair from 0."""
    typical = np.abs(among[np.isfinite(among)])
    return "0" if abs(value) <= 1e-7 * (np.median(typical) if len(typical) else 0) else f"{value:.5g}"

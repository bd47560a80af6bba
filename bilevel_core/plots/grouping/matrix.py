"""GO's interaction matrix, and the differences behind it."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Indices, Mask
from bilevel_core.events.grouping import Probes
from bilevel_core.events.trace import RunInfo
from bilevel_core.grouping.evidence import chain, safe_only
from bilevel_core.grouping.links import Links, groups_of, links_of, strengths
from bilevel_core.plots import style
from bilevel_core.plots.layers import Layer, label

MOST_SHOWN = 400
LARGE = 60
"""With more variables than this, the matrix is drawn larger."""

_PLOT_PIXELS, _LARGE_PLOT_PIXELS = 340, 600
_AROUND_PLOT = 90
_MOST_LETTERED = 24
_MOST_MARKERS = 3000
_SMALLEST_MARKER = 6
# The background of cells without a direct link, by their code from 0.
_NOT_PROBED, _NO_LINK, _INDIRECT, _LEADER, _FOLLOWER = range(5)
_BACKGROUNDS = ("rgba(0,0,0,0)", "rgba(138,143,152,0.13)", "rgba(138,143,152,0.42)", style.INK, style.GREY)
# The kinds of link, whose codes follow: letters, colour, and the shape that stands in for letters.
_KINDS = (
    ("F", style.BLUE, "square"),
    ("G", style.GREEN, "diamond"),
    ("FG", style.PURPLE, "x"),
    ("f", style.ORANGE, "square"),
    ("g", style.PINK, "diamond"),
    ("fg", style.RED, "x"),
)


def variable_labels(info: RunInfo) -> list[str]:
    """Both levels' names, told apart if the levels share one."""
    if set(info.upper_names).isdisjoint(info.lower_names):
        return [*info.upper_names, *info.lower_names]
    return [f"{name} (x)" for name in info.upper_names] + [f"{name} (y)" for name in info.lower_names]


def matrix_figure(
    probes: Probes,
    info: RunInfo,
    threshold: float | None = None,
    by_group: bool = False,
    selected: tuple[int, int] | None = None,
) -> go.Figure:
    """The leader's functions above the diagonal and the follower's below. Cells are named by their labels."""
    links = links_of(probes, threshold)
    groups = [group.variables(probes.n_upper) for group in groups_of(links, probes.n_upper)]
    order = (np.concatenate(groups) if by_group else np.arange(len(probes.base)))[:MOST_SHOWN]
    labels = np.array([style.plain(name) for name in variable_labels(info)], dtype=object)
    names, size = labels[order], len(order)
    codes = _codes(probes, links, groups, order)
    if by_group:  # the levels are mixed, so the diagonal tells them apart
        np.fill_diagonal(codes, np.where(order < probes.n_upper, _LEADER, _FOLLOWER))
    colours = [*_BACKGROUNDS, *(colour for _, colour, _ in _KINDS)]
    gap = 1 if size <= LARGE else 0
    cells = {
        "type": "heatmap",
        "z": codes.astype(np.int8),
        "x": names.tolist(),
        "y": names.tolist(),
        "zmin": -0.5,
        "zmax": len(colours) - 0.5,
        "colorscale": [[(k + end) / len(colours), c] for k, c in enumerate(colours) for end in (0, 1)],
        "showscale": False,
        "xgap": gap,
        "ygap": gap,
        "hovertemplate": "%{y} and %{x}<br>Click for the evidence<extra></extra>",
    }
    rings = safe_only(probes, links)[np.ix_(order, order)] & (codes >= len(_BACKGROUNDS))
    shapes = _group_outlines(groups, size) if by_group else _level_lines(probes.n_upper, size)
    if selected:
        shapes += _selection(selected, chain(links, *selected), order)
    scale: Layer = {"type": "category", "showgrid": False, "constrain": "domain"}
    scale |= {"tickfont": {"size": 11}, "dtick": math.ceil(size / 25)}
    return style.figure(
        [cells, *_link_marks(codes, names), *_rings(rings, names)],
        height=_pixels(size) + _AROUND_PLOT,
        xaxis=style.axis(range=[-0.5, size - 0.5], tickangle=-90, **scale),
        yaxis=style.axis(range=[size - 0.5, -0.5], scaleanchor="x", **scale),
        shapes=shapes,
        annotations=[] if by_group else _level_names(probes.n_upper, size),
        margin={"l": 10, "r": 24, "t": 24, "b": 10},
        showlegend=True,
        legend_itemclick=False,
        legend_itemdoubleclick=False,
    )


def _pixels(size: int) -> int:
    return _LARGE_PLOT_PIXELS if size > LARGE else _PLOT_PIXELS


def _codes(probes: Probes, links: Links, groups: list[list[int]], order: Indices) -> Indices:
    together = np.zeros_like(links.F)
    for group in groups:
        together[np.ix_(group, group)] = True
    halves = []
    for level, objective, constraint, first_code in (
        (probes.upper, links.F, links.G, len(_BACKGROUNDS)),
        (probes.lower, links.f, links.g, len(_BACKGROUNDS) + 3),
    ):
        plain = np.where(np.isnan(strengths(level, relative=False)), _NOT_PROBED, _NO_LINK)
        kind = objective + 2 * constraint
        half = np.where(kind > 0, first_code + kind - 1, np.where(together, _INDIRECT, plain))
        halves.append(half[np.ix_(order, order)])
    codes: Indices = np.triu(halves[0], 1) + np.tril(halves[1], -1)
    return codes


def _marks(where: Mask, names: Any, **look: Any) -> Layer:
    """Marks on cells. With too many for the browser, only the legend's entry is left."""
    rows, columns = np.nonzero(where)
    x, y = (
        (names[columns].tolist(), names[rows].tolist())
        if 0 < len(rows) <= _MOST_MARKERS
        else ([None], [None])
    )
    return {"type": "scatter", "x": x, "y": y, "hoverinfo": "skip", "mode": "markers", **look}


def _link_marks(codes: Indices, names: Any) -> list[Layer]:
    """Letters while they fit; then shapes, which also keep a lone link visible among 40,000 cells."""
    marks, lettered = [], len(names) <= _MOST_LETTERED
    cell = _pixels(len(names)) / len(names)
    for code, (letters, colour, symbol) in enumerate(_KINDS, start=len(_BACKGROUNDS)):
        if not (where := codes == code).any():
            continue
        marker = {"color": colour, "symbol": "square" if lettered else symbol, "size": 11}
        marks.append(_marks(where & False, names, name="by " + " and ".join(letters), marker=marker))
        if lettered:
            font = {"color": "black", "size": min(18, int(0.68 * cell)), "weight": 600}
            marks.append(_marks(where, names, mode="text", text=letters, textfont=font, showlegend=False))
        elif cell >= _SMALLEST_MARKER or np.count_nonzero(where) <= 4 * len(names):
            outline = {"color": style.INK, "width": 0.6 if cell >= _SMALLEST_MARKER else 0}
            marker = marker | {"size": max(0.7 * cell, _SMALLEST_MARKER), "line": outline}
            marks.append(_marks(where, names, marker=marker, showlegend=False))
    if (indirect := codes == _INDIRECT).any():
        marker = {"color": _BACKGROUNDS[_INDIRECT], "symbol": "square", "size": 11}
        marks.append(_marks(indirect & False, names, name="same group", marker=marker))
    return marks


def _rings(where: Mask, names: Any) -> list[Layer]:
    if not where.any():
        return []
    if _pixels(len(names)) / len(names) < _SMALLEST_MARKER and np.count_nonzero(where) > 2 * len(names):
        return [_border(where, names)]
    ring = {"symbol": "circle-open", "color": style.INK, "line_width": 1.5}
    size = min(40.0, max(0.9 * _pixels(len(names)) / len(names), _SMALLEST_MARKER + 3))
    return [_marks(where, names, name="safe test only", marker=ring | {"size": size})]


def _border(where: Mask, names: Any) -> Layer:
    """A line around the chosen cells, where a ring on each would hide them all."""
    return {
        "type": "contour",
        "z": where.astype(np.int8),
        "x": names.tolist(),
        "y": names.tolist(),
        "contours": {"coloring": "none", "start": 0.5, "end": 0.5},
        "autocontour": False,
        "line": {"color": style.INK, "width": 2, "dash": "dot", "smoothing": 0},
        "name": "around links of the safe test only",
        "hoverinfo": "skip",
    }


def _path(path: str, colour: str, width: float, dash: str = "solid") -> Layer:
    return {"type": "path", "path": path, "line": {"color": colour, "width": width, "dash": dash}}


def _square(column: float, row: float, side: float) -> str:
    left, top = column - 0.5, row - 0.5
    return f"M{left},{top}L{left + side},{top}L{left + side},{top + side}L{left},{top + side}Z"


def _level_lines(n_upper: int, size: int) -> list[Layer]:
    edge, end = n_upper - 0.5, size - 0.5
    return [_path(f"M{edge},-0.5L{edge},{end}M-0.5,{edge}L{end},{edge}", style.INK, 1.2)]


def _level_names(n_upper: int, size: int) -> list[Layer]:
    middles = {"leader": (min(n_upper, size) - 1) / 2, "follower": (n_upper + size - 1) / 2}
    above = {"y": 1, "yref": "y domain", "yanchor": "bottom"}
    beside = {"x": 1, "xref": "x domain", "xanchor": "left", "textangle": 90}
    return [
        label(name) | place | {along: middle}
        for name, middle in middles.items()
        for along, place in (("x", above), ("y", beside))
    ]


def _group_outlines(groups: list[list[int]], size: int) -> list[Layer]:
    starts = np.cumsum([0, *map(len, groups)]).tolist()
    squares = (_square(at, at, len(group)) for at, group in zip(starts, groups, strict=False) if at < size)
    return [_path("".join(squares), style.INK, 1.2 if size <= LARGE else 0.6)]


def _selection(pair: tuple[int, int], path: Sequence[int], order: Indices) -> list[Layer]:
    """A frame on the pair's two cells, and a dotted one on each step of its chain."""
    place = {variable: position for position, variable in enumerate(order.tolist())}
    side = max(1.0, len(order) / 40)

    def frames(pairs: Any) -> str:
        return "".join(
            _square(place[a] - (side - 1) / 2, place[b] - (side - 1) / 2, side)
            for i, j in pairs
            if i in place and j in place
            for a, b in ((i, j), (j, i))
        )

    steps = frames(pairwise(path)) if len(path) > 2 else ""
    drawn = (_path(frames([pair]), style.INK, 2.5), _path(steps, style.INK, 2, "dot"))
    return [shape for shape in drawn if shape["path"]]

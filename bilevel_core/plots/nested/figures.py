"""A generation's leader samples, one sample's follower search at one step, and what each sample cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Matrix, Vector
from bilevel_core.events.nested import FollowerSearch, NestedLoop, Sampling, shown_variables
from bilevel_core.events.trace import RunInfo
from bilevel_core.landscape.backdrops import Backdrop, follower_ranges, leader_ranges
from bilevel_core.plots import style
from bilevel_core.plots.landscape.parts import tinted_contours
from bilevel_core.plots.layers import Layer, band, dots, line, padded, points, symbol

_HEIGHT = 335
_CIRCLE = np.exp(1j * np.linspace(0, 2 * np.pi, 49))
_DEVIATIONS = 2


def leader_figure(
    loop: NestedLoop, picked: FollowerSearch, info: RunInfo, ground: Backdrop | None
) -> go.Figure:
    """Customdata is each sample's number."""
    shown = shown_variables(len(info.upper_names))
    searches = sorted(loop.searches, key=lambda search: search is picked)  # drawn on top
    F = info.upper_sign * np.array([search.F for search in searches])
    across, up = _placed(np.array([search.x[shown] for search in searches]), F)
    marker = {
        "symbol": ["x" if search.violation else "circle" for search in searches],
        "size": [25 if search is picked else 18 for search in searches],
        "color": [style.INK if search is picked else style.LEADER for search in searches],
        "line": {"color": style.PAPER, "width": 1},
        "opacity": 1,
    }
    samples = points(across, up, marker, mode="markers+text", cliponaxis=False) | {
        "text": [str(search.number + 1) for search in searches],
        "textfont": {"color": style.PAPER, "size": 12, "weight": 600},
        "customdata": [search.number for search in searches],
        "hovertext": [f"F = {value:.6g}" for value in F],
        "hoverinfo": "text",
    }
    traces, shapes = _ground(ground, "F", style.LEADER, info.upper_sign), list[Layer]()
    if loop.leader is not None:
        _add_gaussian(traces, shapes, loop.leader, style.LEADER)
    ranges = leader_ranges(loop, info.upper_bounds)
    return _figure([*traces, samples], shapes, info.upper_names[shown], ranges, "F", up, ground)


def follower_figure(search: FollowerSearch, step: int, info: RunInfo, ground: Backdrop | None) -> go.Figure:
    """`step` is a place among the search's kept steps."""
    shown, sign = shown_variables(len(info.lower_names)), info.lower_sign
    across, up = _placed(search.points, sign * search.f)
    earlier, now = search.steps < step, search.steps == step
    traces, shapes = _ground(ground, "f", style.FOLLOWER, sign), list[Layer]()
    traces.append(points(across[earlier], up[earlier], symbol("circle", 4, style.GREY), hoverinfo="skip"))
    if search.sampling:
        _add_sampling(traces, shapes, search.sampling, step)
    best = _placed(search.best[[step]], sign * search.best_f[[step]])
    traces += [
        dots(across[now], up[now], "this step", symbol("circle", 9, style.FOLLOWER, style.INK)),
        dots(*best, "best so far", symbol("star", 15, style.INK, style.PAPER)),
    ]
    ranges = follower_ranges(search, info.lower_bounds)
    return _figure(traces, shapes, info.lower_names[shown], ranges, "f", up, ground)


def cost_figure(loop: NestedLoop, picked: FollowerSearch, spent: int) -> go.Figure:
    """The picked sample's bar is filled up to `spent`. Customdata is each sample's number."""
    numbers = [search.number for search in loop.searches]
    bars = {"type": "bar", "orientation": "h", "hovertemplate": "%{x:,}<extra></extra>"}
    whole = {"y": [str(number + 1) for number in numbers], "customdata": numbers}
    whole |= {"x": [search.evaluations for search in loop.searches]}
    return style.figure(
        [
            bars | whole | {"marker": {"color": style.translucent(style.FOLLOWER, 0.35)}},
            bars | {"y": [str(picked.number + 1)], "x": [spent], "marker": {"color": style.FOLLOWER}},
        ],
        height=_HEIGHT,
        barmode="overlay",
        xaxis=style.axis("evaluations of f", nticks=4),
        yaxis=style.axis("sample", type="category", autorange="reversed", dtick=1),
        showlegend=False,
    )


def _placed(shown: Matrix, values: Vector) -> tuple[Vector, Vector]:
    """Two variables against each other, or one against the objective."""
    return shown[:, 0], shown[:, 1] if shown.shape[1] == 2 else np.where(np.isfinite(values), values, np.nan)


def _ground(ground: Backdrop | None, name: str, colour: str, sign: float) -> list[Layer]:
    if ground is None:
        return []
    if len(ground.axes) == 1:
        return [line(ground.axes[0], ground.values, {"color": colour, "width": 2.5}, hoverinfo="skip")]
    across, up = ground.axes
    # By rank, or a steep wall would take all the contours.
    ranks = np.sort(ground.values, axis=None).searchsorted(ground.values)
    contours = tinted_contours(
        across, up, np.where(np.isnan(ground.values), np.nan, ranks), name, colour, sign < 0
    )
    plain = {"contours": {"coloring": "heatmap"}, "ncontours": 8, "hoverinfo": "skip", "hovertemplate": None}
    return [contours | plain]


def _add_sampling(traces: list[Layer], shapes: list[Layer], sampling: Sampling, step: int) -> None:
    start = sampling.starts[sampling.starts <= step].max(initial=0)
    _add_gaussian(traces, shapes, sampling.gaussians[start], style.LEADER, "dash")
    if sampling.lenders[step] >= 0:
        _add_gaussian(traces, shapes, sampling.own[step], style.INK, "dot")
        _add_gaussian(traces, shapes, sampling.lent[step], style.PURPLE, "dashdot")
    _add_gaussian(traces, shapes, sampling.gaussians[step], style.RED)


def _add_gaussian(
    traces: list[Layer], shapes: list[Layer], gaussian: Matrix, colour: str, dash: str = "solid"
) -> None:
    """An ellipse, or along one variable a band."""
    mean, (variances, axes) = gaussian[0], np.linalg.eigh(gaussian[1:])
    radii, look = (
        _DEVIATIONS * np.sqrt(np.maximum(variances, 0)),
        {"color": colour, "width": 2.2, "dash": dash},
    )
    if len(mean) == 1:
        fill = style.translucent(colour, 0.1) if dash == "solid" else "rgba(0,0,0,0)"
        shapes.append(band("x", mean[0] - radii[0], mean[0] + radii[0], fillcolor=fill, line=look))
    else:
        across, up = mean[:, None] + (axes * radii) @ np.array([_CIRCLE.real, _CIRCLE.imag])
        traces.append(line(across, up, look, hoverinfo="skip"))


def _figure(
    traces: list[Layer],
    shapes: list[Layer],
    names: Sequence[str],
    ranges: Matrix,
    objective: str,
    heights: Vector,
    ground: Backdrop | None,
) -> go.Figure:
    """The axes hold still while the search plays."""
    spans: list[Any] = [padded(low, high, 0.01) for low, high in ranges]
    if len(names) == 1:
        values = np.r_[heights, ground.values if ground else []]
        values = values[np.isfinite(values)]
        spans.append(padded(values.min(), values.max(), 0.08) if len(values) else None)
    xaxis, yaxis = (
        style.axis(style.plain(name), range=span, showgrid=False, showline=True, nticks=5)
        for name, span in zip([*names, objective], spans, strict=False)
    )
    return style.figure(
        traces, height=_HEIGHT, xaxis=xaxis, yaxis=yaxis, shapes=shapes, showlegend=False, hovermode="closest"
    )

"""The landscape of a problem with one variable at each level."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Mask, Vector
from bilevel_core.landscape.plane import Plane
from bilevel_core.landscape.playback import Generation
from bilevel_core.landscape.window import held_back
from bilevel_core.plots.landscape import parts
from bilevel_core.plots.landscape.labels import best_name, point_labels
from bilevel_core.plots.landscape.lattice import lattice_traces, relaxation_traces
from bilevel_core.plots.layers import Layer, dots, line, padded, panel_title, polylines, stretches, symbol
from bilevel_core.plots.style import FOLLOWER, GREY, INK, LEADER, PAPER, axis, figure, plain
from bilevel_core.problem import Level, variable_names

_REPLY = {"size": 13, "color": FOLLOWER, "line": {"color": INK, "width": 2}}
_SINGLE = symbol("diamond", 13, PAPER, INK, 2)
_ON_FOLLOWER = {"xaxis": "x2", "yaxis": "y2", "showlegend": False}
_ON_LEADER = {"xaxis": "x3", "yaxis": "y3", "showlegend": False}
_SIDE_START = 0.68


def reply_figure(
    plane: Plane, contours: str = "F", start: float | None = None, height: int = 420
) -> go.Figure:
    """The plane, beside the follower's own problem at one x and the leader's outcome at every x.

    The slider for x lives in the figure, so it answers at once. It opens at `start`, if given.
    """
    (x_name,), (y_name,) = (map(plain, names) for names in variable_names(plane.problem))
    opening = _opening(plane) if start is None else start
    choices = plane.x[plane.columns]
    active = int(np.abs(choices - opening).argmin())
    fixed = [*_plane_traces(plane, contours), *_outcome_traces(plane)]
    states = [_state_at(plane, column) for column in plane.columns]
    moving = [
        style | {"x": x, "y": y}
        for style, x, y in zip(_moving_styles(plane), states[active]["x"], states[active]["y"], strict=True)
    ]
    targets = list(range(len(fixed), len(fixed) + len(moving)))
    steps = [
        {
            "label": f"{x:.4g}",
            "method": "update",
            "args": [
                {"x": state["x"], "y": state["y"]},
                {"yaxis2.range": state["range"], "annotations[0].text": state["title"]}
                | {"annotations[1].text": state["outcome"]},
                targets,
            ],
        }
        for x, state in zip(choices, states, strict=True)
    ]
    slider = {
        "active": active,
        "steps": steps,
        "pad": {"t": 44, "b": 0},
        "currentvalue": {
            "prefix": f"Drag the leader's choice: {x_name} = ",
            "font": {"size": 14, "color": INK},
            "offset": 6,
        },
        "font": {"color": "rgba(0,0,0,0)", "size": 1},  # the axis above already has a scale
        "ticklen": 0,
        "minorticklen": 0,
        "bgcolor": LEADER,
        "activebgcolor": LEADER,
        "bordercolor": LEADER,
    }
    side = {"domain": [_SIDE_START, 1], "nticks": 5}
    return figure(
        [*fixed, *moving],
        height=height,
        **_plane_axes(plane, right=0.59),
        xaxis2=axis(y_name, anchor="y2", range=padded(plane.y[0], plane.y[-1]), **side),
        yaxis2=axis(
            anchor="x2", domain=[0.63, 0.87], range=states[active]["range"], nticks=4, automargin=False
        ),
        xaxis3=axis(x_name, anchor="y3", range=padded(plane.x[0], plane.x[-1]), **side),
        yaxis3=axis(anchor="x3", domain=[0, 0.36], nticks=4, automargin=False),
        annotations=[
            _panel_title(states[active]["title"], 0.87),
            _panel_title(states[active]["outcome"], 0.36),
            *point_labels(plane),
        ],
        sliders=[slider],
        legend=parts.TOP_LEGEND,
    )


def playback_figure(
    plane: Plane, contours: str, generations: Sequence[Generation], off: Mask | None, height: int = 400
) -> go.Figure:
    """The last of `generations` over the plane."""
    pairs = [np.hstack([generation.x, generation.y]) for generation in generations]
    return figure(
        [*_plane_traces(plane, contours), *parts.pair_dots(pairs[-1], off, parts.trail(pairs))],
        height=height,
        **_plane_axes(plane, right=1),
        annotations=point_labels(plane),
        legend=parts.TOP_LEGEND,
    )


def _opening(plane: Plane) -> float:
    """An x with a reply, whose marker does not hide the best point's."""
    replies = plane.replies
    x = replies.x[replies.allowed if plane.best else replies.solvable, 0]
    if not len(x):
        return float(plane.x.mean())
    quarter, three_quarters = float(x[len(x) // 4]), float(x[3 * len(x) // 4])
    return three_quarters if plane.best and plane.best.x < np.median(x) else quarter


def _plane_axes(plane: Plane, right: float) -> dict[str, Any]:
    (x_name,), (y_name,) = (map(plain, names) for names in variable_names(plane.problem))
    x_range, y_range = (padded(values[0], values[-1], 0.015) for values in (plane.x, plane.y))
    return {
        "xaxis": axis(f"{x_name} (leader)", domain=[0, right], range=x_range, showgrid=False),
        "yaxis": axis(f"{y_name} (follower)", range=y_range, showgrid=False),
    }


def _plane_traces(plane: Plane, contours: str) -> list[Layer]:
    traces = [_contours(plane, contours)]
    for owner, surface, colour, hatch in (
        ("follower", plane.lower, GREY, "/"),
        ("leader", plane.upper, LEADER, "\\"),
    ):
        traces += parts.hatched(plane.x, plane.y, surface.excess, f"barred to the {owner}", colour, hatch)
        for number in range(surface.equalities.shape[2]):
            values, look = surface.equalities[:, :, number], {"color": colour, "width": 2, "dash": "longdash"}
            equality = parts.level_line(plane.x, plane.y, values, f"{owner}'s equality", look)
            traces.append(equality | {"showlegend": number == 0})
    traces += [*lattice_traces(plane), *_reaction_traces(plane), *relaxation_traces(plane)]
    for point, name, marker in (
        (plane.dictated, "one decision maker", _SINGLE),
        (plane.best, best_name(plane), parts.STAR),
    ):
        if point:
            traces.append(dots([point.x], [point.y], name, marker, showlegend=False))
    return traces


def _contours(plane: Plane, objective: str) -> Layer:
    surface, level, colour = (
        (plane.upper, plane.problem.upper, LEADER)
        if objective == "F"
        else (plane.lower, plane.problem.lower, FOLLOWER)
    )
    return parts.tinted_contours(plane.x, plane.y, surface.objective, objective, colour, level.maximize)


def _reaction_traces(plane: Plane) -> list[Layer]:
    replies, x = plane.replies, plane.replies.x[:, 0]
    lowest, highest = replies.lowest_y[:, 0], replies.highest_y[:, 0]
    name, look = "reaction set", {"color": FOLLOWER, "width": 9}
    apart = parts.breaks(plane.problem, 0, replies)
    grouped: Layer = {"legendgroup": name, "opacity": 0.75}
    spans = (
        stretches(replies.gapless)
        if apart is None
        else np.flatnonzero(replies.gapless)[:, None] + np.arange(2)
    )
    bands = [
        np.column_stack([np.r_[x[a:b], x[a:b][::-1]], np.r_[lowest[a:b], highest[a:b][::-1]]])
        for a, b in spans
    ]
    between = [
        parts.curve(x, np.full(len(x), y), tied, name, look, apart, showlegend=False, **grouped)
        for y in plane.y[(plane.y % 1 == 0) & _is_whole(plane)]
        if (tied := replies.gapless & (lowest < y) & (y < highest)).any()
    ]
    band = {"fill": "toself", "fillcolor": "rgba(230,159,0,0.55)", "showlegend": False}
    ties = parts.matters_to_leader(replies)
    own, other, other_look = parts.cases(plane.problem)
    inducible = "inducible region" + f", {own}" * bool(ties.any())
    return [
        polylines([] if _is_whole(plane) else bands, look | {"width": 4}, **band, **grouped),
        *between,
        parts.curve(x, highest, replies.solvable, name, look, apart, **grouped),
        parts.curve(x, lowest, replies.tied, name, look, apart, showlegend=False, **grouped),
        parts.curve(x, replies.y[:, 0], replies.allowed, inducible, parts.INDUCIBLE | {"width": 3.5}, apart),
        parts.curve(x, replies.other_y[:, 0], ties, other, other_look, apart),
    ]


def _outcome_traces(plane: Plane) -> list[Layer]:
    traces = parts.value_curves(plane.problem, 0, plane.replies, **_ON_LEADER)
    if plane.best:
        traces.append(dots([plane.best.x], [plane.best.F], best_name(plane), parts.STAR, **_ON_LEADER))
    return traces


def _moving_styles(plane: Plane) -> list[Layer]:
    """The traces that follow the slider, in the order of `_state_at`."""
    quiet = {"showlegend": False, "hoverinfo": "skip"}
    whole = {"mode": "markers", "marker": {"size": 7, "color": FOLLOWER}} if _is_whole(plane) else {}
    return [
        line([], [], {"color": INK, "width": 1.5, "dash": "dot"}, **quiet),
        dots([], [], "reply", _REPLY, showlegend=False),
        line([], [], {"color": GREY, "width": 1.5, "dash": "dot"}, **quiet) | _ON_FOLLOWER,
        line([], [], {"color": FOLLOWER, "width": 3}, **quiet) | _ON_FOLLOWER | whole,
        dots([], [], "reply", _REPLY, **_ON_FOLLOWER),
        dots([], [], "F at the reply", _REPLY, **_ON_LEADER),
    ]


def _state_at(plane: Plane, column: int) -> dict[str, Any]:
    replies, x = plane.replies, float(plane.x[column])
    row = int(np.abs(replies.x[:, 0] - x).argmin())
    f = plane.lower.objective[:, column]
    open_to_follower = (plane.lower.excess[:, column] <= 1e-9) & (plane.problem.lower.equalities is None)
    if _is_whole(plane):
        on_equalities = (np.abs(plane.lower.equalities[:, column]) <= 1e-9).all(axis=1)
        open_to_follower = (plane.lower.excess[:, column] <= 1e-9) & on_equalities & (plane.y % 1 == 0)
    cases = 0 if not replies.solvable[row] else 2 if replies.tied[row] else 1
    ys = np.array([replies.y[row, 0], replies.other_y[row, 0]])[:cases]
    Fs = np.array([replies.F[row], replies.other_F[row]])[:cases]
    xs, fs = np.full(cases, x), np.full(cases, replies.f[row])
    # With nothing barred, the dotted curve would lie wholly under the solid one.
    whole = slice(0 if open_to_follower.all() else None)
    horizontal = [np.array([x, x]), xs, plane.y[whole], plane.y, ys, xs]
    vertical = [plane.y[[0, -1]], ys, f[whole], np.where(open_to_follower, f, np.nan), fs, Fs]
    shown = np.r_[f, fs][np.isfinite(np.r_[f, fs])]
    return {
        "x": [_listed(values) for values in horizontal],
        "y": [_listed(values) for values in vertical],
        "range": padded(shown.min(), shown.max(), 0.15) if len(shown) else [0, 1],
        "title": f"<b>Follower {_aim(plane.problem.lower)} f</b><br>{_reply_in_words(plane, row)}",
        "outcome": f"<b>Leader {_aim(plane.problem.upper)} F</b>{_outcome_in_words(plane, row)}",
    }


def _is_whole(plane: Plane) -> bool:
    return bool(plane.problem.lower.integrality[0])


def _reply_in_words(plane: Plane, row: int) -> str:
    replies = plane.replies
    if not replies.solvable[row]:
        return "It has no best reply" if replies.runs_away[row] else "It has no feasible reply"
    low, high = (parts.rounded(values[row, 0], plane.y) for values in (replies.lowest_y, replies.highest_y))
    if replies.tied[row]:
        ends = np.array([replies.lowest_y[row], replies.highest_y[row]])
        more = ", at least" * bool(held_back(ends, plane.window.y, plane.problem.lower.bounds).any())
        return (f"Tie: all of {low} to {high}" if replies.gapless[row] else f"Tie: {low} or {high}") + more
    return f"Picks {low}: f = {parts.rounded(replies.f[row], replies.f)}"


def _outcome_in_words(plane: Plane, row: int) -> str:
    replies = plane.replies
    if not replies.solvable[row]:
        return ""
    return f", here {parts.rounded(replies.F[row], replies.F) if replies.allowed[row] else 'barred'}"


def _panel_title(text: str, bottom: float) -> Layer:
    return panel_title(text, _SIDE_START - 0.05, bottom, xanchor="left", align="left", font={"size": 12})


def _aim(level: Level) -> str:
    return "maximises" if level.maximize else "minimises"


def _listed(values: Vector) -> list[float | None]:
    """A slider's steps travel as JSON text, so digits that no screen can show are left out."""
    finite = values[np.isfinite(values)]
    span = float(np.ptp(finite)) if len(finite) > 2 else 0.0
    rounded = np.round(values, 4 - int(np.floor(np.log10(span)))) if 1e-290 < span < 1e290 else values
    return [value if value == value else None for value in rounded.tolist()]

"""F(x, y*(x)) over one or two leader variables of a larger problem, with a run's pairs on top."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Mask, Vector
from bilevel_core.landscape.playback import Generation
from bilevel_core.landscape.slices import Slice
from bilevel_core.plots import style
from bilevel_core.plots.landscape import parts
from bilevel_core.plots.layers import Layer, cross, dots, padded, symbol
from bilevel_core.problem import variable_names
from bilevel_core.search.base import widths

_REPLY_COLOURS = (style.FOLLOWER, style.BROWN, style.PINK, style.TEAL, style.PURPLE, style.OLIVE)
MOST_REPLY_CURVES = len(_REPLY_COLOURS)
_HEIGHT = 440
_MOST_TICKS = 16


def slice_figure(
    cut: Slice, generations: Sequence[Generation] = (), off: Mask | None = None, opposite: bool = False
) -> go.Figure:
    """With `opposite`, a map of two variables shows the case of ties that the leader does not expect."""
    along_one = len(cut.variables) == 1
    pairs = [
        np.column_stack([each.x[:, cut.variables[0]], each.F if along_one else each.x[:, cut.variables[1]]])
        for each in generations
    ]
    played = parts.pair_dots(pairs[-1], off, parts.trail(pairs)) if pairs else []
    drawn = _along_one(cut, played) if along_one else _over_two(cut, played, opposite)
    if not cut.replies.solvable.any():
        kind = "best" if cut.replies.runs_away.any() else "feasible"
        drawn.add_annotation(style.note(f"The follower has no {kind} reply at any point of this grid."))
    return drawn


def _along_one(cut: Slice, played: list[Layer]) -> go.Figure:
    (x,), replies = cut.axes, cut.replies
    upper_names, lower_names = variable_names(cut.problem)
    across = style.plain(upper_names[cut.variables[0]])
    traces = parts.value_curves(cut.problem, cut.variables[0], replies)
    apart = parts.breaks(cut.problem, cut.variables[0], replies)
    # Rounded, or the axis of a reply that never moves would magnify the search's noise.
    y = np.round(replies.y, max(4 - int(np.log10(widths(cut.window.y).min())), 0))
    for column, name in enumerate(lower_names[:MOST_REPLY_CURVES]):
        look = {
            "color": _REPLY_COLOURS[column],
            "width": 2.5,
            "dash": style.DASHES[column],
        }
        traces.append(
            parts.curve(x, y[:, column], replies.solvable, style.plain(name), look, apart, yaxis="y2")
        )
    if (best := _best_row(cut, opposite=False)) is not None:
        traces.append(dots(x[[best]], replies.F[[best]], "best on this grid", parts.STAR))
    # A fixed range keeps one wild pair from flattening the curve, and the axis from jumping in playback.
    values = np.r_[replies.F, replies.other_F]
    values = values[np.isfinite(values)]
    heights = padded(values.min(), values.max(), 0.25 if played else 0.08) if len(values) else None
    return style.figure(
        [*traces, *played],
        height=_HEIGHT,
        xaxis=_leader_axis(
            f"{across} (leader)", x, cut.problem.upper.integrality[cut.variables[0]], anchor="y2"
        ),
        yaxis=style.axis("F at the follower's reply", domain=[0.38, 1], range=heights),
        yaxis2=style.axis("the reply", domain=[0, 0.32], anchor="x"),
        legend=parts.TOP_LEGEND,
    )


def _over_two(cut: Slice, played: list[Layer], opposite: bool) -> go.Figure:
    (across, up), replies = cut.axes, cut.replies
    names = [style.plain(variable_names(cut.problem)[0][variable]) for variable in cut.variables]
    points = replies.x[:, list(cut.variables)]
    F = replies.other_F if opposite else replies.F
    defined = F[np.isfinite(F)]
    low, high = np.quantile(defined, [0.0, 0.97]) if len(defined) else (0.0, 1.0)
    surface = {
        "type": "contour",
        "x": across,
        "y": up,
        "z": F.reshape(len(up), len(across)),
        "zmin": low,
        "zmax": defined.max(initial=high) if cut.problem.upper.maximize else high,
        "colorscale": style.SEQUENTIAL,
        "reversescale": not cut.problem.upper.maximize,
        "opacity": 0.8,
        "connectgaps": False,
        "contours": {"coloring": "heatmap"},
        "line": {"color": "rgba(255,255,255,0.5)", "width": 0.7},
        "colorbar": {"title": {"text": "F"}, "thickness": 12, "outlinewidth": 0},
        "hovertemplate": "%{x:.4g}, %{y:.4g}<br>F = %{z:.5g}<extra></extra>",
    }
    whole = cut.problem.upper.integrality[list(cut.variables)]
    if has_steps := bool(whole.any() or cut.problem.lower.integrality.any()):
        # A cell for each point: contours would show values between them that no pair has.
        traces = [
            {key: surface[key] for key in surface if key not in ("contours", "line")} | {"type": "heatmap"}
        ]
    else:
        barred = cut.excess.reshape(len(up), len(across))
        traces = [surface, *parts.hatched(across, up, barred, "barred to the leader", style.INK, "\\")]
    marks = (
        ("barred to the leader", replies.solvable & ~replies.allowed & has_steps, cross(7, 1.5, style.INK)),
        ("no feasible reply", ~replies.solvable & ~replies.runs_away, cross(4, 1)),
        ("no best reply", replies.runs_away, cross(4, 1, shape="cross-thin")),
        ("ties that change F", parts.matters_to_leader(replies), {"size": 3, "color": style.RED}),
    )
    traces += [
        dots(points[rows, 0], points[rows, 1], name, marker) for name, rows, marker in marks if rows.any()
    ]
    if (best := _best_row(cut, opposite)) is not None:
        star = symbol("star", 19, style.PAPER, style.INK, 1.5)
        traces.append(dots(points[[best], 0], points[[best], 1], "best on this grid", star))
    return style.figure(
        [*traces, *played],
        height=_HEIGHT,
        **parts.square(
            _leader_axis(names[0], across, whole[0], showgrid=False),
            _leader_axis(names[1], up, whole[1], showgrid=False),
        ),
        legend=parts.TOP_LEGEND,
        showlegend=True,
    )


def _leader_axis(name: str, values: Vector, whole: bool, **more: Any) -> Layer:
    if whole and len(values) <= _MOST_TICKS:
        return style.axis(name, range=[values[0] - 0.5, values[-1] + 0.5], tickvals=values, **more)
    return style.axis(name, range=padded(values[0], values[-1], 0.01), **more)


def _best_row(cut: Slice, opposite: bool) -> int | None:
    F = cut.replies.other_F if opposite else cut.replies.F
    rows = np.flatnonzero(cut.replies.allowed & np.isfinite(F))
    return int(rows[(-F if cut.problem.upper.maximize else F)[rows].argmin()]) if len(rows) else None

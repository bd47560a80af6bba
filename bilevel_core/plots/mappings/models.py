"""BLEAQ's models along one leader variable, beside the true mappings (Sinha et al., Fig. 1–3)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.events.mappings import MappingKind, MappingModels
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.landscape import Replies
from bilevel_core.plots import style
from bilevel_core.plots.landscape.parts import curve
from bilevel_core.plots.layers import Layer, cross, dots, line, padded, symbol
from bilevel_core.search.base import widths

SYMBOL = {MappingKind.PSI: "Ψ", MappingKind.PHI: "φ"}
COLOUR = {MappingKind.PSI: style.PURPLE, MappingKind.PHI: style.RED}
_TITLES = {MappingKind.PSI: "Ψ: the follower's reply", MappingKind.PHI: "φ: the follower's best value"}
_NARROWEST = 1 / 4  # of the box, on each side of the best point
_FIT_POINTS = 121


@dataclass(frozen=True, eq=False)
class MappingSlice:
    """The line through the best x along one leader variable."""

    models: MappingModels
    info: RunInfo
    variable: int
    whole_box: bool = False

    @property
    def window(self) -> tuple[float, float]:
        """It covers the model's data. Its width moves in steps, so that the view holds still."""
        low, high = self.info.upper_bounds[self.variable]
        centre = self.models.best_x[self.variable]
        reach = np.abs(self.models.support_x[:, self.variable] - centre).max() / (high - low)
        half = (high - low) * (1 if self.whole_box else 2 ** np.ceil(np.log2(max(reach, _NARROWEST))))
        return float(max(low, centre - half)), float(min(high, centre + half))

    def points(self, count: int) -> Matrix:
        return self.onto(np.linspace(*self.window, count))

    def onto(self, places: Vector) -> Matrix:
        points = np.tile(self.models.best_x, (len(places), 1))
        points[:, self.variable] = places
        return points


def telling_variables(trace: Trace) -> tuple[int, int, int]:
    """Where the first population's models change most: a leader and a follower variable for Ψ, one for φ."""
    records = trace.records(MappingModels)
    models = [records[0], *(record for record in records if record.event.generation == 0)][-1].event
    _, slopes, curvatures = models.model.expansion(models.model.centre)
    scale = models.model.scale
    change = np.abs(slopes) * scale + np.abs(curvatures.diagonal(axis1=1, axis2=2)) * scale**2 / 2
    psi = change[:-1] / widths(trace.info.lower_bounds)[:, None]
    follower, leader = np.unravel_index(psi.argmax(), psi.shape)
    return int(leader), int(follower), int(change[-1].argmax())


def psi_figure(cut: MappingSlice, reply: int, truth: Replies | None = None, height: int = 330) -> go.Figure:
    """Follower variable `reply` against the slice's variable. `truth` holds true replies along the slice."""
    if truth is None:
        return _figure(cut, reply, [], np.empty(0), height)
    x, low, high = truth.x[:, cut.variable], truth.lowest_y[:, reply], truth.highest_y[:, reply]
    several = high - low > 1e-3 * widths(cut.info.lower_bounds)[reply]
    single = np.where(several, np.nan, truth.y[:, reply])
    traces = [*_no_reply(cut, truth), *_ties(x, low, high, several), _true_curve(cut, truth, single)]
    return _figure(cut, reply, traces, np.r_[truth.y[:, reply], low[several], high[several]], height)


def phi_figure(cut: MappingSlice, truth: Replies | None = None, height: int = 330) -> go.Figure:
    """The follower's best f against the slice's variable."""
    if truth is None:
        return _figure(cut, -1, [], np.empty(0), height)
    return _figure(cut, -1, [*_no_reply(cut, truth), _true_curve(cut, truth, truth.f)], truth.f, height)


def _figure(cut: MappingSlice, output: int, truth: list[Layer], known: Vector, height: int) -> go.Figure:
    models, info = cut.models, cut.info
    kind, sign = (MappingKind.PHI, info.lower_sign) if output < 0 else (MappingKind.PSI, 1.0)
    name = style.plain((*info.lower_names, "f")[output])

    def fitted(x: Matrix) -> Vector:
        return sign * models.model(x)[:, output]

    def placed(x: Matrix, y: Matrix, f: Vector) -> tuple[Vector, Vector]:
        """Moved onto the slice along the model, so each pair keeps its true distance from the fit."""
        places = x[:, cut.variable]
        return places, sign * np.column_stack([y, f])[:, output] - fitted(x) + fitted(cut.onto(places))

    along = cut.points(_FIT_POINTS)
    support = placed(models.support_x, models.support_y, models.support_f)
    places, heights = placed(models.member_x, models.member_y, models.member_f)
    best = [np.flatnonzero((models.member_x == models.best_x).all(axis=1) & ~models.member_predicted)[0]]
    edge = {"line": {"color": style.PAPER, "width": 1}}

    def members(rows: Mask | list[Any], label: str, **marker: Any) -> Layer:
        # An empty trace would drop out of the legend, and the chart would jump.
        x, y = np.append(places[rows], np.nan), np.append(heights[rows], np.nan)
        return dots(x, y, label, marker, cliponaxis=True)

    traces = [
        *truth,
        line(along[:, cut.variable], fitted(along), {"color": COLOUR[kind], "width": 3, "dash": "dash"})
        | {"name": "fitted", "hovertemplate": "%{x:.4g}, %{y:.4g}"},
        dots(*support, "its data", symbol("square-open", 13, COLOUR[kind]), cliponaxis=True),
        members(models.member_solved, "solved", size=9, color=style.GREEN, **edge),
        members(models.member_predicted, "predicted", size=11, color=style.ORANGE, symbol="diamond", **edge),
        # Left out of the legend, which then fits on one line.
        members(best, "best", size=15, color=style.INK, symbol="star", **edge) | {"showlegend": False},
    ]
    if info.algorithm.endswith("nested-sqp"):  # it predicts no member
        del traces[-2]
    known = np.concatenate([known, heights[best]])
    known = known[np.isfinite(known)]
    # A local model runs wild far from its data, so the truth sets the range where it shows any change.
    if len(known) < 2 or np.ptp(known) < 1e-3 * np.ptp(support[1]):
        known = np.concatenate([known, support[1]])
    low, high = known.min(), known.max()
    floor = 0.02 * widths(info.lower_bounds)[output] if output >= 0 else 1e-6 * max(abs(low), 1.0)
    room = max(floor - (high - low), 0.0) / 2
    return style.figure(
        traces,
        title=_TITLES[kind],
        height=height,
        xaxis=style.axis(style.plain(info.upper_names[cut.variable]), range=padded(*cut.window, 0.02)),
        yaxis=style.axis(name, range=padded(low - room, high + room, 0.15)),
        yaxis2={"overlaying": "y", "visible": False, "range": [-0.04, 1], "fixedrange": True},
        legend_font_size=12,
    )


def _true_curve(cut: MappingSlice, truth: Replies, values: Vector) -> Layer:
    look = {"color": style.INK, "width": 1.8}
    return curve(truth.x[:, cut.variable], values, np.isfinite(values), "true", look)


def _ties(x: Vector, low: Vector, high: Vector, several: Mask) -> list[Layer]:
    """A bar at each x from the lowest to the highest of the follower's equally good replies."""
    if not several.any():
        return []
    bars = {"type": "bar", "x": x[several], "base": low[several], "y": (high - low)[several]}
    look = {"marker": {"color": style.GRID, "line": {"width": 0}}, "hoverinfo": "skip"}
    return [{**bars, **look, "width": x[1] - x[0], "name": "ties", "zorder": -1}]


def _no_reply(cut: MappingSlice, truth: Replies) -> list[Layer]:
    """Crosses along the foot of the chart, on an axis of their own."""
    x = truth.x[~truth.solvable, cut.variable]
    if not len(x):
        return []
    return [
        dots(x, np.zeros(len(x)), "no reply", cross(8, 1.5), yaxis="y2", hovertemplate="no feasible reply")
    ]

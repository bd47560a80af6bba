"""What integers add to the plane: the pairs that can be chosen, and the relaxation that ignores them."""

import numpy as np

from bilevel_core.landscape.lattice import whole_of
from bilevel_core.landscape.plane import Plane
from bilevel_core.plots.landscape import parts
from bilevel_core.plots.layers import Layer, dots, polylines, stretches, symbol
from bilevel_core.plots.style import INK, PAPER, PURPLE

RELAXED_BEST = symbol("circle", 11, PAPER, PURPLE, 2.5)
_MOST_LINES = 61  # on an axis: more would only darken the picture


def lattice_traces(plane: Plane) -> list[Layer]:
    """The pairs that meet the follower's constraints: dots, or lines where one variable is continuous."""
    whole_x, whole_y = whole = whole_of(plane.problem)
    if not whole.any() or (np.ptp(plane.window.ranges, axis=1)[whole] >= _MOST_LINES).any():
        return []
    x, y = np.meshgrid(plane.x, plane.y)
    on_equalities = (np.abs(plane.lower.equalities) <= 1e-9).all(axis=2)
    feasible = (
        (plane.lower.excess <= 1e-9) & on_equalities & ((x % 1 == 0) | ~whole_x) & ((y % 1 == 0) | ~whole_y)
    )
    name = "open to the follower"
    if whole.all():
        return [dots(x[feasible], y[feasible], name, {"size": 5, "color": INK, "opacity": 0.7})]
    points = np.dstack([x, y])
    lines = (
        zip(points, feasible, strict=True) if whole_y else zip(points.swapaxes(0, 1), feasible.T, strict=True)
    )
    segments = [line[[start, stop - 1]] for line, mask in lines for start, stop in stretches(mask)]
    return [polylines(segments, {"color": INK, "width": 1}, name=name, opacity=0.6)]


def relaxation_traces(plane: Plane) -> list[Layer]:
    if (relaxed := plane.relaxation) is None:
        return []
    replies, name = relaxed.replies, "relaxation (fractions allowed)"
    traces = [parts.curve(replies.x[:, 0], replies.y[:, 0], replies.allowed, name, parts.RELAXED)]
    if best := relaxed.best:
        traces.append(dots([best.x], [best.y], "relaxation's best", RELAXED_BEST, showlegend=False))
    return traces

"""Labels the best point and the single decision maker's point, where they hide least."""

from itertools import product

import numpy as np

from bilevel_core.arrays import Matrix
from bilevel_core.landscape.plane import Plane
from bilevel_core.plots.landscape.parts import rounded
from bilevel_core.plots.layers import Layer, label
from bilevel_core.plots.style import PAPER

# A label's size as a share of the plot, on the narrowest page that shows it.
_HEIGHT, _WIDTH_PER_LETTER = 0.17, 0.022
_LATTICE = np.array(list(product(np.linspace(0, 1, 8), repeat=2)))


def best_name(plane: Plane) -> str:
    return "optimum" if plane.best_is_optimum else "best found"


def point_labels(plane: Plane) -> list[Layer]:
    origin, extent = np.array([plane.x[0], plane.y[0]]), np.array([np.ptp(plane.x), np.ptp(plane.y)])
    named = [
        (name, point, (np.array([point.x, point.y]) - origin) / extent)
        for name, point in (
            (best_name(plane).capitalize(), plane.best),
            ("One decision maker", plane.dictated),
            ("Relaxation only", plane.relaxation and plane.relaxation.best),
        )
        if point
    ]
    if len(named) == 2 and np.abs(named[0][2] - named[1][2]).max() < 0.01:
        also = "the relaxation" if plane.relaxation else "one decision maker"
        named = [(f"{named[0][0]}, also for {also}", *named[0][1:])]
    curve = (np.hstack([plane.replies.x, plane.replies.y]) - origin) / extent
    busy = np.vstack([curve, *(np.tile(place, (100, 1)) for _, _, place in named)])
    labels = []
    for name, point, place in named:
        lines = name.replace(", also for", ", also for<br>")
        size = np.array([_WIDTH_PER_LETTER * min(max(len(name), 10), 18), _HEIGHT])
        boxes = {way: place + np.array(way) * (0.02 + size * _LATTICE) for way in product((1, -1), repeat=2)}
        rightwards, upwards = way = min(boxes, key=lambda way: _overlap(boxes[way], busy))
        busy = np.vstack([busy, boxes[way].repeat(4, axis=0)])
        text = f"<b>{lines}</b><br>F = {rounded(point.F, plane.upper.objective)}"
        labels.append(
            label(text, x=point.x, y=point.y, bgcolor=PAPER, opacity=0.9, font={"size": 12})
            | {"xanchor": "left" if rightwards > 0 else "right", "xshift": 5 * rightwards}
            | {"yanchor": "bottom" if upwards > 0 else "top", "yshift": 6 * upwards}
        )
    return labels


def _overlap(box: Matrix, busy: Matrix) -> float:
    """How much a label that covers the points of `box` hides, or sticks out of the plot."""
    low, high = box.min(axis=0), box.max(axis=0)
    outside = np.maximum(-low, 0).sum() + np.maximum(high - 1, 0).sum()
    return float(((busy >= low) & (busy <= high)).all(axis=1).sum() + 1500 * outside)

"""What BOBP's model believes: curves for one leader variable (the paper's figure 2), and shared marks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go

from bilevel_core.algorithms.bobp.belief import usable
from bilevel_core.arrays import Array, Mask, Matrix, Vector
from bilevel_core.landscape import Replies
from bilevel_core.plots import style
from bilevel_core.plots.bayesian.step import BayesianStep
from bilevel_core.plots.layers import Layer, line, padded, panel_title, points, stretches, symbol

ACQUISITIONS = {"lcb": "LCB", "ei": "EI", "mpi": "MPI"}
_EXPLORING = "Next, exploring"
_BAND = "rgba(143,99,210,0.22)"
_HATCH = {"shape": "/", "fgcolor": style.GREY, "bgcolor": "rgba(0,0,0,0)", "size": 12, "solidity": 0.06}


def rule_label(acquisition: str, k: float) -> str:
    return ACQUISITIONS[acquisition] + (f" with k = {k:g}" if acquisition == "lcb" else "")


def acquisition_view(step: BayesianStep) -> tuple[str, Vector | None, bool]:
    """The acquisition's name, its values in the problem's own sense, and whether higher is better."""
    values, sign = None if step.outlook is None else step.outlook.acquisition, step.info.upper_sign
    if step.acquisition == "lcb":
        name = f"Confidence bound μ {'−' if sign > 0 else '+'} {step.k:g}σ"
        return name, None if values is None else sign * values, sign < 0
    return {"ei": "Expected improvement", "mpi": "Probability of improvement"}[step.acquisition], values, True


@dataclass(frozen=True, eq=False)
class Marks:
    """Points of one kind, to be drawn on any of the charts."""

    name: str
    x: Matrix
    F: Vector
    """In the problem's own sense; NaN where there is none."""
    marker: Layer
    labels: list[str]
    is_sample: bool = True


def marks(step: BayesianStep) -> Iterator[Marks]:
    """The samples by kind, the next point, and the point that another rule would have chosen."""
    samples, known = step.samples, usable(step.samples)
    F = np.where(known, step.info.upper_sign * samples.F, np.nan)
    feasible = samples.violation == 0
    best = feasible & (np.arange(len(F)) == step.best)
    for name, rows, shape, size, colour in (
        ("Sample", feasible, "circle", 9, style.INK),
        ("Infeasible", known & ~feasible, "x", 10, style.RED),
        ("No reply", ~known, "square", 9, style.PINK),
        ("Best", best, "circle-open", 18, style.INK),
    ):
        labels = [
            f"Sample {row + 1}" + (f": F = {F[row]:.6g}" if known[row] else "")
            for row in np.flatnonzero(rows)
        ]
        yield Marks(name, samples.x[rows], F[rows], symbol(shape, size, colour, style.PAPER), labels)
    chosen = _EXPLORING if step.choice and step.choice.exploring else "Next"
    for name, x, marker in (
        (chosen, step.choice.x if step.choice else None, symbol("star", 18, style.ORANGE, style.INK)),
        ("What if", step.alternative, symbol("diamond", 12, style.TEAL, style.INK)),
    ):
        if x is not None:
            yield Marks(name, x[None], np.full(1, np.nan), marker, [name], is_sample=False)


def curve_figure(step: BayesianStep, truth: Replies | None = None, height: int = 400) -> go.Figure:
    """The posterior above and the acquisition below, over the one leader variable."""
    (x,), sign, outlook = step.ticks, step.info.upper_sign, step.outlook
    name, acquisition, higher_is_better = acquisition_view(step)
    lower_panel: Layer = {"yaxis": "y2", "showlegend": False}
    traces = [{"x": [], "y": [], **lower_panel}]  # keeps that panel while it is empty
    if outlook is not None and acquisition is not None:
        mean, reach = sign * outlook.mean, 2 * outlook.deviation
        band = np.r_[x, x[::-1]], np.r_[mean + reach, (mean - reach)[::-1]]
        traces += [
            *_ruled_out(x, ~outlook.allowed),
            _area(*band, name="± 2σ", fillcolor=_BAND),
            _line(x, mean, "Mean μ", color=style.PURPLE, width=3),
            _line(x, acquisition, name, color=style.GREEN, width=2) | lower_panel,
        ]
    if truth is not None:
        along, barred = truth.x[:, 0], np.where(truth.allowed, np.nan, truth.F)
        traces += [
            _line(along, barred, "True, infeasible", color=style.GREY, width=1.5, dash="dot")
            | {"showlegend": bool((truth.solvable & ~truth.allowed).any())},
            _line(along, np.where(truth.allowed, truth.F, np.nan), "True F", color=style.INK, dash="dash"),
        ]
    for mark in marks(step):
        traces += _marks_on_curves(mark, x, acquisition)

    best = "highest" if higher_is_better else "lowest"
    title = "No model yet" if outlook is None else f"{name}: {best} is best"
    low, high = step.info.upper_bounds[0]
    return style.figure(
        traces,
        height=height,
        xaxis=style.axis(style.plain(step.info.upper_names[0]), anchor="y2", range=padded(low, high, 0.012)),
        yaxis=style.axis("F at the reply", domain=[0.35, 1]),
        yaxis2=style.axis("Acquisition", domain=[0, 0.25], showticklabels=acquisition is not None),
        yaxis3={"range": [0, 1], "visible": False, "fixedrange": True, "overlaying": "y"},
        yaxis4={"range": [0, 1], "visible": False, "fixedrange": True, "overlaying": "y2"},
        annotations=[panel_title(title, 0, 0.25, xanchor="left", font={"size": 13})],
    )


def _line(x: Vector, y: Vector, name: str, **look: Any) -> Layer:
    return line(x, y, look, name=name, hovertemplate="%{x:.5g}: %{y:.6g}")


def _area(x: Array, y: Array, **more: Any) -> Layer:
    return line(x, y, {"width": 0}, fill="toself", hoverinfo="skip", **more)


def _ruled_out(x: Vector, out: Mask) -> list[Layer]:
    """Hatching over each stretch of `out`, on both panels."""
    starts, stops = stretches(out).T
    left, right = x[starts], x[stops - 1]
    corners = np.column_stack([left, left, right, right, np.full(len(left), np.nan)]).ravel()
    heights = np.tile([0, 1, 1, 0, np.nan], len(left))
    look = {"name": "Ruled out", "legendgroup": "out", "fillpattern": _HATCH}
    return [_area(corners, heights, yaxis=axis, showlegend=axis == "y3", **look) for axis in ("y3", "y4")]


def _marks_on_curves(mark: Marks, ticks: Vector, acquisition: Vector | None) -> list[Layer]:
    x = mark.x[:, 0]
    dots = points(x, mark.F, mark.marker, name=mark.name, legendgroup=mark.name, text=mark.labels)
    dots |= {"cliponaxis": False, "hovertemplate": "%{text}, at %{x:.6g}<extra></extra>"}
    if np.isfinite(mark.F).all():
        return [dots]
    if mark.is_sample or acquisition is None:  # with no value to stand at, they sit on the panel's floor
        return [dots | {"y": np.full(len(x), 0.03), "yaxis": "y3"}]
    guide = line(x.repeat(2), np.array([0.0, 1.0]), {"color": mark.marker["color"], "width": 2}, name="")
    guide |= {"yaxis": "y3", "legendgroup": mark.name, "showlegend": False, "hoverinfo": "skip"}
    if mark.name == _EXPLORING:  # the acquisition did not choose it
        return [guide, dots | {"y": [0.03], "yaxis": "y3"}]
    return [guide, dots | {"y": np.interp(x, ticks, acquisition), "yaxis": "y2"}]

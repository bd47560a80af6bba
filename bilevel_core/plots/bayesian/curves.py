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

ACQUISITIONS = {"lcb": "LCB", "ei": "EI", "mpi": "MPI"}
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
    marker: dict[str, Any]
    labels: list[str]
    is_sample: bool = True


def marks(step: BayesianStep) -> Iterator[Marks]:
    """The samples by kind, the next point, and the point that another rule would have chosen."""
    samples, known = step.samples, usable(step.samples)
    F = np.where(known, step.info.upper_sign * samples.F, np.nan)
    feasible, outline = samples.violation == 0, {"color": style.PAPER, "width": 1}
    kinds = (
        ("Sample", feasible, {"symbol": "circle", "color": style.INK, "size": 9}),
        ("Infeasible", known & ~feasible, {"symbol": "x", "color": style.RED, "size": 10}),
        ("No reply", ~known, {"symbol": "square", "color": style.PINK, "size": 9}),
        (
            "Best",
            feasible & (np.arange(len(F)) == step.best),
            {"symbol": "circle-open", "color": style.INK, "size": 18},
        ),
    )
    for name, rows, marker in kinds:
        labels = [
            f"Sample {row + 1}" + (f": F = {F[row]:.6g}" if known[row] else "")
            for row in np.flatnonzero(rows)
        ]
        yield Marks(name, samples.x[rows], F[rows], {"line": outline, **marker}, labels)
    proposals = (
        (
            "Next",
            step.choice.x if step.choice else None,
            {"symbol": "star", "color": style.ORANGE, "size": 18},
        ),
        (
            "What if",
            step.alternative,
            {"symbol": "diamond", "color": style.SKY, "size": 12},
        ),
    )
    for name, x, marker in proposals:
        if x is not None:
            edge = {"color": style.INK, "width": 1}
            yield Marks(name, x[None], np.full(1, np.nan), {"line": edge, **marker}, [name], is_sample=False)


def curve_figure(step: BayesianStep, truth: Replies | None = None, height: int = 400) -> go.Figure:
    """The posterior above and the acquisition below, over the one leader variable."""
    (x,), sign, outlook = step.ticks, step.info.upper_sign, step.outlook
    name, acquisition, higher_is_better = acquisition_view(step)
    traces = [go.Scatter(x=[], y=[], yaxis="y2", showlegend=False)]  # keeps the lower panel while it is empty
    if outlook is not None and acquisition is not None:
        mean, reach = sign * outlook.mean, 2 * outlook.deviation
        band = np.r_[x, x[::-1]], np.r_[mean + reach, (mean - reach)[::-1]]
        traces += [
            *_ruled_out(x, ~outlook.allowed),
            _area(*band, name="± 2σ", fillcolor=_BAND),
            _line(x, mean, "Mean μ", color=style.PURPLE, width=3),
            _line(x, acquisition, name, color=style.GREEN, width=2).update(yaxis="y2", showlegend=False),
        ]
    if truth is not None:
        along = truth.x[:, 0]
        traces += [
            _line(
                along,
                np.where(truth.allowed, np.nan, truth.F),
                "True, infeasible",
                color=style.GREY,
                width=1.5,
                dash="dot",
            ),
            _line(along, np.where(truth.allowed, truth.F, np.nan), "True F", color=style.INK, dash="dash"),
        ]
        traces[-2].showlegend = bool((truth.solvable & ~truth.allowed).any())
    for mark in marks(step):
        traces += _marks_on_curves(mark, x, acquisition)

    best = "highest" if higher_is_better else "lowest"
    low, high = step.info.upper_bounds[0]
    margin = 0.012 * (high - low)
    return style.figure(
        traces,
        height=height,
        xaxis=style.axis(
            style.plain(step.info.upper_names[0]), anchor="y2", range=[low - margin, high + margin]
        ),
        yaxis=style.axis("F at the reply", domain=[0.35, 1]),
        yaxis2=style.axis("Acquisition", domain=[0, 0.25], showticklabels=acquisition is not None),
        yaxis3={"range": [0, 1], "visible": False, "fixedrange": True, "overlaying": "y"},
        yaxis4={"range": [0, 1], "visible": False, "fixedrange": True, "overlaying": "y2"},
        annotations=[
            {
                **style.note("No model yet" if outlook is None else f"{name}: {best} is best"),
                "x": 0,
                "y": 0.25,
                "xanchor": "left",
                "yanchor": "bottom",
                "font": {"size": 13},
            }
        ],
    )


def _line(x: Vector, y: Vector, name: str, **line: Any) -> go.Scatter:
    return go.Scatter(x=x, y=y, name=name, mode="lines", line=line, hovertemplate="%{x:.5g}: %{y:.6g}")


def _area(x: Array, y: Array, **more: Any) -> go.Scatter:
    return go.Scatter(x=x, y=y, mode="lines", line={"width": 0}, fill="toself", hoverinfo="skip", **more)


def _ruled_out(x: Vector, out: Mask) -> list[go.Scatter]:
    """Hatching over each stretch of `out`, on both panels."""
    stretches = np.flatnonzero(np.diff(np.r_[0, out, 0])).reshape(-1, 2)
    left, right = x[stretches[:, 0]], x[stretches[:, 1] - 1]
    corners = np.column_stack([left, left, right, right, np.full(len(left), np.nan)]).ravel()
    heights = np.tile([0, 1, 1, 0, np.nan], len(left))
    look = {"name": "Ruled out", "legendgroup": "out", "fillpattern": _HATCH}
    return [_area(corners, heights, yaxis=axis, showlegend=axis == "y3", **look) for axis in ("y3", "y4")]


def _marks_on_curves(mark: Marks, ticks: Vector, acquisition: Vector | None) -> list[go.Scatter]:
    x = mark.x[:, 0]
    look = {"name": mark.name, "legendgroup": mark.name}
    dots = go.Scatter(
        x=x, y=mark.F, mode="markers", marker=mark.marker, text=mark.labels, cliponaxis=False, **look
    ).update(hovertemplate="%{text}, at %{x:.6g}<extra></extra>")
    if np.isfinite(mark.F).all():
        return [dots]
    if mark.is_sample or acquisition is None:  # with no value to stand at, they sit on the panel's floor
        return [dots.update(y=np.full(len(x), 0.03), yaxis="y3")]
    dots.update(y=np.interp(x, ticks, acquisition), yaxis="y2")
    guide = _line(x.repeat(2), np.array([0.0, 1.0]), "", color=mark.marker["color"], width=2)
    return [
        guide.update(
            yaxis="y3", legendgroup=mark.name, showlegend=False, hovertemplate=None, hoverinfo="skip"
        ),
        dots,
    ]

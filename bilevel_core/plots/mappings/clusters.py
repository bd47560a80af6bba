"""TCEA's clusters, the offspring that it solved or skipped, and the follower solves that this saved."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
from scipy.spatial import ConvexHull, QhullError

from bilevel_core.algorithms.tcea.screening import ranks
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.events.clusters import ClusterGeneration, SolveTally
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.plots import layers, style
from bilevel_core.plots.layers import Layer, cross, label, line, padded, symbol
from bilevel_core.values import beats, ranking

_OFFSPRING = (
    ("Solved", True, symbol("star", 12, style.INK)),
    ("Skipped", False, cross(7, 2)),
)
_MOST_FULL_LABELS = 4  # more would overlap, so they get only their letter


def cluster_name(cluster: int) -> str:
    return chr(ord("A") + cluster) if cluster < 26 else str(cluster + 1)


def _colour(cluster: int) -> str:
    return style.CATEGORIES[cluster % len(style.CATEGORIES)]


def _marker(cluster: int) -> Layer:
    shapes = [shape for shape in style.SYMBOLS if shape not in ("star", "x")]  # those mark offspring
    return symbol(shapes[cluster % len(shapes)], 10, _colour(cluster))


def _signed(correlation: float) -> str:
    return f"{correlation:+.2f}".replace("-", "−")


def cluster_figure(
    generation: ClusterGeneration,
    info: RunInfo,
    variables: tuple[int, int] = (0, 1),
    *,
    whole_box: bool = False,
    height: int = 340,
) -> go.Figure:
    """Members by cluster and offspring by fate, over two leader variables, or over the only one and F."""
    names, bounds = [style.plain(name) for name in info.upper_names], info.upper_bounds.tolist()
    members, offspring = generation.x, generation.offspring_x
    if len(names) == 1:  # F stands in for a second variable
        predicted = generation.predicted_F
        seen = predicted if len(predicted) else np.full(len(offspring), generation.F[0])
        members = np.column_stack([members, info.upper_sign * generation.F])
        offspring = np.column_stack([offspring, info.upper_sign * seen])
        names, bounds = [*names, "F"], [*bounds, None]
    members, offspring = members[:, variables], offspring[:, variables]

    traces, labels = [], []
    middle = np.ma.masked_invalid(members[:, 1]).mean()
    for cluster, correlation in enumerate(generation.correlation):
        points = members[(generation.cluster == cluster) & np.isfinite(members).all(axis=1)]
        if not len(points):
            continue
        name = f"{cluster_name(cluster)}: ρ = {_signed(correlation)}"
        traces += [
            _outline(points, _colour(cluster)),
            _points(points, name, _marker(cluster), showlegend=False),
        ]
        # On the side that faces away from the other clusters, whose points the label would cover.
        side = 1 if points[:, 1].mean() >= middle else -1
        x, y = points[(side * points[:, 1]).argmax()]
        frame = {"bgcolor": style.PAPER, "bordercolor": _colour(cluster), "opacity": 0.9}
        text = name if len(generation.correlation) <= _MOST_FULL_LABELS else cluster_name(cluster)
        labels.append(label(text, x=x, y=y, yshift=18 * side, **frame))
    traces += [
        _points(offspring[generation.solved == solved], f"{name} offspring", marker)
        for name, solved, marker in _OFFSPRING
    ]
    ranges = [bounds[at] for at in variables] if whole_box else [_around(values) for values in members.T]
    xaxis, yaxis = (style.axis(names[at], range=span) for at, span in zip(variables, ranges, strict=True))
    return style.figure(
        traces, title="Clusters and offspring", height=height, xaxis=xaxis, yaxis=yaxis, annotations=labels
    )


def _around(values: Vector) -> list[float] | None:
    finite = values[np.isfinite(values)]
    return padded(finite.min(), finite.max(), 0.25) if len(finite) and np.ptp(finite) else None


def _points(points: Matrix, name: str, marker: Layer, **more: Any) -> Layer:
    x, y = np.where(np.isfinite(points), points, np.nan).T
    return layers.points(x, y, marker, name=name, hovertemplate="(%{x:.6g}, %{y:.6g})") | more


def _outline(points: Matrix, colour: str) -> Layer:
    extent = np.ptp(points, axis=0)
    try:
        corners = points[ConvexHull((points - points[0]) / np.where(extent > 0, extent, 1)).vertices]
    except QhullError:  # the points lie on a line
        corners = points[np.lexsort(points.T)[[0, -1]]]
    x, y = np.vstack([corners, corners[:1]]).T
    fill = {"fill": "toself", "fillcolor": colour, "opacity": 0.2}
    return line(x, y, {"color": colour}, hoverinfo="skip", showlegend=False, **fill)


def correlation_figure(generation: ClusterGeneration, height: int = 340) -> go.Figure:
    """Each member's rank for the leader against its rank for the follower, within its cluster."""
    traces = []
    for cluster, correlation in enumerate(generation.correlation):
        rows = (generation.cluster == cluster) & np.isfinite(generation.F) & np.isfinite(generation.f)
        places = np.column_stack([ranks(generation.f[rows]), ranks(generation.F[rows])])
        marker = _marker(cluster) | {"opacity": 0.85}
        traces.append(_points(places, f"{cluster_name(cluster)}: {_signed(correlation)}", marker))
    return style.figure(
        traces,
        title="Do F and f agree? ρ by cluster",
        height=height,
        xaxis=style.axis("Rank by f (1 is best)", tickformat="d"),
        yaxis=style.axis("Rank by F", tickformat="d"),
        showlegend=True,
    )


def screening_figure(generation: ClusterGeneration, info: RunInfo) -> go.Figure:
    """Each offspring's chance of a follower solve, from the best prediction to the worst, and how it fell."""
    predicted, strong = generation.predicted_F, generation.correlation_threshold
    given = generation.predicted_violation
    violation = np.zeros(len(predicted)) if given is None else given
    order = ranking(predicted, violation) if len(predicted) else np.arange(len(generation.solved))
    places = np.arange(1, len(order) + 1)
    chance, clusters = generation.chance[order], generation.offspring_cluster[order]
    texts = []
    for row, cluster in zip(order, clusters, strict=True):
        correlation = generation.correlation[cluster]
        case = "agree" if correlation > strong else "conflict" if correlation < -strong else "are unrelated"
        forecast = f"<br>predicted F = {info.upper_sign * predicted[row]:.6g}" if len(predicted) else ""
        if len(predicted) and violation[row] > 0:
            forecast += ", infeasible"
        texts.append(f"Cluster {cluster_name(cluster)}: F and f {case}{forecast}")
    bars = go.Bar(
        x=places,
        y=chance,
        marker={"color": [_colour(cluster) for cluster in clusters], "opacity": 0.7},
        text=[cluster_name(cluster) for cluster in clusters],
        insidetextanchor="start",
        textposition="inside",
        textangle=0,
        hovertext=texts,
        hovertemplate="%{hovertext}<br>chance %{y:.0%}<extra></extra>",
        showlegend=False,
    )
    tops, solved = np.column_stack([places, chance + 0.06]), generation.solved[order]
    fates = [
        _points(tops[solved == fate], name, marker, hovertext=np.array(texts)[solved == fate])
        | {"hovertemplate": "%{hovertext}"}
        for name, fate, marker in _OFFSPRING
    ]
    figure = style.figure(
        [bars, *fates],
        title="Which offspring earned a solve",
        height=340,
        xaxis=style.axis(
            "Offspring, from the best prediction" if len(predicted) else "Offspring", showgrid=False
        ),
        yaxis=style.axis("Chance of a solve", range=[0, 1.15], tickformat=".0%", dtick=0.25),
    )
    if len(predicted):
        bar = np.array(generation.threshold_F), np.array(generation.threshold_violation)
        edge = np.count_nonzero(beats(predicted, violation, *bar)) + 0.5
        figure.add_vline(edge, line={"color": style.INK, "dash": "dash", "width": 1.5})
    return figure


def savings_figure(trace: Trace) -> go.Figure:
    """Follower solves made and skipped, as running totals over the leader's evaluations."""
    records = trace.records(SolveTally)
    spent = [record.upper_evaluations for record in records]
    colour = style.algorithm_colour("tcea")
    areas = (
        ("Solved", [record.event.solves for record in records], colour, ""),
        ("Saved", [record.event.skipped for record in records], style.GREY, "/"),
    )
    traces = [
        line(spent, counts, {"color": shade}, name=name, stackgroup="all", fillpattern={"shape": hatch})
        for name, counts, shade, hatch in areas
    ]
    return style.figure(
        traces,
        title="Follower solves",
        height=300,
        xaxis=style.axis("Leader evaluations"),
        yaxis=style.axis("Running total"),
        hovermode="x unified",
    )

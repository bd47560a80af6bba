"""GO's groups: their graph, their progress, and what they saved."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import plotly.graph_objects as go
from scipy.sparse.csgraph import depth_first_order, minimum_spanning_tree

from bilevel_core.arrays import Mask, Matrix
from bilevel_core.events import Best
from bilevel_core.events.grouping import GroupPlan, GroupProgress, Probes
from bilevel_core.events.trace import Trace
from bilevel_core.grouping.links import Group, GroupType, links_of
from bilevel_core.plots import style
from bilevel_core.plots.grouping.matrix import variable_labels
from bilevel_core.plots.layers import Layer, line, patterned_bars, points, polylines, symbol

TYPE_NAMES = {
    GroupType.UPPER: "I: leader only",
    GroupType.LOWER: "II: follower only",
    GroupType.BOTH: "III: both",
}

_COLOURS = {GroupType.UPPER: style.LEADER, GroupType.LOWER: style.FOLLOWER, GroupType.BOTH: style.GREEN}
_DASHES = {GroupType.UPPER: "dash", GroupType.LOWER: "dot", GroupType.BOTH: "solid"}
_HEIGHT = 330
_MOST_EDGES = 1500
_MOST_NAMED = 30


def group_of(plan: GroupPlan) -> Group:
    return Group(plan.upper, plan.lower)


def standing_plans(trace: Trace) -> list[GroupPlan]:
    """The run's groups, without those that were later merged into a larger one."""
    owners = {
        variable: record.event
        for record in sorted(trace.records(GroupPlan), key=lambda record: record.event.group)
        for variable in group_of(record.event).variables(len(trace.info.upper_names))
    }
    return sorted(set(owners.values()), key=lambda plan: plan.group)


def graph_figure(trace: Trace, probes: Probes, selected: int | None = None) -> go.Figure:
    """Each group as a ring of its variables, joined by their direct links. Customdata is the group."""
    plans = sorted(standing_plans(trace), key=lambda plan: group_of(plan).type)
    members = {plan: group_of(plan).variables(probes.n_upper) for plan in plans}
    direct = links_of(probes).direct
    places, centres = _layout([_along_links(group, direct) for group in members.values()], len(probes.base))
    labels = [style.plain(label) for label in variable_labels(trace.info)]
    named, short = len(labels) <= _MOST_NAMED, max(map(len, labels)) <= 3
    font = {"size": 11, "color": "black" if short else style.INK}
    outwards = np.full(len(labels), "top center", dtype=object)
    for group in members.values():
        outwards[group] = np.where(
            places[group, 1] > places[group, 1].mean() + 0.1, "bottom center", "top center"
        )
    traces = [_edges(direct, places)]
    for kind, name in TYPE_NAMES.items():
        nodes = [(plan.group, i) for plan in plans if group_of(plan).type is kind for i in members[plan]]
        if not nodes:
            continue
        numbers, variables = map(list, zip(*nodes, strict=True))
        marker = {
            "color": _COLOURS[kind],
            "size": 25 if named else max(6, 110 / math.sqrt(len(labels))),
            "symbol": ["square" if variable < probes.n_upper else "circle" for variable in variables],
            "line": {"color": style.INK, "width": [3 * (number == selected) for number in numbers]},
        }
        traces.append(
            {"type": "scatter", "x": places[variables, 0], "y": places[variables, 1], "name": name}
            | {"mode": "markers+text" if named else "markers", "marker": marker, "customdata": numbers}
            | {"text": [labels[variable] for variable in variables], "textfont": font}
            | {"textposition": "middle center" if short else outwards[variables].tolist()}
            | {"hovertext": [f"{labels[i]}, group {number + 1}" for number, i in nodes], "hoverinfo": "text"}
        )
    if len(plans) <= _MOST_NAMED:
        captions = [f"group {plan.group + 1}" if len(plans) <= 8 else str(plan.group + 1) for plan in plans]
        traces.append(
            {"type": "scatter", "mode": "text", "x": centres[:, 0], "y": centres[:, 1], "text": captions}
            | {"showlegend": False, "hoverinfo": "skip", "textfont": {"size": 12}}
        )
    return style.figure(
        traces,
        title="Groups",
        height=_HEIGHT,
        xaxis={"visible": False},
        yaxis={"visible": False, "scaleanchor": "x", "autorange": "reversed"},
        showlegend=True,
        legend_itemsizing="constant",
    )


def _along_links(group: list[int], direct: Mask) -> list[int]:
    """The group in an order that lays a chain around its ring, and not across it."""
    within = direct[np.ix_(group, group)]
    walk = depth_first_order(within, int(within.sum(axis=1).argmin()), return_predecessors=False)
    return list(dict.fromkeys([*(group[place] for place in walk), *group]))


def _layout(groups: list[list[int]], size: int) -> tuple[Matrix, Matrix]:
    """Rings set in rows like words on a page: each variable's place, and a place under each ring."""
    radii = [0.0 if len(group) == 1 else 0.5 / math.sin(math.pi / len(group)) for group in groups]
    radii = [min(radius, 1.2 * math.sqrt(len(group))) for radius, group in zip(radii, groups, strict=True)]
    cells = [
        (2 * radius + 1.3, 1.7 + 2 * radius * (len(group) > 2))
        for radius, group in zip(radii, groups, strict=True)
    ]
    page_width = math.sqrt(2.3 * sum(width * height for width, height in cells))
    places, captions = np.zeros((size, 2)), []
    left = top = row_height = 0.0
    for group, radius, (width, height) in zip(groups, radii, cells, strict=True):
        if left and left + width > page_width:
            left, top, row_height = 0.0, top + row_height, 0.0
        angles = 2 * np.pi * np.arange(len(group)) / len(group)
        centre = left + width / 2, top + (height - 0.7) / 2
        places[group] = centre - radius * np.column_stack([np.cos(angles), np.sin(angles)])
        captions.append((centre[0], top + height - 0.55))
        left, row_height = left + width, max(row_height, height)
    return places, np.array(captions).reshape(-1, 2)


def _edges(links: Mask, places: Matrix) -> Layer:
    """All direct links or, where they would be a blur, just enough to hold each group together."""
    direct = np.triu(links)
    ends = (minimum_spanning_tree(direct) if np.count_nonzero(direct) > _MOST_EDGES else direct).nonzero()
    look = {"color": style.GREY, "width": 2 if len(ends[0]) < 100 else 0.5}
    return polylines(list(places[np.column_stack(ends)]), look, showlegend=False)


def progress_figure(trace: Trace, selected: int | None = None) -> go.Figure:
    """How much each turn changed a group's best value, over its own evaluations. Customdata is the group."""
    plans, lines = standing_plans(trace), []
    for kind, name in TYPE_NAMES.items():
        curves = [_curve(trace, plan.group) for plan in plans if group_of(plan).type is kind]
        if any(len(curve) > 1 for curve in curves):
            lines.append(_line(np.vstack(curves), kind, name, 1.3) | {"opacity": 0.75})
    ends = [trace.latest(GroupProgress, plan.group) for plan in plans if len(_curve(trace, plan.group)) == 1]
    if at_once := [end.event for end in ends if end and end.event.stop]:
        colours = {plan.group: _COLOURS[group_of(plan).type] for plan in plans}
        costs = [turn.upper_evaluations + turn.lower_evaluations for turn in at_once]
        marker = symbol("triangle-up", 11, [colours[turn.group] for turn in at_once])
        lines.append(
            points(costs, [0.03] * len(costs), marker, name="done in one turn", yaxis="y2")
            | {"customdata": [turn.group for turn in at_once], "hovertemplate": "%{x:,}<extra></extra>"}
        )
    for plan in plans:
        if plan.group == selected:
            lines.append(_line(_curve(trace, plan.group), group_of(plan).type, f"group {plan.group + 1}", 4))
    return style.figure(
        lines,
        title="Convergence of each group",
        height=_HEIGHT,
        xaxis=style.axis("the group's own evaluations", rangemode="tozero"),
        yaxis=style.axis("change of its best value in a turn", type="log"),
        yaxis2={"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
        showlegend=True,
    )


def _curve(trace: Trace, group: int) -> Matrix:
    """Rows of (evaluations, change, group), ending in a gap. A turn that changed nothing has no row."""
    turns = [record.event for record in trace.records(GroupProgress, group)]
    rows = [
        (turn.upper_evaluations + turn.lower_evaluations, change, group)
        for before, turn in pairwise(turns)
        if 0 < (change := abs(turn.value - before.value)) < math.inf
    ]
    return np.array([*rows, (np.nan, np.nan, group)])


def _line(rows: Matrix, kind: GroupType, name: str, width: float) -> Layer:
    x, y, groups = rows.T
    look = {"color": _COLOURS[kind], "dash": _DASHES[kind], "width": width}
    hover = {
        "customdata": groups.astype(int).tolist(),
        "hovertemplate": "%{y:.2g} after %{x:,}<extra></extra>",
    }
    return line(x, y, look, name=name, mode="lines+markers", marker={"size": 1.5 + 1.5 * width}, **hover)


def cost_figure(traces: Sequence[Trace]) -> go.Figure:
    """Each run's evaluations so far, split into finding the groups and the two levels' searches."""
    costs = np.array([_costs(trace) for trace in traces])
    names = [style.algorithm_text(trace.info.algorithm) for trace in traces]
    parts = (
        ("probes", style.GREEN, "x"),
        ("leader", style.LEADER, ""),
        ("follower", style.FOLLOWER, "/"),
    )
    bars = [
        patterned_bars(
            counts, names, name, colour, {"shape": pattern}, orientation="h", hovertemplate="%{x:,}"
        )
        for (name, colour, pattern), counts in zip(parts, costs.T, strict=True)
    ]
    return style.figure(
        bars, title="Evaluations", height=270, barmode="stack", bargap=0.45, legend_traceorder="normal"
    )


def _costs(trace: Trace) -> tuple[int, int, int]:
    best, probes, plan = trace.latest(Best), trace.latest(Probes), trace.latest(GroupPlan, 0)
    upper, lower = (best.upper_evaluations, best.lower_evaluations) if best else (0, 0)
    if probes is None:
        return 0, upper, lower
    if plan is None:
        return probes.evaluations, 0, 0
    upper, lower = max(0, upper - plan.upper_evaluations), max(0, lower - plan.lower_evaluations)
    # The retest at the answer comes after the last Best.
    return max(plan.evaluations, probes.evaluations - upper - lower), upper, lower

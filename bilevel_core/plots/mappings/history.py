"""How well BLEAQ's two models did over a run, and how much the run leaned on them."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go

from bilevel_core.events.mappings import (
    MappingChoice,
    MappingKind,
    MappingMiss,
    MappingModels,
    MappingPurpose,
)
from bilevel_core.events.trace import Trace
from bilevel_core.plots import style
from bilevel_core.plots.convergence import objective_figure
from bilevel_core.plots.layers import Layer, dots, line, symbol
from bilevel_core.plots.mappings.models import COLOUR, SYMBOL

_SHAPE = {MappingKind.PSI: "circle", MappingKind.PHI: "triangle-up"}
_USE = {MappingPurpose.OFFSPRING: "for an offspring", MappingPurpose.LOCAL_SEARCH: "for a local search"}
_SMALLEST_MISS = _SMALLEST_ERROR = 1e-12
_HEIGHT = 300


def errors_figure(trace: Trace) -> go.Figure:
    """Both models' errors at every use, with the chosen one filled."""
    choices = [record.event for record in trace.records(MappingChoice)]
    traces = []
    for kind in MappingKind:
        for chosen in (True, False):
            shown = [choice for choice in choices if (choice.chosen is kind) == chosen]
            errors = [choice.psi_error if kind is MappingKind.PSI else choice.phi_error for choice in shown]
            shape, size, opacity = (_SHAPE[kind], 8, 1) if chosen else (f"{_SHAPE[kind]}-open", 7, 0.6)
            marker = symbol(shape, size, COLOUR[kind]) | {"opacity": opacity}
            name = f"{SYMBOL[kind]} {'chosen' if chosen else 'passed over'}"
            hover = {"text": [_USE[choice.purpose] for choice in shown], "hovertemplate": "%{y:.2e} %{text}"}
            traces.append(
                dots(
                    [choice.generation for choice in shown],
                    np.maximum(errors, _SMALLEST_ERROR),
                    name,
                    marker,
                    **hover,
                )
            )
    title, y = "Each model's error, and the choice", style.axis("error / variance", type="log")
    return _over_generations(traces, title, y, "" if choices else "No model has been used yet.")


def misses_figure(trace: Trace) -> go.Figure:
    """Fig. 11–12: how far each model's predicted reply was from the one then solved."""
    misses = [record.event for record in trace.records(MappingMiss)]
    distances = {
        MappingKind.PSI: [miss.psi_distance for miss in misses],
        MappingKind.PHI: [np.nan if miss.phi_distance is None else miss.phi_distance for miss in misses],
    }
    traces = [
        dots(
            [miss.generation for miss in misses],
            np.maximum(series, _SMALLEST_MISS),
            f"by {SYMBOL[kind]}",
            symbol(_SHAPE[kind], 8, COLOUR[kind]) | {"opacity": 0.8},
        )
        for kind, series in distances.items()
        if np.isfinite(series).any()
    ]
    title, y = "Predicted reply against solved reply", style.axis("distance", type="log")
    return _over_generations(traces, title, y, "" if misses else "No prediction has been tested.")


def members_figure(trace: Trace) -> go.Figure:
    """The population by where its replies came from."""
    states = {record.event.generation: record.event for record in trace.records(MappingModels)}
    solved = np.array([state.member_solved.sum() for state in states.values()])
    predicted = np.array([state.member_predicted.sum() for state in states.values()])
    rest = np.array([len(state.member_x) for state in states.values()]) - solved - predicted
    traces = [
        line(list(states), counts, {"color": colour, "width": 1, "shape": "hv"}, name=name)
        | {"stackgroup": "members", "fillpattern": {"shape": hatch}}
        for name, counts, colour, hatch in (
            ("solved", solved, style.GREEN, ""),
            ("predicted", predicted, style.ORANGE, "/"),
            ("no feasible reply", rest, style.GREY, "x"),
        )
        if counts.any()
    ]
    return _over_generations(traces, "Solved and predicted members", style.axis("members"), "")


def contest_figure(traces: Mapping[MappingKind, Trace]) -> go.Figure:
    """The leader's progress in runs that differ in their mapping."""
    figure = objective_figure(list(traces.values()))
    for curve, kind in zip(figure.data, traces, strict=True):
        curve.update(name=f"with {SYMBOL[kind]}", line_color=COLOUR[kind], line_width=2.5)
    return figure.update_layout(height=330)


def _over_generations(traces: list[Layer], title: str, yaxis: Layer, empty: str) -> go.Figure:
    return style.figure(
        traces,
        title=title,
        height=_HEIGHT,
        xaxis=style.axis("generation", visible=not empty),
        yaxis=yaxis | {"visible": not empty},
        showlegend=not empty,
        annotations=[style.note(empty)] if empty else [],
    )

"""The figures that suit a trace, for notebooks and exports."""

from collections.abc import Iterator
from typing import NamedTuple

import plotly.graph_objects as go

from bilevel_core.events.allocation import Allocation
from bilevel_core.plots import allocation, convergence, style
from bilevel_core.trace import Trace


class Chart(NamedTuple):
    name: str
    """The figure's key in `Result.figures`, and so public."""
    figure: go.Figure
    how_to_read: str


def overview(trace: Trace) -> list[Chart]:
    """The curves of any run, then the last state of whatever else its algorithm reported."""
    charts = [chart for family in _FAMILIES for chart in family(trace)]
    for chart in charts:
        # Outside the dashboard nothing adapts the ink to a dark background.
        chart.figure.update_layout(paper_bgcolor=style.PAPER)
    return charts


def _curves(trace: Trace) -> Iterator[Chart]:
    known = trace.info.optimum_F is not None
    yield Chart(
        "F",
        convergence.objective_figure([trace], "F"),
        "Lower is nearer the known optimum." if known else "The leader's objective at the best pair so far.",
    )
    yield Chart(
        "f",
        convergence.objective_figure([trace], "f"),
        "The follower's objective at the same pair. It need not improve.",
    )
    yield Chart(
        "evaluations", convergence.evaluations_figure(trace), "What each level had spent by each iteration."
    )
    yield Chart(
        "violation",
        convergence.violation_figure([trace]),
        "By how much the best pair breaks both levels' constraints. Zero is feasible.",
    )


def _allocation(trace: Trace) -> Iterator[Chart]:
    if (record := trace.latest(Allocation)) is None:
        return
    dots = allocation.dots_figure(record.event, trace.info.algorithm)
    yield Chart(
        "allocation",
        _titled(dots, f"Follower tasks in generation {record.index + 1}"),
        "Each row is one leader sample's follower search, and each dot one generation of it. ★ survived.",
    )
    if roulette := record.event.roulette:
        yield Chart(
            "probabilities",
            allocation.probability_figure(roulette, 0, trace.info.upper_sign),
            "In that generation: performance rewards a good recent F, and potential an improving one.",
        )
    yield Chart(
        "waste",
        allocation.waste_figure([trace]),
        "Solid: spent on tasks that survived selection. Hatched: wasted.",
    )


def _titled(figure: go.Figure, title: str) -> go.Figure:
    """For figures whose page gives them a heading of its own."""
    return figure.update_layout(title_text=title, margin_t=max(figure.layout.margin.t or 0, 34))


_FAMILIES = (_curves, _allocation)

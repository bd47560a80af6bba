"""Which follower tasks a generation fed, and why: Fig. 2 of Xu et al. (2024) and the roulette behind it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Mask
from bilevel_core.events.allocation import Allocation, Roulette
from bilevel_core.events.trace import Trace
from bilevel_core.plots import style
from bilevel_core.plots.layers import Layer, band, label, patterned_bars, points

PARTS = ("basic", "performance", "potential")


def wasted_share(allocation: Allocation) -> float:
    """Of all task evaluations up to this generation, the share spent on tasks that did not survive."""
    return allocation.total_wasted / allocation.total_spent


def dots_figure(
    allocation: Allocation,
    algorithm: str,
    *,
    executions: int | None = None,
    legend: bool = True,
    selected: int | None = None,
) -> go.Figure:
    """One row per task and one dot per execution. `executions` fixes the width, to compare charts."""
    task, helper = allocation.executed, allocation.helpers
    count, colour = len(allocation.finished), style.algorithm_colour(algorithm)
    executions = executions or len(task)
    size = float(np.clip(600 / executions, 4, 9))
    order = np.arange(1, len(task) + 1)
    survived, borrowed = allocation.survived[task], helper >= 0
    last = np.zeros(len(task), dtype=bool)
    last[[np.flatnonzero(task == number)[-1] for number in np.flatnonzero(allocation.finished)]] = True
    hover = np.array(
        [
            f"Task {number + 1}, execution {step}" + (f"<br>borrowed from task {lender + 1}" * (lender >= 0))
            for step, number, lender in zip(order.tolist(), task.tolist(), helper.tolist(), strict=True)
        ]
    )

    def dots(name: str, chosen: Mask, shift: float = 0.0, **marker: Any) -> Layer:
        x, y = order[chosen], task[chosen] + 1 + shift
        return points(x, y, marker, name=name, text=hover[chosen], hoverinfo="text")

    return style.figure(
        [
            dots("task survived", survived, color=colour, size=size),
            dots("wasted", ~survived, color=style.GREY, size=size - 0.5, symbol="circle-open"),
            dots("cooperation", borrowed, -0.33, color=style.GREEN, size=size, symbol="triangle-down"),
            dots("finished", last, color=style.INK, size=13, symbol="line-ns-open", line_width=2),
        ],
        height=max(220, 18 * count + 60) + 30 * legend,
        xaxis=style.axis("execution, in order", range=[-0.02 * executions, 1.03 * executions + 1]),
        yaxis=style.axis(
            "follower task",
            range=[count + 0.6, 0.3],
            tickvals=np.arange(1, count + 1),
            ticktext=[f"<b>★ {n}</b>" if kept else str(n) for n, kept in enumerate(allocation.survived, 1)],
        ),
        shapes=[] if selected is None else [band("y", selected + 0.5, selected + 1.5)],
        showlegend=legend,
    )


def probability_figure(
    roulette: Roulette, update: int, upper_sign: float = 1.0, selected: int | None = None
) -> go.Figure:
    """Each task's selection probability at one update, split into its three parts."""
    parts = roulette.parts[update]
    tasks = np.arange(1, len(parts) + 1)
    grounds = np.column_stack([upper_sign * roulette.competing_F[update], roulette.potential[update]])
    reasons = (
        "the same for all",
        "recent F: %{customdata[0]:.5g}",
        "rate of gain in F: %{customdata[1]:.3g}",
    )
    looks = zip(PARTS, reasons, (style.GREY, style.BLUE, style.ORANGE), ("/", "", "."), strict=True)
    bars = [
        patterned_bars(tasks, parts[:, column], name, colour, {"shape": shape, "size": 5}, customdata=grounds)
        | {"hovertemplate": f"Task %{{x}}: %{{y:.1%}}<br>{reason}"}
        for column, (name, reason, colour, shape) in enumerate(looks)
    ]
    without = "finished" if parts[:, 0].any() else "no chance"  # with no basic part, the worst may have none
    done = label(without, y=0, textangle=-90, yanchor="bottom")
    return style.figure(
        bars,
        title=f"Chance of being executed next, after execution {roulette.after_executions[update]}",
        height=250,
        barmode="stack",
        xaxis=style.axis("follower task", dtick=1, range=[0.4, len(parts) + 0.6]),
        yaxis=style.axis("probability", tickformat=".0%", range=[0, 1.05 * roulette.parts.sum(axis=2).max()]),
        annotations=[{"x": int(task), **done} for task in tasks[parts.sum(axis=1) == 0]],
        shapes=[] if selected is None else [band("x", selected + 0.5, selected + 1.5)],
        legend_traceorder="normal",
    )


def waste_figure(traces: Sequence[Trace]) -> go.Figure:
    """Each run's follower evaluations so far, split by whether their task survived."""
    latest = [
        (trace.info.algorithm, record.event) for trace in traces if (record := trace.latest(Allocation))
    ]
    common = {"type": "bar", "orientation": "h", "y": [style.algorithm_text(name) for name, _ in latest]}
    useful = {
        "name": "task survived",
        "x": [event.total_spent - event.total_wasted for _, event in latest],
        "marker_color": [style.algorithm_colour(name) for name, _ in latest],
    }
    wasted = {
        "name": "wasted",
        "x": [event.total_wasted for _, event in latest],
        "text": [f"{wasted_share(event):.0%} wasted" for _, event in latest],
        "textposition": "outside",
        "cliponaxis": False,
        "marker": {"color": style.GREY, "pattern": {"shape": "/", "size": 6}},
    }
    most = max((event.total_spent for _, event in latest), default=1)
    return style.figure(
        [common | useful, common | wasted],
        title="Follower evaluations over the whole run",
        barmode="stack",
        bargap=0.45,
        xaxis=style.axis("evaluations", range=[0, 1.3 * most]),
        yaxis=style.axis(autorange="reversed", showgrid=False),
        showlegend=False,
    )

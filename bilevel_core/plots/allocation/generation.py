"""Which follower tasks a generation fed, and why: Fig. 2 of Xu et al. (2024) and the roulette behind it."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Mask, Matrix
from bilevel_core.events.allocation import Allocation, Roulette
from bilevel_core.events.trace import Trace
from bilevel_core.plots import style
from bilevel_core.plots.allocation.task import fortune_of
from bilevel_core.plots.layers import Layer, band, label, patterned_bars, points
from bilevel_core.plots.replay import only_for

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
    pickable: bool = False,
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
        return points(x, y, marker, name=name, text=hover[chosen], hoverinfo="text") | (
            {"customdata": task[chosen].tolist()} if pickable else {}
        )

    return style.figure(
        [
            dots("task survived", survived, color=colour, size=size),
            dots("wasted", ~survived, color=style.GREY, size=size - 0.5, symbol="circle-open"),
            dots("cooperation", borrowed, -0.33, color=style.GREEN, size=size, symbol="triangle-down"),
            dots("finished", last, color=style.INK, size=13, symbol="line-ns-open", line_width=2),
        ],
        height=max(240, 18 * count + 60) + 30 * legend,
        xaxis=style.axis("execution, in order", range=[-0.02 * executions, 1.03 * executions + 1]),
        yaxis=style.axis(
            "follower task",
            range=[count + 0.6, 0.3],
            tickvals=np.arange(1, count + 1),
            ticktext=[f"<b>★ {n}</b>" if kept else str(n) for n, kept in enumerate(allocation.survived, 1)],
        ),
        shapes=_pick_bands("y", count) if pickable else [],
        showlegend=legend,
    )


def _pick_bands(axis: Literal["x", "y"], count: int) -> list[Layer]:
    return [band(axis, task + 0.5, task + 1.5, legendgroup=only_for(task)) for task in range(count)]


def mean_chance_figure(allocation: Allocation) -> go.Figure:
    """Each task's three chances, as means over the draws in which it took part."""
    count = len(allocation.finished)
    fortunes = [fortune_of(allocation, task) for task in range(count)]
    parts = np.array([fortune.parts if fortune else np.zeros(3) for fortune in fortunes])
    hover = {"customdata": list(range(count)), "hovertemplate": "Task %{x}: %{y:.1%}"}
    named = [
        bars | hover | {"name": f"{bars['name']}:<br>{meaning}"}
        for bars, meaning in zip(_bars(parts), ("equal for all", "a good F", "an improving F"), strict=True)
    ]
    return _chances(named, "Mean chance at DRC's roulette", shapes=_pick_bands("x", count))


def probability_figure(roulette: Roulette, update: int, upper_sign: float = 1.0) -> go.Figure:
    """Each task's selection probability at one update, split into its three parts."""
    parts = roulette.parts[update]
    grounds = np.column_stack([upper_sign * roulette.competing_F[update], roulette.potential[update]])
    reasons = (
        "the same for all",
        "recent F: %{customdata[0]:.5g}",
        "rate of gain in F: %{customdata[1]:.3g}",
    )
    bars = [
        bars | {"customdata": grounds, "hovertemplate": f"Task %{{x}}: %{{y:.1%}}<br>{reason}"}
        for bars, reason in zip(_bars(parts), reasons, strict=True)
    ]
    without = "finished" if parts[:, 0].any() else "no chance"  # with no basic part, the worst may have none
    done = label(without, y=0, textangle=-90, yanchor="bottom")
    return _chances(
        bars,
        f"Chance of being executed next, after execution {roulette.after_executions[update]}",
        annotations=[{"x": int(task) + 1, **done} for task in np.flatnonzero(parts.sum(axis=1) == 0)],
        yaxis_range=[0, 1.05 * roulette.parts.sum(axis=2).max()],
    )


def _bars(parts: Matrix) -> list[Layer]:
    looks = zip(PARTS, parts.T, (style.GREY, style.GREEN, style.PINK), ("/", "", "."), strict=True)
    return [
        patterned_bars(np.arange(1, len(parts) + 1), part, name, colour, {"shape": shape, "size": 5})
        for name, part, colour, shape in looks
    ]


def _chances(bars: list[Layer], title: str, **layout: Any) -> go.Figure:
    return style.figure(
        bars,
        title=title,
        height=210,
        barmode="stack",
        xaxis=style.axis("follower task", dtick=1, range=[0.4, len(bars[0]["x"]) + 0.6]),
        yaxis=style.axis("probability", tickformat=".0%"),
        legend={"traceorder": "normal", "font": {"size": 12}},
        **layout,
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

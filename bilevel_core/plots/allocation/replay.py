"""Runs of the CMA-ES family side by side, generation by generation."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from bilevel_core.events import Population
from bilevel_core.events.allocation import Allocation, Roulette
from bilevel_core.events.trace import Record, Trace
from bilevel_core.plots import style
from bilevel_core.plots.allocation.generation import (
    dots_figure,
    mean_chance_figure,
    probability_figure,
    wasted_share,
)
from bilevel_core.plots.allocation.story import task_story
from bilevel_core.plots.allocation.task import hungriest_task
from bilevel_core.plots.replay import Frame, Panel, Replay

_KEY = (
    "A row is one leader sample's follower search, a dot one step of it. "
    "●★ survived · ○ wasted · ▼ borrowed from a neighbour · <b>|</b> finished"
)
_TELLING_SPREAD = 1e-2  # of F in the first generation; below it, the tasks' differences mean little
_SETTLED_SPREAD = 1e-6


def allocation_replay(traces: Sequence[Trace], generations: Sequence[int] | None = None) -> Replay:
    """`generations` count from 1, and are by default those of the first run."""
    histories = [trace.records(Allocation) for trace in traces]
    generations = generations or [record.index + 1 for record in histories[0]]
    drawing = next(
        (at for at, history in enumerate(histories) if history and history[0].event.roulette), None
    )

    def draw(generation: int) -> Frame:
        shown = [_at(history, generation) for history in histories]
        width = max(len(record.event.executed) for record in shown if record)
        dots = [
            _dots(f"dots-{at}", trace.info.algorithm, record, generation, width)
            for at, (trace, record) in enumerate(zip(traces, shown, strict=True))
        ]
        rows = [dots, [Panel("key", words=_KEY)]]
        if drawing is None or (record := shown[drawing]) is None or record.event.roulette is None:
            return Frame(rows)
        event, trace, tasks = record.event, traces[drawing], range(len(record.event.finished))
        pairs = next((kept.event for kept in trace.records(Population) if kept.index == record.index), None)
        reasons = [
            Panel("chances", mean_chance_figure(event), width=1.9),
            Panel("story", words={task: task_story(event, task, trace.info, pairs) for task in tasks}),
        ]
        return Frame([*rows, reasons], {task: f"Task {task + 1}" for task in tasks}, hungriest_task(event))

    moments = {
        history[-1].index + 1: f"{style.algorithm_text(trace.info.algorithm)} ends"
        for trace, history in zip(traces, histories, strict=True)
        if history and history[-1].index + 1 < generations[-1]
    }
    history = [record for record in histories[drawing or 0] if record.index + 1 in generations]
    spreads = {record.index + 1: _spread(record.event) for record in history}
    first = next((spread for spread in spreads.values() if spread), 0.0)
    settled = [number for number, spread in spreads.items() if 0 < spread < _SETTLED_SPREAD * first]
    moments |= dict.fromkeys(settled[:1], "The tasks' F differ a millionth as much as at first")
    distinct = [record for record in history if spreads[record.index + 1] >= _TELLING_SPREAD * first]
    if not distinct:
        return Replay("Generation", generations, draw, moments)
    telling = min(distinct, key=lambda record: _waste(record.event)).index + 1
    return Replay(
        "Generation", generations, draw, moments | {telling: "The clearest choice of tasks"}, telling
    )


def draws_replay(roulette: Roulette, upper_sign: float) -> Replay:
    """One generation's roulette, update by update."""
    executions = roulette.after_executions.tolist()

    def draw(execution: int) -> Frame:
        figure = probability_figure(roulette, executions.index(execution), upper_sign)
        return Frame([[Panel("probabilities", figure, "Hover for the recent F and the rate of gain.")]])

    return Replay("After execution", executions, draw, rest=executions[0])


def _at(history: list[Record[Allocation]], generation: int) -> Record[Allocation] | None:
    """The latest kept generation up to this one."""
    position = bisect_right(history, generation, key=lambda record: record.index + 1)
    return history[position - 1] if position else None


def _dots(name: str, algorithm: str, record: Record[Allocation] | None, generation: int, width: int) -> Panel:
    label = f"<b>{style.algorithm_text(algorithm)}</b>"
    if record is None:
        return Panel(name, heading=f"{label} · no generation yet")
    event = record.event
    when = "so far" if record.index + 1 == generation else f"by generation {record.index + 1}"
    figure = dots_figure(event, algorithm, executions=width, legend=False, pickable=bool(event.roulette))
    return Panel(name, figure, heading=f"{label} · {wasted_share(event):.0%} wasted {when}")


def _spread(event: Allocation) -> float:
    finite = event.F[np.isfinite(event.F)]
    return float(np.ptp(finite)) if len(finite) else 0.0


def _waste(event: Allocation) -> float:
    """The share of this generation's executions that went to tasks which did not survive."""
    return float(np.mean(~event.survived[event.executed]))

"""Figures of an experiment's results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import plotly.graph_objects as go

from bilevel_core.arrays import Array, Vector
from bilevel_core.plots import layers, style
from bilevel_core.plots.convergence import late_view
from bilevel_core.plots.layers import Layer, line, step_line, symbol
from bilevel_core.runs.experiments import statistics
from bilevel_core.runs.experiments.measures import ERRORS, MEASURES, NORMALISED
from bilevel_core.runs.experiments.plan import Case
from bilevel_core.runs.experiments.results import Results, Sample

_HEIGHT = 320
_SMALLEST_ERROR = 1e-12
_CURVE_POINTS = 200
_RESTARTS_PER_TARGET = 100
_PLAIN_DIGITS = {"exponentformat": "none", "separatethousands": True, "minorloglabels": "complete"}
_WAITING = "No run has ended yet"


@dataclass(frozen=True)
class _Look:
    name: str
    colour: str
    dash: str
    symbol: str


def _looks(results: Results) -> dict[str, _Look]:
    """An algorithm keeps its colour. Each label has a symbol too, and those of one colour differ in dash."""
    algorithms = {cell.label: cell.spec.algorithm for cell in results.experiment.cells}
    symbols = (*style.SYMBOLS, "pentagon", "hexagram", "bowtie", "hourglass")
    looks: dict[str, _Look] = {}
    for number, label in enumerate(results.all_labels):
        algorithm = algorithms.get(label, "")
        colour = style.algorithm_colour(algorithm) if algorithm else style.INK
        taken = {look.dash for look in looks.values() if look.colour == colour}
        free = [dash for dash in (style.algorithm_dash(algorithm), *style.DASHES) if dash not in taken]
        looks[label] = _Look(style.plain(label), colour, (free or ["dot"])[0], symbols[number % len(symbols)])
    return looks


def measure_figure(results: Results, measure: str, cases: Sequence[Case] = ()) -> go.Figure:
    """One measure, by default on every case: our marks are filled, and the paper's hollow."""
    cases = cases or results.cases
    traces = _measure_series(results, measure, cases, partial(_place, results, cases), "markers")
    return _chart(traces, MEASURES[measure].title, _cases_axis(cases), _measure_axis(measure))


def scaling_figure(results: Results, problem: str, measure: str) -> go.Figure:
    """One measure against the number of variables."""
    cases = sorted((case for case in results.cases if case.title == problem), key=_variables)
    traces = _measure_series(results, measure, cases, lambda _, case: _variables(case), "lines+markers")
    ticks = {"tickvals": [_variables(case) for case in cases], "ticktext": [case.size_text for case in cases]}
    xaxis = style.axis("leader + follower variables", type="log", **ticks)
    return _chart(traces, f"{MEASURES[measure].title} against size", xaxis, _measure_axis(measure))


def ert_figure(results: Results) -> go.Figure:
    """The expected running time on every case. Without a success it is infinite, and marked at the top."""
    times = {key: time for key, sample in results.samples.items() if (time := sample.expected_running_time())}
    traces, never, place = [], [], partial(_place, results, results.cases)
    for label, look in _looks(results).items():
        cases = [case for case in results.cases if (case, label) in times]
        solved = [case for case in cases if np.isfinite(times[case, label])]
        if cases:
            x, y = [place(label, case) for case in solved], [times[case, label] for case in solved]
            traces.append(_series(look, x or [None], y or [None], "markers", solved))
        top = layers.label("∞", y=1, yref="paper", font={"color": look.colour, "size": 18})
        never += [top | {"x": place(label, case)} for case in cases if case not in solved]
    yaxis = style.axis("evaluations per success", type="log") | _PLAIN_DIGITS
    return _chart(traces, "Expected running time", _cases_axis(results.cases), yaxis, never)


def ecdf_figure(results: Results, restarts: bool = True) -> go.Figure:
    """COCO's runtime distribution, over the cases with an optimum on which every algorithm has a run."""
    started = [
        label
        for label in results.labels
        if any(s.rows and not s.read_formulas for s in results.of_label(label))
    ]
    cases = [
        case
        for case in results.cases
        if case.optimum_F is not None
        and all((case, label) in results.samples and results.samples[case, label].rows for label in started)
    ]
    curves = {
        label: statistics.ecdf(np.concatenate([_times(results.samples[c, label], restarts) for c in cases]))
        for label in (started if cases else ())
    }
    end = 1.5 * max((steps[-1] for steps, _ in curves.values() if len(steps)), default=1.0)
    # Targets that the random first pair happens to meet would stretch the axis over empty decades.
    start = min((step for steps, _ in curves.values() for step in steps[steps > 1][:1]), default=end / 10) / 2
    traces, looks = [], _looks(results)
    for label, (steps, shares) in curves.items():
        kept = np.unique(np.linspace(0, len(steps) - 1, min(len(steps), 3 * _CURVE_POINTS)).round()).astype(
            int
        )
        x = np.concatenate([[min([start, *steps[:1]])], steps[kept], [end]])
        y = np.concatenate([[0.0], shares[kept], [shares.max(initial=0.0)]])
        traces.append(_curve(looks[label], x, y) | {"hovertemplate": "%{y:.0%} after %{x:,.0f}"})
    xaxis = style.axis("evaluations per variable", type="log", range=np.log10([start, 1.2 * end]).tolist())
    if end > 30 * start:
        xaxis["dtick"] = 1  # labels between the decades would run into each other
    yaxis = style.axis("targets reached", range=[-0.03, 1.04], tickformat=".0%")
    return _chart(
        traces,
        f"ECDF of evaluations to target, over {len(cases)} of {len(results.cases)} problems",
        xaxis,
        yaxis,
    )


def median_convergence_figure(results: Results, case: Case, log_x: bool = False) -> go.Figure:
    """The median answer as the evaluations go, in a band of its quartiles. An ended run keeps its answer."""
    traces, looks = [], _looks(results)
    for sample in results.of_case(case):
        if not sample.answered or sample.read_formulas:
            continue
        look, end = looks[sample.cell.label], max(row.evaluations for row in sample.answered)
        start = min(row.curve[min(1, len(row.curve) - 1)][0] for row in sample.answered)
        grid = (np.geomspace if log_x else np.linspace)(start, end, _CURVE_POINTS)
        low, median, high = _quartile_curves(sample, grid)
        banded = ~np.isnan(low + high)
        edge = line(grid[banded], low[banded], {"width": 0, "shape": "hv"}, hoverinfo="skip")
        edge |= {"showlegend": False, "legendgroup": look.name}
        rejected = sum(row.rejected for row in sample.rows)
        name = look.name + (f" ({rejected} of {len(sample.rows)} failed the check)" if rejected else "")
        traces += [
            edge,
            edge | {"y": high[banded], "fill": "tonexty", "fillcolor": style.translucent(look.colour)},
            _curve(look, grid, median) | {"name": name, "hovertemplate": "%{y:.4g} after %{x:,.0f}"},
        ]
    xaxis = style.axis("evaluations, both levels", **({"type": "log"} if log_x else {"rangemode": "tozero"}))
    title = f"Median convergence on {style.plain(str(case))}"
    if case.optimum_F is None:
        return _chart(traces, title, xaxis, **late_view("F", [trace["y"] for trace in traces]))
    return _chart(traces, title, xaxis, style.axis("|F − F*|", type="log"))


def _quartile_curves(sample: Sample, grid: Vector) -> Array:
    """A run without a feasible answer counts as the worst; a quartile among such runs is NaN."""
    known = sample.cell.case.optimum_F is not None
    sign = 1.0 if known else sample.sign("F")
    losses = []
    for row in sample.answered:
        evaluations, values = sample.curve(row)
        steps = np.append(np.inf, np.where(np.isnan(values), np.inf, sign * values))
        losses.append(steps[np.searchsorted(evaluations, grid, side="right")])
    curves = statistics.quartiles(losses)
    if known:
        curves = np.maximum(curves, _SMALLEST_ERROR)
    return np.where(np.isfinite(curves), sign * curves, np.nan)


def _times(sample: Sample, restarts: bool) -> Vector:
    """Evaluations per variable, for every pair of run and target."""
    times = sample.runtimes(statistics.coco_targets(sample.tolerance or 1.0))
    if restarts:
        rng, count = np.random.default_rng(0), len(times) * -(-_RESTARTS_PER_TARGET // len(times))
        times = np.array([statistics.simulated_restarts(each, sample.spent, count, rng) for each in times.T])
    return times.ravel() / _variables(sample.cell.case)


def _measure_series(
    results: Results, measure: str, cases: Sequence[Case], place: Callable[[str, Case], float], mode: str
) -> list[Layer]:
    """Each algorithm's own series and its published one, each if it has any point."""
    floor = _SMALLEST_ERROR if measure in (*ERRORS, NORMALISED) else -np.inf
    traces = []
    for label, look in _looks(results).items():
        ours = {case: one.centre for case in cases if (one := results.figure(case, label, measure))}
        theirs = {case: one.centre for case in cases if (one := results.published(case, label, measure))}
        if ours := {case: max(centre, floor) for case, centre in ours.items() if np.isfinite(centre)}:
            trace = _series(look, [place(label, case) for case in ours], [*ours.values()], mode, ours)
            if results.experiment.statistic == "median":
                values = [results.samples[case, label].values(measure) for case in ours]
                low, centre, high = np.maximum([statistics.quartiles(each) for each in values], floor).T
                above = np.where(np.isfinite(high), high - centre, 0.0)
                bars = {"array": above.tolist(), "arrayminus": (centre - low).tolist(), "width": 0}
                trace["error_y"] = bars | {"color": look.colour, "thickness": 2}
            traces.append(trace)
        if theirs:
            trace = _series(look, [place(label, case) for case in theirs], [*theirs.values()], mode, theirs)
            trace["marker"] = symbol(f"{look.symbol}-open", 13, look.colour) | {"line_width": 1.6}
            trace["line"] |= {"width": 1, "dash": "dot"}
            traces.append(trace | {"name": f"{look.name}, published", "showlegend": not ours})
    return traces


def _series(look: _Look, x: Any, y: Any, mode: str, cases: Iterable[Case] = ()) -> Layer:
    return line(x, y, {"color": look.colour, "dash": look.dash, "width": 2.4}, mode=mode, name=look.name) | {
        "legendgroup": look.name,
        "marker": symbol(look.symbol, 9, look.colour),
        "text": [style.plain(str(case)) for case in cases],
        "hovertemplate": "%{text}: %{y:,.6~g}",
        "hoverlabel": {"namelength": -1},
    }


def _curve(look: _Look, x: Vector, y: Vector) -> Layer:
    """A step line whose end carries the algorithm's symbol."""
    trace, sizes = _series(look, x, y, "lines"), 11 * (np.arange(len(x)) % 40 == (len(x) - 1) % 40)
    return trace | step_line(x, y, look.name, trace["line"], sizes, **trace["marker"])


def _place(results: Results, cases: Sequence[Case], label: str, case: Case) -> float:
    """Sets the algorithms side by side above each case's tick."""
    labels = results.all_labels
    return cases.index(case) + 0.7 * ((labels.index(label) + 0.5) / len(labels) - 0.5)


def _cases_axis(cases: Sequence[Case]) -> Layer:
    one_size = len({case.size for case in cases}) == 1
    return style.axis(
        f"{cases[0].size_text} variables" if one_size else "",
        tickvals=list(range(len(cases))),
        ticktext=[style.plain(case.title if one_size else str(case)) for case in cases],
        range=[-0.5, len(cases) - 0.5],
        showgrid=False,
        minor={"tickvals": [tick + 0.5 for tick in range(len(cases) - 1)], "showgrid": True}
        | {"gridcolor": style.GRID},
    )


def _measure_axis(measure: str) -> Layer:
    if measure in ("F", "f"):
        return style.axis(measure)
    if measure in ERRORS:
        return style.axis("distance from the optimum", type="log")
    if measure == NORMALISED:
        return style.axis("0 for the best run, up to 2", type="log")
    unit = "seconds" if measure == "seconds" else "evaluations"
    return style.axis(unit, type="log") | _PLAIN_DIGITS


def _chart(
    traces: list[Layer],
    title: str,
    xaxis: Layer,
    yaxis: Layer,
    annotations: Sequence[Layer] = (),
) -> go.Figure:
    if not traces:
        xaxis = yaxis = {"visible": False}
        annotations = [style.note(_WAITING)]
    elif yaxis.get("type") == "log":
        yaxis = yaxis | _log_ticks(traces)
    layout = {"xaxis": xaxis, "yaxis": yaxis, "annotations": list(annotations), "showlegend": True}
    return style.figure(traces, title=title, height=_HEIGHT, **layout)


def _log_ticks(traces: list[Layer]) -> Layer:
    """Ticks at 1, 2 and 5 over a few decades, where Plotly would crowd in all nine digits.

    The axis spans at least a factor of two, or a difference of 1% would fill the chart.
    """
    values = np.concatenate([np.asarray(trace["y"], dtype=float) for trace in traces])
    powers = np.log10(values[values > 0])
    if len(powers) and 0 < np.ptp(powers) < np.log10(2):
        middle = 10 ** ((powers.min() + powers.max()) / 2)
        return {"autorangeoptions": {"include": [middle / 2**0.5, middle * 2**0.5]}}
    if not len(powers) or 0 < np.ptp(powers) < 0.5 or np.ptp(powers) > 3:
        return {}
    decades = 10.0 ** np.arange(np.floor(powers.min()) - 1, powers.max() + 2)
    return {"tickvals": np.outer(decades, (1, 2, 5)).ravel().tolist()}


def _variables(case: Case) -> int:
    return sum(case.size)

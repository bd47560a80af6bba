"""The curves of a run."""

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.events import Best
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.plots.convergence import any_violation, objective_figure
from bilevel_core.values import Pair
from tests.support.paths import DATA


def figure_of(*runs):
    traces = [Trace(RunInfo.of(bl.load_problem(DATA / "cases" / "outlier.toml"), "auto", 1)) for _ in runs]
    for trace, values in zip(traces, runs, strict=True):
        for spent, F in enumerate(values, 1):
            trace.add(Best(Pair(np.zeros(2), np.zeros(1), F, 0.0, 0.0)), spent, spent, 0.0)
    return objective_figure(traces)


@pytest.mark.parametrize("sign", [1, -1])
def test_huge_first_values_do_not_flatten_the_last(sign):
    figure = figure_of(sign * np.array([np.inf, 8e7, 300, 15.6]), sign * np.array([2e6, 40, 5]))
    low, high = figure.layout.yaxis.range
    assert low < sign * 5 < high and low < sign * 15.6 < high and high - low < 10 * (15.6 - 5)
    assert "off the chart" in figure.layout.annotations[0].text


@pytest.mark.parametrize("values", [[90, 20, 5], [3, 1e-9], [np.nan, np.inf]])
def test_an_ordinary_curve_is_shown_whole(values):
    layout = figure_of(values).layout
    assert layout.yaxis.range is None and not layout.annotations


def trace_of(values, maximize=False, violation=0.0):
    level = bl.Level(lambda x, y: 0.0, [(0, 1)], maximize=maximize)
    trace = Trace(RunInfo.of(bl.Problem(level, level, optimum={"F": 0.0}), "bide", 1))
    for spent, F in enumerate(values, 1):
        trace.add(Best(Pair(np.zeros(1), np.zeros(1), F, 0.0, violation)), spent, spent, 0.0)
    return trace


@pytest.mark.parametrize("maximize", [False, True])
def test_an_F_beyond_the_optimum_goes_on_falling_into_a_shaded_side(maximize):
    figure = objective_figure([trace_of([5, 0.01, -1, -100], maximize)])
    heights = figure.data[0].y
    assert (np.diff(heights) < 0).all() and heights[1] > 0 > heights[2]
    assert figure.layout.shapes[0].y1 == 0 and figure.layout.shapes[0].y0 < heights[-1]
    ticks = dict(zip(figure.layout.yaxis.ticktext, figure.layout.yaxis.tickvals, strict=True))
    assert ticks["−10<sup>2</sup>"] == pytest.approx(heights[-1])


def test_rounding_beyond_the_optimum_keeps_the_log_axis():
    assert objective_figure([trace_of([5, 0.01, -1e-9])]).layout.yaxis.type == "log"


def test_a_violation_is_charted_only_if_there_was_one():
    assert any_violation([trace_of([1]), trace_of([1], violation=0.5)]) and not any_violation([trace_of([1])])

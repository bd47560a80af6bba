"""The curves of a run whose optimum is not known."""

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.events import Best
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.plots.convergence import objective_figure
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

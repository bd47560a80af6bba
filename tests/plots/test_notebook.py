"""A result as a table, as figures and as an HTML report."""

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.plots.report import report_html

MARKUP = "</script><i>tax</i>"


@pytest.fixture(scope="module")
def result():
    problem = bl.Problem(
        bl.Level(lambda x, y: x[0] * y[0], [(0, 10)], maximize=True, names=[MARKUP]),
        bl.Level(lambda x, y: (11 - y[0] - x[0]) * y[0], [(0, 10)], maximize=True, names=["f"]),
        name=MARKUP,
        optimum={"F": 15.125},
    )
    return bl.solve(problem, "drc-cma-es", seed=1, budget=bl.Budget(upper=300), check=False)


def test_the_history_is_in_the_problems_own_sense_and_ends_at_the_answer(result):
    history = result.history()
    tax, output = history[MARKUP], history["f_lower"]
    assert np.allclose(history["F"], tax * output)
    assert np.allclose(history["f"], (11 - output - tax) * output)
    assert np.allclose(history["F_error"], abs(tax * output - 15.125))
    assert history["iteration"].tolist() == list(range(len(history)))
    assert (history["F"].iloc[-1], tax.iloc[-1]) == (result.F, result.x[0])


def test_the_figures_show_the_run(result):
    figures = result.figures()
    assert list(figures) == ["F", "f", "evaluations", "violation", "allocation", "probabilities", "waste"]
    assert figures["F"].data[0].customdata[-1] == result.F


def test_users_text_stays_text_in_a_report(result):
    body = report_html(result, label=MARKUP, repeat=MARKUP).partition("<body>")[2]
    assert "<i>" not in body
    assert body.count("&lt;/script&gt;&lt;i&gt;tax&lt;/i&gt;") == 4  # label, problem, variable and code

"""The pickers, wording and curves that several pages share."""

import numpy as np
import pytest
from streamlit.testing.v1 import AppTest

import bilevel_core as bl
from bilevel_core.events import Best
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.plots.convergence import objective_figure
from bilevel_core.problems.catalog import CATALOG
from bilevel_core.runs.spec import ProblemSpec
from bilevel_core.values import Pair
from pages.widgets import truth
from pages.widgets.text import in_page_words


@pytest.mark.parametrize("name", [name for name, entry in CATALOG.items() if entry.scalable])
def test_a_refused_size_is_named_as_on_the_page(name):
    for n_upper, n_lower in [(1, 3), (8, 2), *[(2, 101)] * (name == "pmm2")]:
        with pytest.raises(bl.InputError) as refusal:
            bl.get_problem(name, n_upper=n_upper, n_lower=n_lower)
        shown = in_page_words(str(refusal.value))
        assert "n_" not in shown and f"{'leader' if n_upper == 1 else 'follower'} variables" in shown


def test_a_visitors_own_words_are_not_reworded():
    message = "Unknown name 'n_upper=3' in the leader's objective."
    assert in_page_words(message) == message


def variables_page():
    import streamlit as st

    from pages.widgets import memory
    from pages.widgets.variables import pick_variable_pair

    memory.enter("Test")
    st.text(pick_variable_pair(("a", "b", "c", "d")))


@pytest.mark.parametrize(
    ("across", "up", "pair"), [("3", "4", (2, 3)), ("2", "2", (1, 2)), ("3", "3", (2, 1)), ("9", "9", (0, 1))]
)
def test_the_pickers_name_the_two_different_variables_that_are_drawn(across, up, pair):
    app = AppTest.from_function(variables_page, default_timeout=60)
    app.query_params.update(across=across, up=up)
    assert app.run().text[0].value == str(pair)
    assert tuple(box.value - 1 for box in app.selectbox) == pair


def test_a_follower_that_is_too_slow_is_tried_once(monkeypatch):
    attempts = []

    def too_slow(problem, x, report):
        attempts.append(x)
        report(0.0)

    monkeypatch.setattr(truth, "solve_follower", too_slow)
    for place in (0.0, 1.0):
        assert truth.true_replies(ProblemSpec("smd1"), np.full((1, 2), place), seconds=-1) is None
    assert len(attempts) == 1


@pytest.mark.parametrize(("distances", "look"), [((40, 3), ("~g", None)), ((40, 1e-3), (None, "none"))])
def test_a_log_axis_spells_out_its_minor_ticks_only_where_it_has_few_others(distances, look):
    trace = Trace(RunInfo.of(bl.get_problem("smd1"), "auto", 1))
    for spent, F in enumerate(distances, 1):
        trace.add(Best(Pair(np.zeros(2), np.zeros(3), F, 0.0, 0.0)), spent, spent, 0.0)
    axis = objective_figure([trace]).layout.yaxis
    assert (axis.tickformat, axis.minorloglabels) == look

from functools import cache

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.events.mappings import MappingChoice, MappingModels
from bilevel_core.landscape import solve_follower
from bilevel_core.plots.mappings.history import errors_figure, members_figure
from bilevel_core.plots.mappings.models import MappingSlice, phi_figure, psi_figure, telling_variables
from bilevel_core.solving.driver import Run


@cache
def maximising_follower():
    """Ψ is y2 = x2², and φ = 3 + x1 is maximised."""
    problem = bl.Problem(
        bl.Level(lambda x, y: ((x - 0.5) ** 2).sum(axis=1) + y[:, 1], [(0, 1)] * 2),
        bl.Level(
            lambda x, y: 3 + x[:, 0] - y[:, 0] ** 2 - (y[:, 1] - x[:, 1] ** 2) ** 2,
            [(-1, 2)] * 2,
            maximize=True,
        ),
        vectorized=True,
    )
    run = Run(problem, "bleaq2", seed=1, options={"patience": 12}, check=False)
    run.execute()
    return problem, run.trace


def by_name(figure):
    return {line.name: (np.array(line.x, float), np.array(line.y, float)) for line in figure.data}


def test_the_default_variables_are_those_that_the_mappings_depend_on():
    assert telling_variables(maximising_follower()[1]) == (1, 1, 0)


@pytest.mark.parametrize("name", ["true", "fitted", "its data", "solved", "predicted", "best"])
def test_curves_and_members_lie_on_the_mappings_in_the_problems_own_sense(name):
    problem, trace = maximising_follower()
    models = trace.latest(MappingModels).event
    psi_cut, phi_cut = (MappingSlice(models, trace.info, along, whole_box=True) for along in (1, 0))
    for figure, mapping in (
        (psi_figure(psi_cut, 1, solve_follower(problem, psi_cut.points(7))), np.square),
        (phi_figure(phi_cut, solve_follower(problem, phi_cut.points(7))), lambda x: 3 + x),
    ):
        x, y = by_name(figure)[name]
        assert np.isfinite(y).any()
        assert y == pytest.approx(mapping(x), abs=1e-3, nan_ok=True)


def test_every_choice_is_drawn_once_as_chosen_and_every_member_is_counted():
    _, trace = maximising_follower()
    lines = by_name(errors_figure(trace))
    assert len(lines["Ψ chosen"][0]) + len(lines["φ chosen"][0]) == len(trace.records(MappingChoice))
    assert set(sum(y for _, y in by_name(members_figure(trace)).values())) == {20}


@pytest.mark.browser
def test_the_page_shows_a_run_and_then_the_contest(dashboard):
    dashboard.open("Mappings", problem="tp1", speed="full", upper_budget=150)
    dashboard.see("Check passed")
    names = dashboard.chart("psi").evaluate("chart => chart.data.map(line => line.name)")
    assert {"true", "fitted", "solved", "predicted"} <= set(names)
    dashboard.page.get_by_text("Ψ against φ").click()
    dashboard.see("With Ψ:")
    dashboard.see("With φ:")
    names = dashboard.chart("contest-psi").evaluate("chart => chart.data.map(line => line.name)")
    assert "ties" in names

"""The charts of the Bayesian page, and the controls that choose what they show."""

import numpy as np
import streamlit as st

from bilevel_core.landscape import Replies
from bilevel_core.plots.bayesian.curves import ACQUISITIONS, curve_figure
from bilevel_core.plots.bayesian.step import BayesianStep, bayesian_step, step_numbers
from bilevel_core.plots.bayesian.surfaces import SURFACE_READINGS, surface_figure, truth_figure
from bilevel_core.runs.live import WatchedRun
from pages.views.bayesian.story import story_of
from pages.widgets import answer, fields, pickers
from pages.widgets.chart import chart
from pages.widgets.convergence import show_objective
from pages.widgets.replay import replay_slider
from pages.widgets.running import show_status
from pages.widgets.truth import true_replies
from pages.widgets.variables import pick_variable_pair

_TRUTH_POINTS = {1: 301, 2: 31}
_TRUTH_SECONDS = 15


def show_belief(run: WatchedRun) -> None:
    numbers = step_numbers(run.trace) if run.spec.algorithm == "bobp" else []
    with st.container(gap="xsmall"):
        show_status([run])
        step = _show_step(run, numbers) if numbers else None
        if step is None and run.ended:
            st.info("This run has no model to show. Press Run.", icon=":material/info:")
        answer.show_verdict(run)
    if step:
        _show_progress(step, run)
        answer.show_answer(run)


def _show_step(run: WatchedRun, numbers: list[int]) -> BayesianStep:
    names = run.trace.info.upper_names
    with pickers.control_row():
        number = numbers[replay_slider("Sample", numbers)]
        what_if = _pick_rule()
        variables = pick_variable_pair(names)
        solid = len(names) > 1 and fields.switch("3-D", "solid")
    step = bayesian_step(run.trace, number, variables, what_if)
    st.markdown(story_of(step, number, run.trace))
    if len(names) == 1:
        _show_curves(step, run)
    else:
        _show_surfaces(step, solid)
    return step


def _pick_rule() -> tuple[str, float] | None:
    rule = fields.choice(
        "What if it had used",
        "what_if",
        {"off": "As run"} | ACQUISITIONS,
        "off",
        buttons=True,
        help="Asks this step's model where another acquisition would have sampled: lower confidence bound, "
        "expected improvement or probability of improvement. The run is not changed.",
    )
    k = fields.real(
        "LCB's k",
        "what_if_k",
        5.0,
        0,
        10,
        step=0.5,
        width=125,
        disabled=rule != "lcb",
        help="The weight of doubt: 0 trusts the mean, and a large k explores.",
    )
    return None if rule == "off" else (rule, k)


def _show_curves(step: BayesianStep, run: WatchedRun) -> None:
    truth = _truth(run)
    how = (
        "The acquisition weighs the mean against doubt. The next sample goes where it is best, outside the "
        "hatching (thought infeasible). "
    )
    how += "BOBP never sees the true F." if truth else "The true F is left out."
    chart(curve_figure(step, truth, height=375), "posterior", how, view=step.acquisition)


def _show_surfaces(step: BayesianStep, solid: bool) -> None:
    with st.container(gap="xxsmall"):
        for column, (quantity, how) in zip(st.columns(3), SURFACE_READINGS.items(), strict=True):
            with column:
                figure = surface_figure(step, quantity, solid=solid, height=320)
                chart(figure, quantity, how, view=(step.variables, solid))
        key = [
            "● sample",
            "◎ best",
            "✖ breaks a leader's constraint",
            "■ no reply",
            "✚ next" if solid else "★ next",
        ]
        key += ["◆ what if"] * (step.alternative is not None)
        key += [f"{'grey' if solid else 'pale, with small crosses'}: thought infeasible"]
        st.caption(" · ".join(key))
        if len(step.info.upper_names) > 2:
            fading = "" if solid else ", and fade with their distance from it"
            st.caption(
                f"This is a slice through the best sample. Other points are projected onto it{fading}."
            )


def _show_progress(step: BayesianStep, run: WatchedRun) -> None:
    planar = len(step.info.upper_names) == 2
    columns = st.columns([3, 2] if planar else 1)
    with columns[0]:
        show_objective([run.trace])
    if planar and (truth := _truth(run)):
        with columns[1]:
            how = "What the mean should come to look like. Pale ground is truly infeasible."
            chart(truth_figure(step, truth, height=270), "truth", how)


def _truth(run: WatchedRun) -> Replies | None:
    bounds = run.trace.info.upper_bounds
    ticks = [np.linspace(low, high, _TRUTH_POINTS[len(bounds)]) for low, high in bounds]
    with st.spinner("Solving the follower everywhere, for the true F…"):
        return true_replies(run.spec.problem, np.stack(np.meshgrid(*ticks), axis=-1), _TRUTH_SECONDS)

"""The charts of the Bayesian page, and the controls that choose what they show."""

import numpy as np
import streamlit as st

from bilevel_core.landscape import Replies
from bilevel_core.plots.bayesian.curves import ACQUISITIONS
from bilevel_core.plots.bayesian.replay import bayesian_replay
from bilevel_core.plots.bayesian.step import bayesian_step, step_numbers
from bilevel_core.plots.bayesian.surfaces import truth_figure
from bilevel_core.runs.live import WatchedRun
from pages.widgets import answer, fields, pickers
from pages.widgets.chart import chart
from pages.widgets.convergence import show_objective
from pages.widgets.replay import show_replay
from pages.widgets.running import show_status
from pages.widgets.truth import true_replies
from pages.widgets.variables import pick_variable_pair

_TRUTH_POINTS = {1: 301, 2: 31}
_TRUTH_SECONDS = 15


def show_belief(run: WatchedRun) -> None:
    sampled = run.spec.algorithm == "bobp" and step_numbers(run.trace)
    with st.container(gap="xsmall"):
        show_status([run])
        if sampled:
            _show_steps(run)
        elif run.ended:
            st.info("This run has no model to show. Press Run.", icon=":material/info:")
        answer.show_verdict(run)
    if sampled:
        _show_progress(run)
        answer.show_answer(run)


def _show_steps(run: WatchedRun) -> None:
    names, place = run.trace.info.upper_names, st.container()
    with pickers.control_row():
        what_if = _pick_rule()
        variables = pick_variable_pair(names)
        solid = len(names) > 1 and fields.switch("3-D", "solid")
        truth = _truth(run) if len(names) == 1 else None
        if len(names) == 1 and truth is None:
            st.caption("The true F is left out: this problem is too slow to solve here, or is not loaded.")
    with place:
        view = (what_if and what_if[0]) if len(names) == 1 else (variables, solid)
        replay = bayesian_replay(run.trace, variables, what_if, truth, solid)
        show_replay(replay, "samples", [run], view=view, content=what_if)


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
    if rule != "lcb":
        return None if rule == "off" else (rule, 0.0)
    how = "The weight of doubt: 0 trusts the mean, and a large k explores."
    return rule, fields.real("LCB's k", "what_if_k", 5.0, 0, 10, step=0.5, width=125, help=how)


def _show_progress(run: WatchedRun) -> None:
    planar = len(run.trace.info.upper_names) == 2
    columns = st.columns([3, 2] if planar else 1)
    with columns[0]:
        show_objective([run.trace])
    if planar and (truth := _truth(run)):
        with columns[1]:
            how = "What the mean should come to look like. Pale ground is truly infeasible."
            chart(truth_figure(bayesian_step(run.trace), truth, height=270), "truth", how)


def _truth(run: WatchedRun) -> Replies | None:
    bounds = run.trace.info.upper_bounds
    ticks = [np.linspace(low, high, _TRUTH_POINTS[len(bounds)]) for low, high in bounds]
    with st.spinner("Solving the follower everywhere, for the true F…"):
        return true_replies(run.spec.problem, np.stack(np.meshgrid(*ticks), axis=-1), _TRUTH_SECONDS)

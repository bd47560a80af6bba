"""BLEAQ's models of Ψ and φ, beside the true mappings."""

from functools import partial

import streamlit as st

from bilevel_core.events.mappings import MappingModels
from bilevel_core.plots.convergence import objective_figure
from bilevel_core.plots.mappings.history import errors_figure, members_figure, misses_figure
from bilevel_core.plots.mappings.models import telling_variables
from bilevel_core.plots.mappings.replay import models_replay
from bilevel_core.runs.live import WatchedRun
from pages.views.mappings.parts import truth_along, view_runs
from pages.widgets import answer, fields, pickers
from pages.widgets.chart import chart
from pages.widgets.replay import show_replay
from pages.widgets.running import keep_drawing, show_status
from pages.widgets.variables import pick_variable

_ALGORITHMS = ("bleaq2", "bleaq", "nested-sqp")


def show_mappings() -> None:
    """The pickers, one run and its charts."""
    with pickers.control_row():
        problem = pickers.pick_problem("smd14")
        seed = pickers.pick_seed()
        with pickers.settings_popover():
            spec = pickers.pick_settings(problem, pickers.pick_algorithm(_ALGORITHMS, "bleaq2"), seed)
        runs = view_runs([spec], _suits)
    if runs:
        keep_drawing(runs, lambda: _show_run(runs[0]))


def _suits(runs: list[WatchedRun]) -> bool:
    return len(runs) == 1 and (
        runs[0].spec.algorithm in _ALGORITHMS or bool(runs[0].trace.latest(MappingModels))
    )


def _show_run(run: WatchedRun) -> None:
    with st.container(gap="xsmall"):
        show_status([run])
        if modelled := run.trace.latest(MappingModels):
            _show_models(run)
        else:
            st.info(_why_no_model(run), icon=":material/info:")
        answer.show_verdict(run)
    if modelled:
        _show_history(run)
    answer.show_findings(run)
    answer.show_answer(run)


def _why_no_model(run: WatchedRun) -> str:
    if run.spec.algorithm == "nested-sqp" and run.spec.options.get("mapping", "none") == "none":
        return "This run fits no model. Under Settings, choose psi or phi as its mapping."
    if run.ended:
        return "The run ended before enough followers were solved to fit a model."
    return "The first followers are being solved."


def _show_models(run: WatchedRun) -> None:
    info, place = run.trace.info, st.container()
    with pickers.control_row():
        leader, follower, phi_leader = telling_variables(run.trace)
        follower = pick_variable("Ψ of", "psi_of", info.lower_names, follower)
        leader = pick_variable("Ψ along", "psi_along", info.upper_names, leader)
        phi_leader = pick_variable("φ along", "phi_along", info.upper_names, phi_leader)
        whole = fields.switch("Whole box", "whole_box", help="Otherwise the view follows the best point.")
    variables = leader, follower, phi_leader
    replay = models_replay(run.trace, variables, whole, partial(truth_along, run.spec.problem))
    with place:
        show_replay(replay, "models", [run], view=(variables, whole))


def _show_history(run: WatchedRun) -> None:
    left, right = st.columns(2)
    with left:
        how = (
            "The lower error wins. The other model steps in when the reply from φ proves poor, or "
            "a local search fails. Errors at 10⁻¹² are exact fits."
        )
        chart(errors_figure(run.trace), "errors", how)
    with right:
        how = "Both models are tested whenever a follower is truly solved. Lower is a better prediction."
        chart(misses_figure(run.trace), "misses", how)
    left, right = st.columns(2)
    with left:
        how = "Predicting stops when under half are reliable: solved, or predicted almost exactly."
        chart(members_figure(run.trace), "members", how)
    with right:
        how = "The best pair so far, whose follower is always truly solved. Sudden drops are local searches."
        chart(objective_figure([run.trace]), "F", how)

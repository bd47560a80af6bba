"""BLEAQ's models of Ψ and φ, beside the true mappings."""

import streamlit as st

from bilevel_core.events.mappings import MappingModels
from bilevel_core.plots.convergence import objective_figure
from bilevel_core.plots.mappings.history import errors_figure, members_figure, misses_figure
from bilevel_core.plots.mappings.models import MappingSlice, phi_figure, psi_figure, telling_variables
from bilevel_core.runs.live import WatchedRun
from pages.views.mappings.parts import truth_along, view_runs
from pages.widgets import answer, fields, pickers
from pages.widgets.chart import chart
from pages.widgets.replay_slider import replay_slider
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
        models = _show_models(run) if run.trace.latest(MappingModels) else None
        if models is None:
            st.info(_why_no_model(run), icon=":material/info:")
        answer.show_verdict(run)
    if models:
        _show_history(run, models.generation)
    answer.show_findings(run)
    answer.show_answer(run)


def _why_no_model(run: WatchedRun) -> str:
    if run.spec.algorithm == "nested-sqp" and run.spec.options.get("mapping", "none") == "none":
        return "This run fits no model. Under Settings, choose psi or phi as its mapping."
    if run.ended:
        return "The run ended before enough followers were solved to fit a model."
    return "The first followers are being solved."


def _show_models(run: WatchedRun) -> MappingModels:
    """Draw the chosen iteration's models, and return them."""
    records, info = run.trace.records(MappingModels), run.trace.info
    with pickers.control_row():
        models = records[replay_slider("Iteration", [record.index + 1 for record in records])].event
        leader, follower, phi_leader = telling_variables(run.trace)
        follower = pick_variable("Ψ of", "psi_of", info.lower_names, follower)
        leader = pick_variable("Ψ along", "psi_along", info.upper_names, leader)
        phi_leader = pick_variable("φ along", "phi_along", info.upper_names, phi_leader)
        whole = fields.switch("Whole box", "whole_box", help="Otherwise the view follows the best point.")
    psi_cut, phi_cut = (MappingSlice(models, info, along, whole) for along in (leader, phi_leader))
    truth = truth_along(run.spec.problem, psi_cut)
    left, right = st.columns(2)
    with left:
        how = "The dashed model needs to follow the true curve only near the squares it was fitted to."
        chart(psi_figure(psi_cut, follower, truth, 300), "psi", how, view=(leader, follower, whole))
    with right:
        side = "above" if info.lower_sign > 0 else "below"
        how = f"A predicted member {side} the true curve has a reply that the follower would not choose."
        figure = phi_figure(phi_cut, truth_along(run.spec.problem, phi_cut), 300)
        chart(figure, "phi", how, view=(phi_leader, whole))
    st.markdown(_summary(models, sliced=len(info.upper_names) > 1, with_truth=truth is not None))
    return models


def _summary(models: MappingModels, sliced: bool, with_truth: bool) -> str:
    text = (
        f"By generation {models.generation}, **{models.solves:,} replies were solved** "
        f"and **{models.predictions:,} predicted**. ★ is the best pair. "
    )
    if sliced:
        text += "The charts cut through it; other points are moved onto the cut along the model. "
    if with_truth:
        return text + "The true curves are computed for this page, outside the run's counts."
    return text + "The true curves are left out: this problem is too slow to solve here, or is not loaded."


def _show_history(run: WatchedRun, generation: int) -> None:
    left, right = st.columns(2)
    with left:
        how = (
            "The lower error wins. The other model steps in when the reply from φ proves poor, or "
            "a local search fails. Errors at 10⁻¹² are exact fits."
        )
        chart(errors_figure(run.trace, generation), "errors", how)
    with right:
        how = "Both models are tested whenever a follower is truly solved. Lower is a better prediction."
        chart(misses_figure(run.trace, generation), "misses", how)
    left, right = st.columns(2)
    with left:
        how = "Predicting stops when under half are reliable: solved, or predicted almost exactly."
        chart(members_figure(run.trace, generation), "members", how)
    with right:
        how = "The best pair so far, whose follower is always truly solved. Sudden drops are local searches."
        chart(objective_figure([run.trace]), "F", how)

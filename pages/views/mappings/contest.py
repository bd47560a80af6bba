"""The paper's experiment of section V: Ψ against φ where the follower has many optimal replies."""

from dataclasses import replace

import numpy as np
import streamlit as st

from bilevel_core.events.mappings import MappingKind, MappingModels
from bilevel_core.landscape import Replies
from bilevel_core.plots.mappings.history import contest_figure
from bilevel_core.plots.mappings.models import SYMBOL, MappingSlice, phi_figure, psi_figure
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.stopping import Budget
from pages.views.mappings.parts import truth_along, view_runs
from pages.widgets import answer, fields, pickers
from pages.widgets.chart import chart
from pages.widgets.problem_keys import problem_label
from pages.widgets.running import keep_drawing, show_status

_PROBLEMS = {f"m-tp{number}": ProblemSpec(f"m-tp{number}") for number in range(1, 9)}
_BUDGET = Budget(lower=10_000)


def show_contest() -> None:
    with pickers.control_row():
        labels = {name: problem_label(spec) for name, spec in _PROBLEMS.items()}
        name = fields.choice("Problem", "tied", labels, "m-tp6", width=190)
        seed = pickers.pick_seed()
        with pickers.settings_popover():
            pickers.pick_pace()
        specs = [
            RunSpec(
                _PROBLEMS[name], "nested-sqp", seed, {"mapping": kind.value, "as_published": True}, _BUDGET
            )
            for kind in MappingKind
        ]
        runs = view_runs(specs, _suits)
    if runs:
        keep_drawing(runs, lambda: _show_runs(dict(zip(MappingKind, runs, strict=True))))


def _suits(runs: list[WatchedRun]) -> bool:
    mappings = [run.spec.options.get("mapping") for run in runs if run.spec.problem.name in _PROBLEMS]
    return len(runs) == len(mappings) and mappings == list(MappingKind)


def _show_runs(runs: dict[MappingKind, WatchedRun]) -> None:
    with st.container(gap="xsmall"):
        show_status(list(runs.values()), [f"With {SYMBOL[kind]}" for kind in runs])
        st.markdown(
            "The follower pays (*u* − *v*)², so **any *u* = *v* is optimal**; the leader pays *u*² + *v*². "
            "One run models the follower's reply (Ψ), and the other its best value (φ)."
        )
    *models, progress = st.columns(3)
    for column, (kind, run) in zip(models, runs.items(), strict=True):
        with column:
            _show_model(kind, run)
    with progress:
        how = "Lower is better. With Ψ the local search follows noise, so it gains only by luck."
        chart(contest_figure({kind: run.trace for kind, run in runs.items()}), "contest", how)
    answer.show_verdicts(list(runs.values()), [_tie(kind, run) for kind, run in runs.items()])


def _tie(kind: MappingKind, run: WatchedRun) -> str:
    if run.result is None:
        return ""
    return f"**With {SYMBOL[kind]}:** *u* = {run.result.y[-2]:.3g} and *v* = {run.result.y[-1]:.3g}."


def _show_model(kind: MappingKind, run: WatchedRun) -> None:
    """The model that the first local search had, when the solved pairs were still spread out."""
    records = [record for record in run.trace.records(MappingModels) if record.event.generation == 0]
    if not records:
        st.info("No followers have been solved yet.", icon=":material/hourglass_top:")
        return
    cut = MappingSlice(records[-1].event, run.trace.info, 0, whole_box=True)
    truth = truth_along(run.spec.problem, cut)
    if kind is MappingKind.PSI:
        u = len(run.trace.info.lower_names) - 2
        figure = psi_figure(cut, u, truth and _with_all_ties(truth)).update_layout(yaxis_title_text="u")
        how = "The first population (★ best). Any *u* in the grey band is a true reply, so Ψ fits chance."
    else:
        figure = phi_figure(cut, truth)
        how = "Ties leave φ one curve. Under it, the leader picks the reply that it likes: *u* = 0."
    chart(figure, f"contest-{kind}", how)


def _with_all_ties(truth: Replies) -> Replies:
    """A numerical search finds only some of the ties. On m-TP they fill u's range by definition."""
    ones = np.where(truth.solvable[:, None], np.ones_like(truth.y), np.nan)
    return replace(truth, lowest_y=-ones, highest_y=ones)

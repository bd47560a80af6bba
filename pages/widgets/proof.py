"""A run's proof as it closes, the problem behind it, and the button that starts one."""

from contextlib import suppress

import streamlit as st

from bilevel_core.errors import InputError
from bilevel_core.events.proof import Bound
from bilevel_core.formulas.scalars import has_formulas
from bilevel_core.plots.proof.gap import PROOF_READING, proof_figure
from bilevel_core.plots.proof.single_level import single_level_parts
from bilevel_core.result import Optimality, Result
from bilevel_core.runs.live import LiveRun, WatchedRun
from bilevel_core.runs.spec import RunSpec
from bilevel_core.solving.proving import set_against
from pages.widgets import answer, memory
from pages.widgets.chart import chart
from pages.widgets.links import run_link
from pages.widgets.navigation import script_of
from pages.widgets.pickers import DEFAULT_PACE, PACES
from pages.widgets.running import keep_drawing, page_runs, show_status
from pages.widgets.server import manager, visitor
from pages.widgets.text import errors_shown, literal


def show_gap(run: WatchedRun, name: str = "proof", rival: float | None = None) -> bool:
    """False if the run has sought no proof."""
    if has_proof := run.trace.latest(Bound) is not None:
        chart(proof_figure(run.trace, rival), name, PROOF_READING)
    return has_proof


def show_single_level(run: WatchedRun) -> None:
    if not (run.ended and run.trace.latest(Bound)):
        return
    fold = st.expander(
        "The single-level problem", key=f"single-{run.id}", icon=":material/function:", on_change="rerun"
    )
    if fold.open:
        with fold, errors_shown():
            for title, meaning, latex in single_level_parts(run.spec.problem.build()):
                with st.container(gap="xxsmall"):
                    st.markdown(f"**{title}.** {meaning}")
                    st.latex(latex, width="content")


def show_prove_button(run: WatchedRun) -> None:
    """For an answer that is not proved, on a problem with formulas. The proof is a run of its own."""
    if run.result is None or not _can_be_proved(run, run.result):
        return
    owner, _, proof_id = (memory.recall("proof") or "").partition(".")
    proof = None
    with errors_shown():
        proof = manager().find(proof_id) if owner == run.id else None
    if proof is None:
        memory.remember("proof", None)
        about = "Runs exact on the formulas. It proves this answer or beats it, and says by how much."
        if st.button("Prove it", icon=":material/verified:", help=about):
            with errors_shown():
                pace = PACES.get(memory.recall("speed") or DEFAULT_PACE, 0.0)
                spec = RunSpec(run.spec.problem, "exact", run.spec.seed)
                (started,) = manager().start([spec], visitor(), memory.current_page(), pace=pace)
                memory.remember("proof", f"{run.id}.{started.id}")
                st.rerun()
        return
    result = run.result
    with st.container(border=True):
        keep_drawing([proof], lambda: _show_proof(result, proof))


def offer_proof() -> None:
    """The button, for the first of the page's runs."""
    for run in page_runs()[:1]:
        show_prove_button(run)


def _can_be_proved(run: WatchedRun, result: Result) -> bool:
    if result.optimality not in (Optimality.UNKNOWN, Optimality.BOUNDED) or run.spec.algorithm == "exact":
        return False
    with suppress(InputError):  # a Python problem that is not loaded here
        return has_formulas(run.spec.problem.build())
    return False


def _show_proof(result: Result, proof: WatchedRun) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        show_status([proof], ["Proof"], key="status-proof")
        if isinstance(proof, LiveRun) and proof.under_way and proof.owner == visitor():
            st.button("Stop the proof", icon=":material/stop:", on_click=proof.stop)
    if proof.result is None:
        answer.show_verdict(proof)
    else:
        tone, headline, text = set_against(result, proof.result)
        answer.show_alert(tone, [f"**{headline}**", literal(text)])
    show_gap(proof, "proof-of-answer", result.F if result.feasible else None)
    answer.show_findings(proof)
    has_pair = proof.result and proof.result.feasible
    if has_pair and st.button("Open the proof's answer", icon=":material/table:"):
        memory.leave()
        st.switch_page(script_of("Solve"), query_params=run_link(proof.spec) | {"run": proof.id})
    show_single_level(proof)

"""What can be done with the ticked runs: reopen, label, export, compare and delete."""

from collections.abc import Callable

import streamlit as st

from bilevel_core.algorithms.registry import GO_PREFIX
from bilevel_core.errors import InputError, counted
from bilevel_core.events import Event
from bilevel_core.events.allocation import Allocation
from bilevel_core.events.bayesian import BayesianSamples
from bilevel_core.events.clusters import ClusterGeneration
from bilevel_core.events.grouping import Probes
from bilevel_core.events.mappings import MappingModels
from bilevel_core.plots.convergence import objective_figure
from bilevel_core.plots.report import report_html
from bilevel_core.runs.repeat import python_lines
from bilevel_core.runs.store import MAX_LABEL_LENGTH, RunSummary
from bilevel_core.runs.store.database import StoreError
from bilevel_core.runs.store.exchange import export_csv, export_json, file_stem
from bilevel_core.runs.store.saved import SavedRun
from bilevel_core.solving.assessment import assess
from pages.views.runs.listing import tick_afresh
from pages.widgets import pickers
from pages.widgets.answer import show_assessment, stated_problem
from pages.widgets.chart import chart
from pages.widgets.navigation import PAGES, icon_of, script_of
from pages.widgets.server import manager, owner_filter
from pages.widgets.text import errors_shown, literal, public_message

_MOST_OVERLAID = 6
# The pages that replay a type of event, whichever page the run was started on.
_PAGE_OF_EVENT: dict[type[Event], str] = {
    Allocation: "Allocation",
    Probes: "Grouping",
    BayesianSamples: "Bayesian",
    MappingModels: "Mappings",
    ClusterGeneration: "Mappings",
}


def show_selection(chosen: list[RunSummary]) -> None:
    controls, runs = pickers.control_row(), []
    if len(chosen) <= _MOST_OVERLAID:
        with errors_shown():  # a run that cannot be opened can still be deleted
            runs = [run for summary in chosen if (run := _load(summary))]
    comparable = all(run.spec.problem.is_same(runs[0].spec.problem) for run in runs)
    with controls:
        if len(chosen) == len(runs) == 1:
            _page_links(runs)
            _label_field(chosen[0])
            _export_popover(runs[0])
        elif runs and comparable:
            _page_links(runs)
        _delete_popover([summary.id for summary in chosen])
    if runs and comparable:
        _show_curves(runs)
    elif len(chosen) > 1:
        st.caption(f"Tick up to {_MOST_OVERLAID} runs on one problem to lay their curves over each other.")
    if len(runs) == 1:
        show_assessment(assess(runs[0].result))


def _load(summary: RunSummary) -> SavedRun | None:
    """Through the manager, which keeps recent runs in memory."""
    run = manager().find(summary.id)
    if run is None or run.result is None:
        return None
    return SavedRun(run.id, run.spec, run.result, label=summary.label, created=summary.created, page=run.page)


def _show_curves(runs: list[SavedRun]) -> None:
    traces, shown = [run.trace for run in runs], [run.id for run in runs]
    leader, follower = st.columns(2)
    with leader:
        how = "The best pair so far. Open the run for its answer, its other charts and its replay."
        chart(objective_figure(traces, "F"), "F", how, view=shown)
    with follower:
        chart(objective_figure(traces, "f"), "f", "The follower's objective at the same pair.", view=shown)


def _pages_for(runs: list[SavedRun]) -> list[str]:
    """One run opens on its own page first. Several open only where a page sets them side by side."""
    algorithms = [run.spec.algorithm for run in runs]
    if len(runs) == 1:
        replaying = [page for kind, page in _PAGE_OF_EVENT.items() if runs[0].trace.records(kind)]
        return [page for page in dict.fromkeys([runs[0].page, "Solve", *replaying]) if page in PAGES]
    if len(set(algorithms)) < len(runs):
        return []
    side_by_side = {
        "Edge pricing": all(run.page == "Edge pricing" for run in runs),
        "Grouping": len(runs) == 2 and any(GO_PREFIX + name in algorithms for name in algorithms),
        "Allocation": len(runs) <= 3 and all(run.trace.records(Allocation) for run in runs),
    }
    return [page for page, suits in side_by_side.items() if suits]


def _page_links(runs: list[SavedRun]) -> None:
    link = {"run": ",".join(run.id for run in runs)}
    for number, page in enumerate(_pages_for(runs)):
        title, key = f"in {page}" if number else f"Open in {page}", f"open-{page}-{link['run']}"
        if st.button(title, key, type="secondary" if number else "primary", icon=icon_of(page)):
            st.switch_page(script_of(page), query_params=link)


def _label_field(summary: RunSummary) -> None:
    key = f"label-{summary.id}"
    st.text_input(
        "Label",
        summary.label,
        MAX_LABEL_LENGTH,
        key,
        placeholder="Label this run",
        label_visibility="collapsed",
        icon=":material/label:",
        on_change=lambda: _attempt(
            lambda: manager().store.set_label(summary.id, st.session_state[key], owner_filter())
        ),
    )


def _export_popover(run: SavedRun) -> None:
    # Each file is made only when its button is pressed.
    files: dict[str, tuple[str, Callable[[], str | bytes]]] = {
        "json": ("The whole run (JSON)", lambda: export_json(run)),
        "csv": ("Its curves (CSV)", lambda: export_csv(run)),
        "html": (
            "Its charts (HTML)",
            lambda: report_html(run.result, run.label, python_lines(run.spec), stated_problem(run.spec)),
        ),
    }
    with st.popover("Export", icon=":material/download:"):
        for suffix, (title, make) in files.items():
            name = f"{file_stem(run)}.{suffix}"
            st.download_button(
                title, make, name, key=f"{suffix}-{run.id}", on_click="ignore", width="stretch"
            )


def _delete_popover(run_ids: list[str]) -> None:
    def delete() -> None:
        deleted = manager().store.delete(run_ids, owner_filter())
        manager().forget(run_ids, owner_filter())
        tick_afresh()
        st.toast(f"Deleted {counted(deleted, 'run')}.", icon=":material/delete:")

    # The key ties the button to the runs it was drawn for, even if the list changes before it is pressed.
    key = f"delete-{hash(tuple(run_ids))}"
    title = "Delete" if len(run_ids) == 1 else f"Delete {len(run_ids)} runs"
    with st.popover(title, icon=":material/delete:", key=f"{key}-popover"):
        st.write("This cannot be undone, and links to a deleted run stop working.")
        st.button("Delete for good", key, type="primary", on_click=lambda: _attempt(delete))


def _attempt(change: Callable[[], object]) -> None:
    """A callback runs before the page is drawn, so it reports a failure as a toast."""
    try:
        change()
    except (InputError, StoreError) as error:
        st.toast(literal(public_message(error)), icon=":material/error:", duration="infinite")

"""The filters and the table of runs. Only one page of the table is ever read from the store."""

import math
from datetime import UTC, datetime
from typing import Any

import streamlit as st

from bilevel_core.algorithms.registry import algorithm_label
from bilevel_core.errors import counted
from bilevel_core.runs.store import RunFilter, RunSummary
from pages.widgets import fields, memory
from pages.widgets.answer import CHECKS
from pages.widgets.demos import DEMOS, show_demo
from pages.widgets.server import manager, owner_filter

PAGE_SIZE = 50
_ROW_HEIGHT, _ROWS_IN_VIEW = 30, 7
_CHOSEN, _TICKED, _VIEW = "chosen runs", "ticked runs", "runs view"
"""The ids that the visitor last chose; those ticked, perhaps by default; and the filters and page."""


def pick_filter() -> RunFilter:
    """Draw the filters, if there is any run to filter."""
    store, owner = manager().store, owner_filter()
    if not (problems := store.names("problem", owner)):
        return RunFilter()
    problem = _filter("Problem", "of", {name: name for name in problems})
    algorithm = _filter(
        "Algorithm", "by", {name: algorithm_label(name) for name in store.names("algorithm", owner)}
    )
    verdict = _filter("Check", "check", CHECKS)
    label = st.text_input("Label contains", memory.recall("label") or "", key=memory.widget_key("label"))
    memory.remember("label", label or None)
    return RunFilter(problem, algorithm, verdict, label.strip())


def choose_runs(matching: RunFilter) -> list[RunSummary]:
    """Draw the table, and return its ticked runs. At first that is the newest."""
    store, owner = manager().store, owner_filter()
    count = store.count(owner, matching)
    if not count:
        tick_afresh()
        _show_nothing(filtered=matching != RunFilter())
        return []
    with st.container(gap="xxsmall"):
        table = st.container(key="runs-table")
        with st.container(horizontal=True, vertical_alignment="center"):
            caption, pages = st.empty(), math.ceil(count / PAGE_SIZE)
            page = (
                st.pagination(pages, width=min(pages + 4, 11) * 38, key=f"runs-page:{matching}")
                if pages > 1
                else 1
            )
    first = (min(page, pages) - 1) * PAGE_SIZE
    summaries = store.summaries(owner, matching, limit=PAGE_SIZE, offset=first)
    shown = (
        f"Runs {first + 1:,}–{first + len(summaries):,} of {count:,}" if pages > 1 else counted(count, "run")
    )
    caption.caption(f"{shown}, newest first. Click a row, or tick several to compare or delete them.")
    if memory.arriving() or st.session_state.get(_VIEW) != (matching, page):
        st.session_state[_VIEW] = matching, page
        tick_afresh()
    with table:
        return _show_table(summaries) if summaries else []


def show_only(run_id: str) -> None:
    """Clear the filters and choose this run. Call it in a callback."""
    memory.overwrite(dict.fromkeys(memory.recalled_names()))
    st.session_state.pop(f"runs-page:{RunFilter()}", None)
    st.session_state[_CHOSEN] = [run_id]
    tick_afresh()


def tick_afresh() -> None:
    """Let the next table tick the visitor's choice, or else its newest run."""
    st.session_state.pop(_TICKED, None)


def _filter(label: str, name: str, titles: dict[str, str]) -> str:
    return fields.choice(label, name, {"": "All"} | titles, "", drop_stale=True)


def _show_nothing(filtered: bool) -> None:
    if filtered:
        st.info("No run matches these filters.", icon=":material/filter_alt_off:")
        return
    st.info("No saved runs yet. Start one of these, or import an exported run.", icon=":material/history:")
    for column, demo in zip(st.columns(2), DEMOS, strict=False):
        with column:
            show_demo(demo)


def _show_table(summaries: list[RunSummary]) -> list[RunSummary]:
    # Streamlit remembers row numbers, which shift as runs come and go, so the choice is kept as ids.
    ids = [summary.id for summary in summaries]
    key = f"runs-table:{hash(tuple(ids))}"
    chosen = [run_id for run_id in ids if run_id in st.session_state.get(_CHOSEN, ())]
    ticked = st.session_state.setdefault(_TICKED, chosen or ids[:1])
    rows = [row for row, run_id in enumerate(ids) if run_id in ticked]

    def selected() -> None:
        state = st.session_state[key]["selection"]
        picked = [row for row, _ in state["cells"]] or state["rows"]
        st.session_state[_CHOSEN] = st.session_state[_TICKED] = [ids[row] for row in picked]

    st.session_state[key] = {"selection": {"rows": rows, "cells": []}}
    st.dataframe(
        [_row(summary) for summary in summaries],
        height=_ROW_HEIGHT * min(len(ids), _ROWS_IN_VIEW) + 36,
        row_height=_ROW_HEIGHT,
        column_config={
            "Saved": st.column_config.DatetimeColumn(
                format="D MMM YYYY, HH:mm", timezone=st.context.timezone
            ),
            "Label": st.column_config.TextColumn(width=150 if any(run.label for run in summaries) else 60),
            "F": st.column_config.NumberColumn(format="%.6g"),
            "Evaluations": st.column_config.NumberColumn(format="localized", help="At both levels together."),
            "Seconds": st.column_config.NumberColumn(format="%.1f"),
        },
        key=key,
        on_select=selected,
        selection_mode=["multi-row", "single-cell"],
        placeholder="",
        alt="Saved runs",
    )
    return [summaries[row] for row in rows]


def _row(summary: RunSummary) -> dict[str, Any]:
    return {
        "Saved": datetime.fromtimestamp(summary.created, UTC),
        "Label": summary.label,
        "Problem": f"{summary.problem} ({summary.n_upper}+{summary.n_lower})",
        "Algorithm": algorithm_label(summary.algorithm),
        "Seed": summary.seed,
        "F": summary.F,
        "Check": CHECKS.get(summary.verdict, summary.verdict),
        "Stop": summary.stop_reason.replace("-", " "),
        "Evaluations": summary.upper_evaluations + summary.lower_evaluations,
        "Seconds": summary.seconds,
    }

"""The charts and tables of an experiment's results."""

from dataclasses import replace
from functools import partial
from typing import Literal

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from bilevel_core.errors import counted
from bilevel_core.plots import compare
from bilevel_core.runs.experiments import exports, tables
from bilevel_core.runs.experiments.damage import checked_against
from bilevel_core.runs.experiments.measures import MEASURES
from bilevel_core.runs.experiments.notes import damage_note
from bilevel_core.runs.experiments.plan import Selection
from bilevel_core.runs.experiments.results import Results
from pages.widgets import fields, pickers
from pages.widgets.chart import chart
from pages.widgets.downloads import download
from pages.widgets.text import literal

_DOWNLOADS = {"CSV": ("csv", "csv"), "Markdown": ("markdown", "md"), "LaTeX": ("latex", "tex")}
_HOLLOW = " Hollow marks are published figures."
_CENTRES = {
    "median": "medians, with a bar over the middle half",
    "mean": "means",
    "best": "best runs",
    "worst": "worst runs",
}
_SENSES = {"F": "", "f": " No f is better than another: each belongs to its own x."}
_FAILURES_SHOWN = 50
_CASES_PER_CHART = 15
_LINES_WITHOUT_SCROLLING = 16


def show_results(results: Results) -> None:
    views = {
        "overview": ("Overview", _overview),
        "table": ("Full table", _full_table),
        "convergence": ("Convergence", _convergence),
        "targets": ("Time to target", _targets),
        "scaling": ("Scaling", _scaling),
    }
    titles = {name: title for name, (title, _) in views.items()}
    row = pickers.control_row()
    with row:
        _, show = views[fields.choice("View", "view", titles, "overview", buttons=True, wrap=True)]
    show(row, results)
    if failures := results.failures():
        with st.expander(f"{counted(len(failures), 'run')} ended in an error", icon=":material/error:"):
            st.text("\n".join(failures[:_FAILURES_SHOWN]))
    if description := results.experiment.description:
        st.caption(literal(description))


def _with_tests(row: DeltaGenerator, results: Results) -> Results:
    if len(results.labels) < 2:
        return results
    with row:
        baseline = fields.choice(
            "Test against", "baseline", results.labels, results.baseline, drop_stale=True, width=140
        )
        holm = fields.switch("Holm", "holm", help="Holm's correction, for making several tests on a problem.")
    return Results(results.experiment, results.stored, baseline, holm)


def _with_statistic(row: DeltaGenerator, results: Results) -> Results:
    """Offered where the paper prints several."""
    experiment = results.experiment
    offered = list(
        dict.fromkeys([experiment.statistic, *(entry.statistic for entry in experiment.published)])
    )
    if len(offered) < 2:
        return results
    with row:
        statistic = fields.choice("Statistic", "shown", offered, offered[0], drop_stale=True, width=110)
    return Results(replace(experiment, statistic=statistic), results.stored)


def _overview(row: DeltaGenerator, results: Results) -> None:
    results = _with_statistic(row, results)
    measures = tables.shown_measures(results)
    quoted = [
        name
        for name in ("evaluations", *measures)
        if any(results.published(case, label, name) for case, label in results.samples)
    ]
    with row:
        measure = fields.choice(
            "Measure",
            "measure",
            measures,
            (quoted or ["evaluations" if "F_error" in measures else "F"])[0],
            format_func=lambda name: MEASURES[name].title,
            drop_stale=True,
            width=165,
        )
    results = _with_tests(row, results)
    cases = results.cases
    if len(cases) > _CASES_PER_CHART:
        sizes = list(dict.fromkeys(case.size_text for case in cases))
        with row:
            size = fields.choice("Chart of", "charted", sizes, sizes[0], drop_stale=True, width=105)
        cases = [case for case in cases if case.size_text == size]
    centre = _CENTRES[results.experiment.statistic]
    chart(
        compare.measure_figure(results, measure, cases),
        "measure",
        (f"Filled marks are our {centre}." if results.done else "")
        + (_HOLLOW if results.sources else "")
        + _SENSES.get(measure, " Lower is better."),
        view=(measure, str(cases)),
    )
    rows_so_far = [row for sample in results.samples.values() for row in sample.rows]
    if rejected := sum(row.rejected for row in rows_so_far):
        st.warning(
            f"{rejected:,} of {len(rows_so_far):,} runs failed the check. They are in these figures, as in "
            "the papers, but are never successes; Full table counts them apart.",
            icon=":material/warning:",
        )
    _show_table(tables.measure_table(results, measure), measure)


def _full_table(row: DeltaGenerator, results: Results) -> None:
    results = _with_tests(row, _with_statistic(row, results))
    if results.done:
        _show_table(tables.summary_table(results), "summary")
    _show_table(tables.full_table(results), "comparison")
    if results.done:
        with st.container(horizontal=True):
            download("Every run, CSV", partial(exports.rows_csv, results), "runs.csv")
            download("Every run, JSON", partial(exports.rows_json, results), "runs.json")


def _convergence(row: DeltaGenerator, results: Results) -> None:
    with row:
        case = fields.choice("Problem", "case", results.cases, results.cases[0], drop_stale=True, width=200)
        log_x = fields.switch("Log scale", "log")
    chart(
        compare.median_convergence_figure(results, case, log_x),
        "convergence",
        "Each line is the median over the seeds, and its band holds the middle half of the runs. A run that "
        "has ended keeps its last answer, and a line starts once half of the runs are feasible.",
        view=(str(case), log_x),
    )


def _targets(row: DeltaGenerator, results: Results) -> None:
    if all(case.optimum_F is None for case in results.cases):
        st.info("A target is a distance from the optimum, and none of these problems states one.")
        return
    with row:
        restarts = fields.switch(
            "Simulated restarts",
            "restarts",
            True,
            help="As in COCO, a run that misses a target is followed by others until one hits it.",
        )
    left, right = st.columns(2)
    with left:
        chart(
            compare.ecdf_figure(results, restarts),
            "ecdf",
            "The share of targets reached, from an error of 100 down to the success tolerance. Up and to "
            "the left is better. A run whose check failed reaches none.",
            view=str(results.cases),
        )
    with right:
        chart(
            compare.ert_figure(results),
            "ert",
            "The evaluations to expect for one success, if every failure is followed by a new run. Lower is "
            "better, and ∞ means that no run succeeded.",
            view=str(results.cases),
        )


def _scaling(row: DeltaGenerator, results: Results) -> None:
    """Of every size in the experiment, selected or not."""
    whole = results.experiment.selecting(Selection(True, tuple(results.labels)))
    said, results = damage_note(results), Results(whole, checked_against(whole, results.stored))
    if (notes := damage_note(results)) and notes != said:
        st.warning(literal(notes[0]), icon=":material/warning:")
    names = [case.title for case in results.cases]
    problems = [name for name in dict.fromkeys(names) if names.count(name) > 1]
    if not problems:
        st.info("This experiment has each problem at one size. Add sizes to see how the cost grows.")
        return
    with row:
        problem = fields.choice("Problem", "scaled", problems, problems[0], drop_stale=True, width=200)
    readings = {
        "evaluations": "A steeper line scales worse." + (_HOLLOW if results.sources else ""),
        "seconds": "Wall-clock time of the search, without the check. A busy machine stretches it.",
    }
    for column, (measure, reading) in zip(st.columns(2), readings.items(), strict=True):
        with column:
            chart(compare.scaling_figure(results, problem, measure), measure, reading, view=problem)


def _show_table(table: tables.Table, name: str) -> None:
    if not any(isinstance(cell, tables.Entry) for line in table.rows for cell in line):
        st.caption("The table fills in as runs end.")
        return
    columns = {title: [str(line[i]) for line in table.rows] for i, title in enumerate(table.header)}
    pinned = [title for title in table.header[:3] if title in ("Problem", "Size", "Algorithm")]
    height: Literal["content"] | int = "content" if len(table.rows) <= _LINES_WITHOUT_SCROLLING else 560
    with st.container(gap="xsmall"):
        st.dataframe(
            columns,
            height=height,
            hide_index=True,
            column_config={title: st.column_config.TextColumn(pinned=True) for title in pinned},
        )
        st.caption(literal(" ".join(table.notes)))
        with st.container(horizontal=True):
            for label, (kind, suffix) in _DOWNLOADS.items():
                download(label, partial(exports.TABLE_FORMATS[kind], table), f"{name}.{suffix}")

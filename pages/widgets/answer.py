"""The end of a run: whether to trust it, the answer itself, and how to repeat it."""

from collections.abc import Sequence
from contextlib import suppress

import streamlit as st

from bilevel_core.errors import InputError, counted
from bilevel_core.events import Best, Finding
from bilevel_core.follower_check import Verdict
from bilevel_core.formats.spreadsheet import to_csv
from bilevel_core.plots.answer import notes_html, tables_html
from bilevel_core.problem import Problem
from bilevel_core.problems.files import document_text
from bilevel_core.result import Result
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.repeat import FORMULA_FILE, command_line, python_lines
from bilevel_core.runs.spec import RunSpec
from bilevel_core.runs.store import THIN, UNCHECKED
from bilevel_core.solving.answer import is_entry, number_text
from bilevel_core.solving.assessment import Assessment, Tone, assess, optimum_kind
from bilevel_core.solving.summary import STOP_REASONS, thinning_note
from pages.widgets.downloads import download
from pages.widgets.text import literal, show_error

_VALUES_IN_A_LINE = 8
_MOST_CELLS = 2000  # of a table: more would slow every redraw
_TALLEST = "max(24rem, 55vh)"  # leaves the verdict on the screen
CHECKS = {
    Verdict.PASSED.value: "reply passed",
    Verdict.FOLLOWER_NOT_OPTIMAL.value: "✗ reply not best",
    Verdict.INFEASIBLE.value: "✗ infeasible",
    THIN: "lightly checked",
    UNCHECKED: "not checked",
}
"""The follower's half alone, which earns no tick."""
_ICONS = {Tone.GOOD: "verified", Tone.NEUTRAL: "info", Tone.CAUTION: "warning", Tone.BAD: "report"}


def show_alert(tone: Tone, lines: Sequence[str]) -> None:
    alerts = {Tone.GOOD: st.success, Tone.NEUTRAL: st.info, Tone.CAUTION: st.warning, Tone.BAD: st.error}
    alerts[tone]("  \n".join(lines), icon=f":material/{_ICONS[tone]}:")


def show_assessment(assessment: Assessment, whose: str = "") -> None:
    headline = f"{literal(whose)} · {assessment.headline}" if whose else assessment.headline
    lines = [f"*{asked}* {literal(said)}" for asked, said in assessment.lines.items()]
    show_alert(assessment.tone, [f"**{headline}**", *lines])


def show_verdict(run: WatchedRun) -> None:
    """Whether the answer can be trusted, and anything that went wrong. Nothing while the run goes on."""
    if run.failure:
        show_error(run.failure)
    if run.result is None:
        return
    if run.result.error:
        show_error(str(run.result.error))
    show_assessment(assess(run.result))
    if run.save_warning:
        st.warning(f"This run was not saved. {literal(run.save_warning)}", icon=":material/save:")


def show_verdicts(runs: Sequence[WatchedRun], headings: Sequence[str]) -> None:
    """Side by side, each under its heading unless that is empty."""
    for column, run, heading in zip(st.columns(len(runs)), runs, headings, strict=True):
        with column:
            if heading:
                st.markdown(heading)
            show_verdict(run)


def show_findings(run: WatchedRun) -> None:
    """What the algorithm says it found out and did."""
    if findings := run.trace.records(Finding):
        st.markdown("\n".join(f"- {literal(record.event.text)}" for record in findings))


def show_values(run: WatchedRun) -> None:
    """The answer as its problem was stated. Nothing unless the run has ended with one."""
    result = run.result
    if result is None or not assess(result).is_answer:
        return
    singles = {name: value for name, value in result.values.items() if not is_entry(name)}
    in_line = len(singles) <= _VALUES_IN_A_LINE
    values = [*(singles.items() if in_line else ()), ("F", result.F), ("f", result.f)]
    with st.container(gap="xxsmall", key="answer"):
        st.markdown(f"**Answer:** {literal(', '.join(f'{n} = {number_text(v, 6)}' for n, v in values))}")
        _show_tables(run, result, singles=not in_line)


def show_answer(run: WatchedRun, *, with_values: bool = True) -> None:
    """Why the run ended, F and f beside the optimum, and the variables unless `show_values` has them."""
    result, info = run.result, run.trace.info
    if result is None:
        return
    st.markdown(f"The run ended after {result.seconds:.1f} s because {STOP_REASONS[result.stop_reason]}.")
    if result.follower_solves:
        st.markdown(f"It made {counted(result.follower_solves, 'call')} of your `follower_solver`.")
    if (stride := run.trace.stride(Best)) > 1:
        st.caption(thinning_note(stride))
    if not (is_answer := assess(result).is_answer):
        st.markdown("It ended at this point, which is **no answer**:")
    leader, follower = st.columns(2)
    with leader:
        _show_level("Leader", "F", result.F, info.upper_sign, info.optimum_F, optimum_kind(info))
    with follower:
        _show_level("Follower", "f", result.f, info.lower_sign, info.optimum_f, optimum_kind(info))
    if with_values or not is_answer or (result.check and result.check.verdict is not Verdict.PASSED):
        _show_tables(run, result, singles=True)


def stated_problem(spec: RunSpec) -> Problem | None:
    """A run's problem, if it is written in formulas that can still be read."""
    with suppress(InputError):
        return spec.problem.build() if spec.problem.kind == "formula" else None
    return None


def show_repeat(run: WatchedRun) -> None:
    st.code(python_lines(run.spec), language="python", wrap_lines=True)
    st.code(command_line(run.spec), language="bash", wrap_lines=True)
    if result := run.result:
        download(
            "Download the answer", lambda: to_csv(["variable", "value"], result.values.items()), "answer.csv"
        )
    if run.spec.problem.kind == "formula":
        download(f"Download {FORMULA_FILE}", lambda: document_text(run.spec.problem.parameters), FORMULA_FILE)


def _show_level(owner: str, symbol: str, value: float, sign: float, optimum: float | None, kind: str) -> None:
    sense = "maximised" if sign < 0 else "minimised"
    known = None if optimum is None else f"{kind}: {optimum:.8g}"
    st.metric(f"{owner}'s {symbol} ({sense})", f"{value:.8g}", known, delta_color="off", delta_arrow="off")


def _show_tables(run: WatchedRun, result: Result, *, singles: bool) -> None:
    problem = stated_problem(run.spec) if assess(result).is_answer else None
    tables = tables_html(result, singles=singles, most_cells=_MOST_CELLS)
    if html := tables + (notes_html(problem, result) if problem else ""):
        st.html(f'<div style="max-height: {_TALLEST}; overflow: auto" tabindex="0">{html}</div>')

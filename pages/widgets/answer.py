"""The end of a run: whether to trust it, the answer itself, and how to repeat it."""

from collections.abc import Sequence

import numpy as np
import streamlit as st

from bilevel_core.arrays import Vector
from bilevel_core.events import Best, Finding
from bilevel_core.follower_check import Verdict
from bilevel_core.problems.files import document_text
from bilevel_core.result import Result
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.repeat import FORMULA_FILE, command_line, python_lines
from bilevel_core.runs.store import UNCHECKED
from bilevel_core.solving.assessment import Assessment, Tone, assess, optimum_kind
from bilevel_core.solving.summary import STOP_REASONS, thinning_note
from pages.widgets.downloads import download
from pages.widgets.text import literal, show_error

_ROWS_SHOWN = 6
CHECKS = {
    Verdict.PASSED.value: "reply passed",
    Verdict.FOLLOWER_NOT_OPTIMAL.value: "✗ reply not best",
    Verdict.INFEASIBLE.value: "✗ infeasible",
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


def show_answer(run: WatchedRun) -> None:
    """F, f, x and y beside the optimum, and why the run ended."""
    result, info = run.result, run.trace.info
    if result is None:
        return
    st.markdown(f"The run ended after {result.seconds:.1f} s because {STOP_REASONS[result.stop_reason]}.")
    if (stride := run.trace.stride(Best)) > 1:
        st.caption(thinning_note(stride))
    if not assess(result).is_answer:
        st.markdown("It ended at this point, which is **no answer**:")
    leader, follower = st.columns(2)
    with leader:
        _show_level("Leader", "F", result.F, info.upper_sign, info.optimum_F, optimum_kind(info))
        _show_variables(info.upper_names, {"x": result.x})
    with follower:
        _show_level("Follower", "f", result.f, info.lower_sign, info.optimum_f, optimum_kind(info))
        _show_variables(info.lower_names, {"y": result.y} | _better_reply(result))


def show_repeat(run: WatchedRun) -> None:
    st.code(python_lines(run.spec), language="python", wrap_lines=True)
    st.code(command_line(run.spec), language="bash", wrap_lines=True)
    if run.spec.problem.kind == "formula":
        download(f"Download {FORMULA_FILE}", lambda: document_text(run.spec.problem.parameters), FORMULA_FILE)


def _show_level(owner: str, symbol: str, value: float, sign: float, optimum: float | None, kind: str) -> None:
    sense = "maximised" if sign < 0 else "minimised"
    known = None if optimum is None else f"{kind}: {optimum:.8g}"
    st.metric(f"{owner}'s {symbol} ({sense})", f"{value:.8g}", known, delta_color="off", delta_arrow="off")


def _better_reply(result: Result) -> dict[str, Vector]:
    check = result.check
    differs = check is not None and check.verdict is not Verdict.PASSED and not np.allclose(check.y, result.y)
    return {"the follower's better reply": check.y} if check and differs else {}


def _show_variables(names: tuple[str, ...], columns: dict[str, Vector]) -> None:
    table = {"variable": names} | {title: [f"{v:.8g}" for v in values] for title, values in columns.items()}
    st.dataframe(table, hide_index=True, height="auto" if len(names) <= _ROWS_SHOWN else 250)

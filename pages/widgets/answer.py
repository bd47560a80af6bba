"""The end of a run: whether to trust it, the answer itself, and how to repeat it."""

from collections.abc import Sequence

import numpy as np
import streamlit as st

from bilevel_core.arrays import Vector
from bilevel_core.events import Best, Finding
from bilevel_core.events.trace import RunInfo
from bilevel_core.follower_check import Check, Verdict
from bilevel_core.problems.files import document_text
from bilevel_core.result import Result
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.repeat import FORMULA_FILE, command_line, python_lines
from bilevel_core.runs.store import UNCHECKED
from bilevel_core.solving.summary import NO_FEASIBLE_PAIR, NOT_CHECKED, STOP_REASONS, VERDICTS, thinning_note
from pages.widgets.downloads import download
from pages.widgets.text import literal, show_error

_NEAR_OPTIMUM = 1e-3
_ROWS_SHOWN = 6
CHECKS = {
    Verdict.PASSED.value: "✓ passed",
    Verdict.FOLLOWER_NOT_OPTIMAL.value: "✗ not optimal",
    Verdict.INFEASIBLE.value: "✗ infeasible",
    UNCHECKED: "not checked",
}


def show_check(check: Check, remark: str = "") -> None:
    message = f"**{VERDICTS[check.verdict]}.** {literal(check.message)} {remark}"
    if check.verdict is Verdict.PASSED:
        st.success(message, icon=":material/verified:")
    else:
        st.error(message, icon=":material/report:")


def show_verdict(run: WatchedRun) -> None:
    """Whether the answer can be trusted, and anything that went wrong. Nothing while the run goes on."""
    if run.failure:
        show_error(run.failure)
    if run.result is None:
        return
    if run.result.error:
        show_error(str(run.result.error))
    if run.result.check:
        show_check(run.result.check, _remark(run.result.check, run.result.F, run.trace.info))
    else:
        st.warning(NOT_CHECKED, icon=":material/help:")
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
    leader, follower = st.columns(2)
    with leader:
        _show_level("Leader", "F", result.F, info.optimum_F, info.upper_sign)
        _show_variables(info.upper_names, {"x": result.x})
    with follower:
        _show_level("Follower", "f", result.f, info.optimum_f, info.lower_sign)
        _show_variables(info.lower_names, {"y": result.y} | _better_reply(result))


def show_repeat(run: WatchedRun) -> None:
    st.code(python_lines(run.spec), language="python", wrap_lines=True)
    st.code(command_line(run.spec), language="bash", wrap_lines=True)
    if run.spec.problem.kind == "formula":
        download(f"Download {FORMULA_FILE}", lambda: document_text(run.spec.problem.parameters), FORMULA_FILE)


def _remark(check: Check, F: float, info: RunInfo) -> str:
    """The check speaks of the follower alone, so this adds a word on how the leader did."""
    if check.verdict is Verdict.INFEASIBLE:
        return NO_FEASIBLE_PAIR
    if check.verdict is Verdict.FOLLOWER_NOT_OPTIMAL:
        best, sign = info.optimum_F, info.upper_sign
        flattered = best is not None and sign * F < sign * best <= sign * check.F
        return f"That is why F looks better than the best known value, {best:.6g}." if flattered else ""
    if info.optimum_F is None:
        return f"F = {F:.6g}; the check cannot tell whether another x is better."
    distance = abs(F - info.optimum_F)
    if distance <= _NEAR_OPTIMUM * max(1.0, abs(info.optimum_F)):
        return f"F is within {max(distance, 1e-12):.2g} of the best known value."
    return f"**But F is {distance:.3g} from the best known value.**"


def _show_level(owner: str, symbol: str, value: float, optimum: float | None, sign: float) -> None:
    sense = "maximised" if sign < 0 else "minimised"
    known = None if optimum is None else f"best known: {optimum:.8g}"
    st.metric(f"{owner}'s {symbol} ({sense})", f"{value:.8g}", known, delta_color="off", delta_arrow="off")


def _better_reply(result: Result) -> dict[str, Vector]:
    check = result.check
    differs = check is not None and check.verdict is not Verdict.PASSED and not np.allclose(check.y, result.y)
    return {"the follower's better reply": check.y} if check and differs else {}


def _show_variables(names: tuple[str, ...], columns: dict[str, Vector]) -> None:
    table = {"variable": names} | {title: [f"{v:.8g}" for v in values] for title, values in columns.items()}
    st.dataframe(table, hide_index=True, height="auto" if len(names) <= _ROWS_SHOWN else 250)

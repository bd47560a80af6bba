"""Black-box solvers side by side, each scored under the users' true response."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import streamlit as st

from bilevel_core.algorithms.registry import GO_PREFIX, algorithm_label, algorithm_names
from bilevel_core.edge_pricing import build_scenario, equilibrium
from bilevel_core.edge_pricing.exact import Equilibrium
from bilevel_core.edge_pricing.scenario import Scenario
from bilevel_core.edge_pricing.scoring import Scores, score
from bilevel_core.formats.spreadsheet import columns_to_csv, to_csv
from bilevel_core.plots.pricing.market import flattery_figure, true_profit_figure
from bilevel_core.runs.limits import current_limits
from bilevel_core.runs.live import WatchedRun
from bilevel_core.runs.spec import RunSpec
from bilevel_core.solving.assessment import assess
from pages.views.pricing.market import Chosen, market_parameters
from pages.widgets import fields, memory, pickers
from pages.widgets.answer import CHECKS, show_assessment
from pages.widgets.chart import chart
from pages.widgets.downloads import download
from pages.widgets.links import OPTION_PREFIX, problem_link
from pages.widgets.navigation import script_of
from pages.widgets.running import keep_drawing, page_runs, run_buttons, show_status, with_algorithm
from pages.widgets.text import show_error

_PAPERS_ALGORITHMS = ["bl-cma-es", "go-bl-cma-es"]
_DEFAULT_ALGORITHMS = ["auto", *_PAPERS_ALGORITHMS]
_MOST_ALGORITHMS = 6
_TASK_LIMIT = "lower_limit"


def follow_link_to_runs() -> None:
    """A link that asks to start runs, or to reopen some, opens this view with their algorithms."""
    if memory.from_link() and memory.recall("start") and memory.recall("algorithm") is None:
        memory.overwrite({"algorithm": ",".join(_PAPERS_ALGORITHMS)})  # what released links start
    reopens = memory.recall("run") and memory.recall("problem")
    if memory.recall("view") or not (reopens or memory.recall("start")):
        return
    memory.overwrite({"view": "Solvers"})
    if reopens and (runs := page_runs()):
        memory.overwrite({"algorithm": ",".join(run.spec.algorithm for run in runs)})


def show_solvers(chosen: Chosen) -> None:
    with pickers.control_row():
        algorithms = fields.several(
            "Algorithms",
            "algorithm",
            algorithm_names(),
            _DEFAULT_ALGORITHMS,
            format_func=algorithm_label,
            max_selections=_MOST_ALGORITHMS,
            width=480,
            wrap=True,
        )
        seed = pickers.pick_seed()
        with pickers.settings_popover():
            budget = pickers.pick_budget(upper=8000, lower=8_000_000)
            per_task = fields.integer(
                "Evaluations per follower solve", OPTION_PREFIX + _TASK_LIMIT, 1000, 20, 10**6, width=250
            )
            st.caption("The defaults are the budgets of the paper.")
            pickers.pick_pace()
    common = RunSpec(chosen.spec, "", seed, {_TASK_LIMIT: per_task}, budget)
    specs = [with_algorithm(common, name) for name in algorithms]
    most_users = current_limits().variables_per_level // 2  # each has a share and a purchase
    if len(chosen.scenario.users) > most_users:
        specs = []
        st.info(f"This server runs solvers on up to {most_users} users. The other views need no solver.")
    with st.container(horizontal=True, vertical_alignment="center"):
        runs = run_buttons(specs)
        link = problem_link(chosen.spec) | {"start": "1"}
        st.page_link(
            script_of("Grouping"),
            label="See how GO groups it",
            icon=":material/grid_view:",
            query_params=link,
        )
    runs = [run for run in runs if run.spec.problem == runs[0].spec.problem]
    parameters = market_parameters(runs[0].spec.problem) if runs else None
    if parameters is None:
        runs, parameters = [], chosen.parameters
    scenario, best = chosen.scenario, chosen.best
    if parameters != chosen.parameters:
        best = equilibrium(scenario := build_scenario(**parameters))
        st.caption("These runs are on the scenario that was chosen before. Press Run to solve the new one.")
    keep_drawing(runs, lambda: _show_runs(runs, scenario, best))


def _show_runs(runs: Sequence[WatchedRun], scenario: Scenario, best: Equilibrium) -> None:
    scores = {run.spec.algorithm: score(scenario, run.trace) for run in runs}
    if runs:
        show_status(runs)
    else:
        st.caption(
            "Press Run. The solvers see only a black box: neither the users' response nor the optimum."
        )
    for run in runs:
        if fault := run.failure or (run.result and run.result.error):
            show_error(f"{algorithm_label(run.spec.algorithm)}: {fault}")
    left, right = st.columns(2)
    with left:
        how_to_read = "What each solver's best prices really earn. Reaching the dotted line early is best."
        chart(true_profit_figure(scores, best), "true-profit", how_to_read)
    with right:
        how_to_read = "Above zero a solver flatters itself: its users buy more than real ones would."
        chart(flattery_figure(scores), "flattery", how_to_read)
    if scored := [run for run in runs if len(scores[run.spec.algorithm].true)]:
        rows = [_row(run, scores[run.spec.algorithm], scenario, best, runs) for run in scored]
        _show_table(rows)
        if all(run.ended for run in runs):
            answered = {run.spec.algorithm: scores[run.spec.algorithm] for run in scored}
            _offer_downloads(rows, answered, scenario, best)
    for run in runs:
        if run.result:
            show_assessment(assess(run.result), algorithm_label(run.spec.algorithm))


def _row(
    run: WatchedRun, scored: Scores, scenario: Scenario, best: Equilibrium, runs: Sequence[WatchedRun]
) -> dict[str, Any]:
    name, check = run.spec.algorithm, run.result and run.result.check
    inner = [sum(other.evaluations) for other in runs if GO_PREFIX + other.spec.algorithm == name]
    share = scored.true[-1] / best.bound if best.bound > 0 else np.nan
    capacity = {} if scenario.market.capacity_ghz is None else {"Fits": bool(scored.within_capacity[-1])}
    return {
        "Algorithm": algorithm_label(name),
        "True profit": scored.true[-1],
        "% of exact" if best.exact else "% of bound": 100 * share,
        **capacity,
        "Claimed": scored.claimed[-1],
        "Flattered by": scored.flattery[-1],
        "Evaluations": sum(run.evaluations),
        "% saved": 100 * (1 - sum(run.evaluations) / inner[0]) if any(inner) else np.nan,
        "Check": check.verdict.replace("-", " ") if check else "",
    }


def _show_table(rows: list[dict[str, Any]]) -> None:
    formats = dict.fromkeys(("True profit", "Claimed", "Flattered by"), "%.2f") | {"Evaluations": "localized"}
    formats |= {heading: "%.1f" for heading in rows[0] if heading.startswith("%")}
    config = {
        heading: st.column_config.NumberColumn(format=form, width=22 + 5 * len(heading))
        for heading, form in formats.items()
    }
    config["Check"] = st.column_config.TextColumn(width=110)
    shown = [dict(row) for row in rows]
    for row in shown:
        row["Flattered by"] = round(row["Flattered by"], 2) + 0.0  # not −0.00
        row["Check"] = CHECKS.get(row["Check"].replace(" ", "-"), "")
    st.dataframe(shown, hide_index=True, column_config=config, placeholder="–")
    st.caption(
        "% saved compares GO's evaluations with those of the same algorithm alone. "
        "A solver claims nothing while its own pair breaks a constraint."
    )


def _offer_downloads(
    rows: list[dict[str, Any]], scores: Mapping[str, Scores], scenario: Scenario, best: Equilibrium
) -> None:
    prices = {"name": scenario.users.names, "exact" if best.exact else "best known": best.outcome.prices}
    prices |= {name: each.prices[-1] for name, each in scores.items()}
    with st.container(horizontal=True):
        download("Download the scores", lambda: to_csv(rows[0], map(dict.values, rows)), "solvers.csv")
        download("Download their prices", lambda: columns_to_csv(prices), "solver-prices.csv")

import csv
import io
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bilevel_core.plots.compare import ecdf_figure, measure_figure, median_convergence_figure
from bilevel_core.runs.experiments import statistics
from bilevel_core.runs.experiments.exports import rows_csv, table_csv, to_latex, to_markdown
from bilevel_core.runs.experiments.results import Figure
from bilevel_core.runs.experiments.rows import Row, telling_points
from bilevel_core.runs.experiments.running import Standing
from bilevel_core.runs.experiments.tables import full_table, measure_table, summary_table
from pages.views.compare.conclusion import conclusion
from tests.support.experiments import experiment, results_of, row

INF = math.inf
THREE = ["bl-cma-es", "drc-cma-es", "tlea-cma-es"]


def lines(table):
    return [dict(zip(table.header, map(str, line), strict=True)) for line in table.rows]


def costing(*counts):
    return [row(evaluations=count) for count in counts]


@pytest.mark.parametrize("size", [1, 2, 5, 12, 21])
def test_quartiles_match_scipy(size):
    values = np.random.default_rng(size).lognormal(size=size)
    low, median, high = statistics.quartiles(values)
    assert median == pytest.approx(np.median(values))
    assert high - low == pytest.approx(stats.iqr(values))


def test_quartiles_bear_infinities():
    assert statistics.quartiles([1, 2, 3, INF, INF]).tolist() == [2, 3, INF]
    assert statistics.quartiles([1, INF]).tolist() == [INF, INF, INF]


def test_rank_sum_of_separated_samples_counts_arrangements():
    # Of the 70 ways to deal 8 ranks into two fours, 2 are this extreme.
    assert statistics.rank_sum_test([1, 2, 3, 4], [5, 6, 7, 8]) == (pytest.approx(2 / 70), True)
    assert statistics.rank_sum_test([5, 6, 7, INF], [1, 2, 3, 4]) == (pytest.approx(2 / 70), False)
    assert statistics.rank_sum_test([1e-6] * 5, [1e-6] * 5) == (1.0, False)


def test_rank_sum_corrects_for_ties():
    # Nine 0s share rank 5 and nine 1s rank 14. U = 9 against a mean of 40.5.
    variance = 81 / 12 * (19 - 2 * (9**3 - 9) / (18 * 17))
    p, lower = statistics.rank_sum_test([0] * 8 + [1], [1] * 8 + [0])
    assert p == pytest.approx(2 * stats.norm.sf((40.5 - 9 - 0.5) / math.sqrt(variance)))
    assert lower


def test_rank_sum_agrees_with_scipys_ranksums_on_large_samples():
    first, second = np.random.default_rng(0).normal([[0], [0.4]], size=(2, 31)).tolist()
    expected = stats.ranksums(first, second).pvalue
    assert statistics.rank_sum_test(first, second)[0] == pytest.approx(expected, rel=0.03)


def test_holm_steps_down_and_never_decreases():
    assert statistics.holm([0.04, 0.005, 0.03, 0.01]) == pytest.approx([0.06, 0.02, 0.06, 0.03])
    assert statistics.holm([0.9, 0.8]) == [1, 1]
    assert statistics.holm([]) == []


def test_a_target_counts_from_when_the_error_stays_within_it():
    evaluations, errors = np.array([10, 20, 30, 40, 50]), np.array([np.nan, 1e-9, 5, 0.1, 0.01])
    times = statistics.runtimes(evaluations, errors, np.array([9, 0.1, 0.01, 1e-3]))
    assert times.tolist() == [20, 40, 50, INF]


def test_targets_are_cocos_51_down_to_1e_8():
    assert statistics.coco_targets(1e-8) == pytest.approx(np.logspace(2, -8, 51), rel=1e-12, abs=0)
    assert statistics.coco_targets(50).tolist() == pytest.approx([100, 10**1.8, 50])
    assert statistics.coco_targets(500).tolist() == [500]


def test_simulated_restarts_average_to_the_expected_running_time():
    rng, spent = np.random.default_rng(0), np.array([150.0, 1000, 300])
    totals = statistics.simulated_restarts(np.array([100, INF, 300]), spent, 30_000, rng)
    assert totals.mean() == pytest.approx(700, rel=0.02)
    assert set(totals % 1000) == {100, 300}
    assert statistics.simulated_restarts(np.full(3, INF), spent, 2, rng).tolist() == [INF, INF]


def test_ecdf_matches_scipy_and_counts_misses():
    steps, shares = statistics.ecdf([30, 10, INF, 10])
    assert (steps.tolist(), shares.tolist()) == ([10, 30], [0.5, 0.75])
    assert shares.tolist() == stats.ecdf([30, 10, 1e9, 10]).cdf.evaluate(steps).tolist()


@pytest.mark.parametrize("seed", range(5))
def test_a_thinned_curve_keeps_the_time_to_every_power_of_ten(seed):
    errors = np.exp(np.cumsum(np.random.default_rng(seed).normal(-0.02, 0.2, size=1000)))
    evaluations, kept = np.arange(1000.0), telling_points(errors)
    assert len(kept) < 250
    targets = 10.0 ** np.arange(-9, 2)
    thinned = statistics.runtimes(evaluations[kept], errors[kept], targets)
    assert thinned.tolist() == statistics.runtimes(evaluations, errors, targets).tolist()


def test_a_failed_check_is_counted_apart_and_is_no_success():
    rows = [
        row(1e-3, 200, curve=[[2, 9.0], [100, 1e-3], [200, 1e-3]]),
        row(0.0, 300, verdict="follower-not-optimal"),
        row(5.0, 400),
        Row(seed=4, stop_reason="error", error="ValueError: no", F_error=0.0, lower_evaluations=50),
    ]
    (line,) = lines(full_table(results_of(experiment(seeds=4), rows)))
    assert [line[title] for title in ("Success", "Close", "Check failed", "Errors")] == [
        "25%",
        "50%",
        "1",
        "1",
    ]
    assert line["All evaluations"] == "300 (100)"
    assert line["ERT"] == "850"  # 100 until the one success, and 300 + 400 + 50 in vain


def test_tolerances_can_be_relative_and_can_cover_f():
    def successes(**success):
        results = results_of(experiment(problems=["tp1"], success=success), [row(2.0, f_error=0.5)])
        return lines(full_table(results))[0]["Success"]

    assert successes(tolerance=0.01) == "0%"
    assert successes(tolerance=0.01, relative=True) == "100%"  # F* = 225
    assert successes(tolerance=0.01, relative=True, lower_tolerance=0.1) == "0%"


def test_the_mean_comes_with_the_sample_deviation_and_errors_have_a_floor():
    plan = experiment(statistic="mean", accuracy_floor=1.0)
    (sample,) = results_of(plan, [row(0.0), row(2.0), row(3.0)]).samples.values()
    assert sample.figure("F_error") == Figure(2.0, 1.0)


def test_marks_ranks_and_acceleration_against_the_chosen_baseline():
    plan = experiment(algorithms=THREE, seeds=4)
    cells = costing(100, 101, 102, 103), costing(50, 51, 52, 53), costing(200, 201, 202, 203)
    results = results_of(plan, *cells)
    (case,) = results.cases
    assert results.marks(case, "evaluations") == {"drc-cma-es": "+", "tlea-cma-es": "−"}
    assert results.mean_ranks("evaluations") == {"bl-cma-es": 2, "drc-cma-es": 1, "tlea-cma-es": 3}
    assert results.mean_ranks("F_error") == dict.fromkeys(THREE, 2)
    assert results.acceleration(case, "drc-cma-es") == pytest.approx(50 / 101.5)
    assert lines(summary_table(results))[1]["All evaluations: +/≈/−"] == "1/0/0"
    # Holm doubles the smaller p-value, 2/70, to above 0.05.
    assert set(results_of(plan, *cells, holm=True).marks(case, "evaluations").values()) == {"≈"}
    assert set(results_of(plan, *cells, baseline="tlea-cma-es").marks(case, "evaluations").values()) == {"+"}


def test_go_is_accelerated_against_its_own_inner_algorithm():
    plan = experiment(algorithms=["bl-cma-es", "bide", "go-bide"])
    results = results_of(plan, costing(100), costing(1000), costing(250))
    assert results.acceleration(results.cases[0], "go-bide") == 0.75


def test_more_is_better_for_a_maximising_leader_without_an_optimum():
    formula = {
        "upper": {"variables": {"x": [0, 1]}, "maximize": "x + y"},
        "lower": {"variables": {"y": [0, 1]}, "minimize": "y"},
    }
    plan = experiment(problems=[{"formula": formula}], algorithms=THREE[:2], seeds=4)
    low, high = ([row(F=F + step, F_error=None, f_error=None) for step in range(4)] for F in (0.0, 10.0))
    results = results_of(plan, low, high)
    assert results.mean_ranks("F") == {"bl-cma-es": 2, "drc-cma-es": 1}
    line = lines(full_table(results))[1]
    assert line["F"] == "11.5 (1.5) +"
    assert "Success" not in line
    assert conclusion(results).startswith("**Best F:** 13, by drc")

    flattered = results_of(plan, low, [replace(run, verdict="follower-not-optimal", f=-9.0) for run in high])
    assert flattered.mean_ranks("F") == {"bl-cma-es": 1, "drc-cma-es": 2}
    line = lines(full_table(flattered))[1]
    assert (line["F"], line["f"]) == ("11.5 (1.5) −", "-9 (0)") and not flattered.mean_ranks("f")
    assert (
        conclusion(flattered).replace("\\", "")
        == "**Best F:** 3, by bl-cma-es. **Failed the check:** drc-cma-es 4 of 4."
    )


def test_published_figures_stand_beside_ours_with_their_credit():
    quoted = {"source": "A paper", "columns": ["upper_evaluations", "lower_evaluations"]}
    published = [
        quoted | {"algorithm": "bl-cma-es", "rows": {"smd1": [10, 40]}},
        quoted | {"algorithm": "Lost", "rows": {"smd1": [7, "-"]}},
    ]
    results = results_of(experiment(published=published), costing(100))
    table = full_table(results)
    ours, theirs, lost = lines(table)
    assert (ours["Ours ÷ published"], theirs["All evaluations"], lost["All evaluations"]) == (
        "2.00",
        "50",
        "",
    )
    assert "Published figures: A paper." in table.notes
    assert lines(measure_table(results, "upper_evaluations"))[0]["Lost, published"] == "7"


def test_labels_stay_text_in_every_format():
    label = "=2*x_1 | 5% & <b>"
    plan = experiment(algorithms=["drc-cma-es", {"name": "bl-cma-es", "label": label}])
    results = results_of(plan, costing(10, 20), costing(1000, 2001))
    table = full_table(results)
    assert r"=2\*x\_1 \| 5% \& \<b\>" in to_markdown(table)
    assert r"=2{*}x\_1 $|$ 5\% \& $<$b$>$ & " in to_latex(table)
    line = list(csv.DictReader(io.StringIO(table_csv(table))))[1]
    assert line["Algorithm"] == f"'{label}"
    assert [line[f"All evaluations{part}"] for part in ("", ": spread", ": mark")] == [
        "1500.5",
        "500.5",
        "alike",
    ]
    assert list(csv.DictReader(io.StringIO(rows_csv(results))))[2]["label"] == f"'{label}"


def test_time_left_follows_the_most_similar_runs():
    plan = experiment(problems=["smd1", "smd2"], algorithms=THREE[:2], seeds=2)
    assert Standing.of(plan, {}, workers=2) == Standing(0, 8, None)
    quick, slow = (next(iter(cell.runs)) for cell in plan.cells[:2])
    rows = {quick: row(seconds_with_check=1.0), slow: row(seconds_with_check=9.0)}
    assert str(Standing.of(plan, rows, workers=2)) == "2 of 8 runs, about 15 s left"


def test_the_convergence_chart_takes_quartiles_of_step_curves():
    curves = [[[2, 8.0], [10, 4.0]], [[2, 8.0], [20, 2.0]], [[2, None], [30, 1.0]]]
    rows = [row(curve[-1][1], curve[-1][0], curve=curve) for curve in curves]
    results = results_of(experiment(), rows)
    low, high, median = median_convergence_figure(results, results.cases[0]).data
    assert median.y.tolist() == [8 if x < 20 else 4 if x < 30 else 2 for x in median.x]
    assert (low.y[-1], high.y[-1]) == (1.5, 3)


def test_the_ecdf_counts_pairs_of_run_and_target_per_variable():
    rows = [row(0.0, 500), row(0.0, 500, verdict="infeasible")]
    results = results_of(experiment(success={"tolerance": 1.0}), rows)
    (line,) = ecdf_figure(results, restarts=False).data
    # Of 11 targets, the first answer's error of 50 meets two. The second run's check failed.
    assert (line.x[1:3].tolist(), line.y[1:3].tolist()) == ([2 / 5, 100], [2 / 22, 0.5])
    assert ecdf_figure(results, restarts=True).data[0].y[-1] == 1


def test_the_overview_draws_ours_filled_and_the_papers_hollow():
    quoted = {
        "source": "A paper",
        "algorithm": "bl-cma-es",
        "columns": ["evaluations"],
        "rows": {"smd1": [7]},
    }
    ours, theirs = measure_figure(
        results_of(experiment(published=[quoted]), costing(10, 20, 40)), "evaluations"
    ).data
    assert (list(ours.y), list(ours.error_y.array), list(ours.error_y.arrayminus)) == ([20], [10], [5])
    assert (list(theirs.y), theirs.marker.symbol) == ([7], "circle-open")

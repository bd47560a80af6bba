"""The evidence and figures of the Grouping page, and the page itself."""

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.evaluator import Evaluator
from bilevel_core.events.grouping import Probes
from bilevel_core.events.trace import RunInfo
from bilevel_core.formulas.mentions import shared_terms
from bilevel_core.grouping.evidence import chain, four_probes, shared_constraints
from bilevel_core.grouping.links import groups_of, links_of
from bilevel_core.grouping.probing import probe
from bilevel_core.plots.grouping.differences import differences_figure
from bilevel_core.plots.grouping.groups import cost_figure, graph_figure, progress_figure
from bilevel_core.plots.grouping.matrix import matrix_figure
from bilevel_core.problems.files import problem_from_document
from pages.views.grouping.reasons import Reasons

# x1 -F- y1 -f- y2 -g- y3, and x2 alone. The follower maximises.
PROBLEM = bl.Problem(
    bl.Level(lambda x, y: (x**2).sum(axis=1) + x[:, 0] * y[:, 0], [(-2, 2)] * 2, names=["<b>", "y1"]),
    bl.Level(
        lambda x, y: 1e-6 * y[:, 0] * y[:, 1] - (y**2).sum(axis=1),
        [(-2, 2)] * 3,
        inequalities=lambda x, y: [y[:, 0] - 5, y[:, 1] + y[:, 2] - 5],
        maximize=True,
    ),
    vectorized=True,
)
INFO = RunInfo.of(PROBLEM, "go-bl-cma-es", 0)


@pytest.fixture(scope="module")
def snapshots():
    return list(probe(Evaluator(PROBLEM), np.random.default_rng(0)))


def lettered(figure):
    return {
        (t.text, row, column) for t in figure.data if t.text for row, column in zip(t.y, t.x, strict=True)
    }


@pytest.mark.parametrize("pair", [(0, 2), (2, 0)])
def test_the_four_probes_are_true_values(snapshots, pair):
    four = four_probes(snapshots[-1], snapshots[-1].upper, *pair)
    points = np.tile(four.base, (4, 1))
    points[:, pair] = four.points
    assert four.values == pytest.approx(PROBLEM.upper.objective(points[:, :2], points[:, 2:]))
    assert four.difference == pytest.approx(np.ptp(four.points, axis=0).prod())


def test_chains_and_shared_constraints(snapshots):
    probes = snapshots[-1]
    assert chain(links_of(probes), 0, 4) == [0, 2, 3, 4]
    assert chain(links_of(probes), 0, 1) == []
    assert [(c.equality, c.number) for c in shared_constraints(probes.lower, 3, 4)] == [(False, 2)]
    assert four_probes(probes, probes.lower, 0, 1) is None


def test_another_threshold_regroups_but_never_cuts_a_shared_constraint(snapshots):
    counts = [len(groups_of(links_of(snapshots[-1], threshold), 2)) for threshold in (1e-13, 1e-4, 1.0)]
    assert counts == [2, 3, 4]


def test_the_matrix_fills_in_and_tells_the_functions_apart(snapshots):
    by_F, by_f = ("F", "&lt;b&gt; (x)", "y1 (y)"), ("f", "y2 (y)", "y1 (y)")
    assert lettered(matrix_figure(snapshots[1], INFO)) == {by_F}
    figure = matrix_figure(snapshots[-1], INFO, by_group=True)
    assert lettered(figure) == {by_F, by_f, ("g", "y3 (y)", "y2 (y)")}
    assert figure.data[0].x[-1] == "y1 (x)"
    rings = figure.data[-1]
    assert (rings.name, set(zip(rings.y, rings.x, strict=True))) == ("safe test only", {by_F[1:], by_f[1:]})


def test_the_histogram_counts_every_probed_pair(snapshots):
    assert [sum(bars.y) for bars in differences_figure(snapshots[-1], 1e-13).data] == [10, 9]


def test_the_groups_figures_show_every_group_and_every_evaluation():
    result = bl.solve(bl.get_problem("smd1"), "go-bl-cma-es", seed=1, check=False)
    trace = result._trace
    nodes = {t.name: t.text for t in graph_figure(trace, trace.latest(Probes).event).data if t.name}
    assert nodes == {"I: leader only": ("x1",), "II: follower only": ("y1", "y2"), "III: both": ("x2", "y3")}
    assert {group for line in progress_figure(trace).data for group in line.customdata} == {0, 1, 2, 3}
    total = sum(bars.x[0] for bars in cost_figure([trace]).data)
    assert total == result.upper_evaluations + result.lower_evaluations


TYPED = problem_from_document(
    {
        "upper": {
            "variables": {"fee": [0, 4], "ads": [0, 4], "rent": [0, 4]},
            "minimize": "3 (fee^2 + fee coal) + ads^2 + max(0, ads + rent - 99) + rent gas / 10^20",
        },
        "lower": {
            "variables": {"coal": [0, 4], "gas": [0, 4]},
            "minimize": "coal^2 + gas^2 + ads rent",
            "subject_to": ["gas = 1", "gas + 1 >= coal >= 0"],
        },
    }
)


def explained(first, second, test="safe", problem=TYPED):
    *_, probes = probe(Evaluator(TYPED), np.random.default_rng(0), test)
    reasons = Reasons(probes, RunInfo.of(TYPED, "go-bl-cma-es", 0), probes.threshold, problem)
    pair = reasons.names.index(first), reasons.names.index(second)
    return " ".join([reasons.conclusion(pair), *reasons.grounds(pair)])


@pytest.mark.parametrize(
    ("question", "answer"),
    [
        (("fee", "coal"), r"F depends on coal, through $\mathit{fee} \cdot \mathit{coal}$."),
        (("coal", "gas"), r"Both move the follower's constraint $\mathit{gas} + 1 \ge \mathit{coal}$."),
        (("coal", "gas", "safe", None), "Both move the follower's inequality 1."),
        (("fee", "gas"), "through a chain:** fee → coal → gas. **fee and coal:** the effect of fee"),
        (("fee", "ads"), "No chain joins them: fee is grouped with coal, gas; ads is alone."),
        (("ads", "rent"), r"They meet in the leader's objective F, in $\operatorname{max}"),
        (("ads", "rent"), "how f ties two leader variables cannot change the follower's reply"),
        (("fee", "coal", "printed"), "but the printed test looks at F between leader variables only"),
    ],
)
def test_the_reasons_quote_the_formula_that_is_to_blame(question, answer):
    assert answer in explained(*question)


def test_a_link_that_the_probes_find_always_has_a_term_to_blame():
    rng, names = np.random.default_rng(3), ["a", "b", "c", "d"]
    forms = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + {}^2))", "(2 sin({}) + {})", "({} + {})^2"]

    def formula(depth):
        return (
            rng.choice(forms).format(formula(depth - 1), formula(depth - 1)) if depth else rng.choice(names)
        )

    for _ in range(30):
        upper = {"variables": {name: [0, 1] for name in names}, "minimize": formula(2)}
        problem = problem_from_document(
            {"upper": upper, "lower": {"variables": {"y": [0, 1]}, "minimize": "y"}}
        )
        for first, second in np.argwhere(bl.find_groups(problem).links):
            assert shared_terms(problem.upper, names[first], names[second]), upper


def click_cell(dashboard, row, column, size):
    area = dashboard.chart("matrix").locator(".nsewdrag")
    box = area.bounding_box()
    place = box["x"] + (column + 0.5) / size * box["width"], box["y"] + (row + 0.5) / size * box["height"]
    dashboard.page.mouse.move(*place, steps=3)
    dashboard.page.mouse.click(*place, delay=50)


@pytest.mark.browser
def test_a_visitor_learns_why_two_variables_were_joined(dashboard):
    dashboard.open("Grouping", upper=2, lower=3, speed="full")
    dashboard.see("Check passed")
    dashboard.press("Hidden link")
    dashboard.see("1 group from 3 links, 1 found by the safe test only")
    dashboard.see("printed test would miss this link")
    dashboard.see("Check passed")
    dashboard.settle()
    click_cell(dashboard, 2, 1, size=4)
    dashboard.see("y1 → x1 → y2 → x2")
    slider = dashboard.page.get_by_role("slider", name="Threshold")
    slider.press("End")
    dashboard.see("4 groups from 0 links")
    dashboard.see("y1 and x2 are in different groups")
    dashboard.page.get_by_role("radio", name="Groups").click()
    dashboard.see("they form one group")
    dashboard.page.get_by_role("radio", name="Speed-up").click()
    dashboard.see("the share of evaluations that GO saved")

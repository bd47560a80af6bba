"""The figures of the nested loop, of auto's phases and of GO's turns, and the colours that they share."""

from itertools import combinations

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.algorithms.registry import BUILT_IN
from bilevel_core.events.grouping import GroupPlan, GroupProgress
from bilevel_core.events.nested import NestedLoop
from bilevel_core.events.phases import Phase, Tiles
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.landscape import backdrops
from bilevel_core.plots import phases, style
from bilevel_core.plots.grouping.groups import progress_figure
from bilevel_core.plots.nested.replay import nested_replay, telling_search
from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import example


def last_loop(problem, algorithm, lower):
    trace = bl.solve(problem, algorithm, seed=1, budget=bl.Budget(lower=lower), check=False)._trace
    return trace.records(NestedLoop)[-1].event, trace.info


def test_a_borrowing_draws_the_lenders_ellipse_and_the_cost_so_far():
    loop, info = last_loop(bl.get_problem("smd1"), "drc-cma-es", 2500)
    search = telling_search(loop)
    replay = nested_replay(loop, search, info)
    assert replay.moments[replay.rest] == "First borrowing" and replay.steps[-1] == search.evaluations
    step = replay.steps.index(replay.rest)
    ((leader, follower, cost),) = replay.draw(replay.rest).rows
    assert set(leader.figure.data[-1].x) == {each.x[0] for each in loop.searches}
    assert f"sample {search.sampling.lenders[step] + 1}'s" in follower.words
    (ellipse,) = [trace for trace in follower.figure.data if trace.line.color == style.PURPLE]
    mean, covariance = search.sampling.lent[step][0], search.sampling.lent[step][1:]
    offsets = np.column_stack([ellipse.x, ellipse.y]) - mean
    assert (offsets @ np.linalg.inv(covariance) * offsets).sum(axis=1) == pytest.approx(4)
    assert list(cost.figure.data[1].x) == [replay.rest]


@pytest.mark.parametrize("algorithm", ["bl-cma-es", "nblea"])
def test_one_variable_is_drawn_against_its_objective_in_its_own_sense(algorithm):
    problem = problem_from_document(example("tax"))
    loop, info = last_loop(problem, algorithm, 1500)
    search = telling_search(loop)
    follower = backdrops.follower_backdrop(problem, search, info.lower_bounds)
    leader = backdrops.leader_backdrop(problem, search.x, info.upper_bounds, info.lower_bounds)
    assert np.nanmax(leader.values) == pytest.approx(problem.optimum.F, rel=1e-3)
    replay = nested_replay(loop, search, info, leader, follower)
    curve, *_, best = replay.draw(replay.steps[-1]).rows[0][1].figure.data
    assert best.y[0] == pytest.approx(np.nanmax(curve.y), abs=0.02)


def test_a_small_search_is_zoomed_in_on():
    loop, info = last_loop(bl.get_problem("smd1"), "bl-cma-es", 15000)
    search = telling_search(loop)
    low, high = backdrops.follower_ranges(search, info.lower_bounds).T
    assert ((low <= search.points) & (search.points <= high)).all()
    assert (high - low < 0.3 * np.ptp(info.lower_bounds[[0, -1]], axis=1)).all()


def test_phases_of_any_name_follow_each_other():
    trace = Trace(RunInfo.of(bl.get_problem("smd1"), "auto", 1))
    for second, (name, upper, lower) in enumerate([("a", 1, 9), ("b", 2, 20), ("b", 5, 45), ("a", 6, 54)]):
        trace.add(Phase(name, f"did {second}"), upper, lower, second)
    (bars,) = phases.timeline_figure(trace).data
    assert (bars.y, bars.base, bars.x) == (("a", "b", "a"), (0, 10, 50), (10, 40, 10))
    assert bars.hovertext[1] == "did 2"
    assert [bars.x for bars in phases.phase_costs_figure(trace).data] == [(2, 4), (18, 36)]


def test_autos_phases_hold_all_its_evaluations_and_each_group_has_a_tile():
    result = bl.solve(bl.get_problem("smd3"), seed=1, check=False)
    figures = result.figures()
    assert sum(figures["phases"].data[0].x) == result.upper_evaluations + result.lower_evaluations
    (tiles,) = figures["tiles"].data
    assert len(tiles.labels) == result._trace.latest(Tiles).event.group_count > 1
    assert any("several follower minima" in text for text in tiles.text)


def test_a_groups_curve_does_not_depend_on_its_later_turns():
    trace, curves = Trace(RunInfo.of(bl.get_problem("smd1"), "go-bide", 1)), []
    trace.add(GroupPlan(0, (0,), (0,), "any"), 0, 0, 0)
    for turn, value in enumerate([9.0, 5.0, 5.0, 4.0]):
        trace.add(GroupProgress(0, value, 0.0, turn, turn, False, None), turn, turn, turn)
        curves.append([y for line in progress_figure(trace).data for y in line.y[:-1]])
    assert curves == [[], [4], [4], [4, 1]]


def test_no_algorithm_has_a_colour_near_anothers_or_a_levels():
    colours = [style.LEADER, style.FOLLOWER, *map(style.algorithm_colour, BUILT_IN)]
    channels = [np.array(list(bytes.fromhex(colour[1:]))) for colour in colours]
    assert min(np.linalg.norm(a - b) for a, b in combinations(channels, 2)) > 50

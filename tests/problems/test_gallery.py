"""The examples' optima and the figures in their stories, worked out without any of our solvers."""

from itertools import product

import numpy as np
import pytest

from bilevel_core.problems.files import problem_from_document
from bilevel_core.problems.files.gallery import example


def problem_of(key):
    return problem_from_document(example(key))


def enumerated(problem, choices, replies, pick=max):
    """The leader's best F and x, where `pick` chooses what the leader gains among tied replies."""
    upper, lower, replies, outcomes = problem.upper, problem.lower, np.array(list(replies), float), []
    up, down = (1 if level.maximize else -1 for level in (upper, lower))
    for x in choices:
        y = replies[lower.inequalities(np.tile(x, (len(replies), 1)), replies).max(axis=1) <= 1e-9]
        xs = np.tile(x, (len(y), 1))
        if len(y) and (not upper.inequalities or upper.inequalities(xs, y).max() <= 0):
            f = down * lower.objective(xs, y)
            outcomes.append((pick(up * upper.objective(xs, y)[f >= f.max() - 1e-9]), list(x)))
    return up * max(outcomes)[0], max(outcomes)[1]


@pytest.mark.parametrize(
    ("key", "choices", "replies", "pick"),
    [
        ("integers", product(range(11)), product(range(6)), max),
        ("integers-relaxed", product(np.arange(21) / 2), product(np.arange(51) / 10), max),
        ("pessimist", product(np.arange(21) / 2), product(np.arange(21) / 2, repeat=2), min),
        ("interdiction", product((0, 1), repeat=8), product((0, 1), repeat=8), max),
    ],
    ids=lambda part: part if isinstance(part, str) else "",
)
def test_enumeration_gives_the_stated_optimum(key, choices, replies, pick):
    problem = problem_of(key)
    assert enumerated(problem, choices, replies, pick) == (problem.optimum.F, problem.optimum.x.tolist())


def test_the_figures_in_the_stories():
    assert enumerated(problem_of("pessimist"), product(range(11)), product(range(11), repeat=2)) == (32, [8])
    dearest = [(1, 1, 0, 0, 0, 0, 0, 0)]
    for locks in (dearest, [(0,) * 8]):
        assert enumerated(problem_of("interdiction"), locks, product((0, 1), repeat=8))[0] == 53


def test_the_cournot_leader_by_best_replies():
    lead = np.arange(81) / 4
    a = b = np.zeros(81)
    for _ in range(60):
        a, b = np.maximum(19 - lead - b, 0) / 2, np.maximum(17 - lead - a, 0) / 2
    problem = problem_of("cournot")
    F = problem.upper.objective(lead[:, None], np.column_stack([a, b]))
    assert (F.max(), lead[F.argmax()]) == pytest.approx((problem.optimum.F, *problem.optimum.x))


def test_the_tolls_by_enumerating_routes():
    data = {name: np.array(entry["values"]) for name, entry in example("network")["parameters"].items()}

    def routes(town):
        if town == 1:
            return [np.zeros(12)]
        roads = np.flatnonzero(data["head"] == town)
        return [route + np.eye(12)[road] for road in roads for route in routes(data["tail"][road])]

    tolls, revenue = np.array(list(product(np.arange(41) / 2, repeat=3))), 0
    for town in range(2, 8):
        used = np.array(routes(town))
        paid = tolls @ used[:, [0, 4, 9]].T
        total = paid + used @ data["cost"]
        cheapest = total == total.min(axis=1, keepdims=True)
        revenue += data["arrivals"][town - 1] * (paid * cheapest).max(axis=1)
    optimum = problem_of("network").optimum
    assert (revenue.max(), tolls[revenue.argmax()].tolist()) == (optimum.F, optimum.x.tolist())


def test_the_electricity_prices_in_closed_form():
    problem, data = problem_of("electricity"), example("electricity")["parameters"]
    habit, wholesale = (np.array(data[name]["values"]) for name in ("habit", "wholesale"))
    cap, flex = data["cap"]["value"], data["flex"]["value"]
    rise = ((habit - habit.mean()) / flex + wholesale - wholesale.mean()) / 2
    np.testing.assert_allclose([problem.optimum.x, problem.optimum.y], [cap + rise, habit - flex * rise])
    assert problem.upper.objective(np.full(24, cap), habit) == 1424

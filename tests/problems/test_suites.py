import json

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.problems import get_problem, problem_names
from bilevel_core.problems.catalog import CatalogEntry, catalog_entry
from tests.support.paths import DATA

CASES = json.loads((DATA / "problem_values.json").read_text(encoding="utf-8"))["cases"]


def close(value):
    return pytest.approx(np.array(value, dtype=float), rel=1e-9, abs=1e-9)


def values_at(problem, x, y):
    def constraints(level):
        return level.inequalities(x, y) if level.inequalities else np.empty((*x.shape[:-1], 0))

    upper, lower = problem.upper, problem.lower
    return {
        "F": upper.objective(x, y),
        "f": lower.objective(x, y),
        "G": constraints(upper),
        "g": constraints(lower),
    }


def random_pairs(problem, count):
    rng = np.random.default_rng(0)
    return [
        rng.uniform(*level.bounds.T, (count, len(level.bounds))) for level in (problem.upper, problem.lower)
    ]


def assert_optimum_is_feasible_and_as_stated(problem):
    optimum = problem.optimum
    values = values_at(problem, optimum.x, optimum.y)
    assert [values["F"], values["f"]] == close([optimum.F, optimum.f])
    assert np.all(values["G"] <= 1e-9) and np.all(values["g"] <= 1e-9)
    for point, level in ((optimum.x, problem.upper), (optimum.y, problem.lower)):
        assert np.array_equal(point, np.clip(point, *level.bounds.T))


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['problem']}-{c['n_upper']}+{c['n_lower']}")
def test_matches_the_authors_code(case):
    problem = get_problem(case["problem"], n_upper=case["n_upper"], n_lower=case["n_lower"])
    assert problem.upper.bounds == close(case["upper_bounds"])
    assert problem.lower.bounds == close(case["lower_bounds"])
    for part, expected in case["optimum"].items():
        assert getattr(problem.optimum, part) == close(expected)
    published = problem.about.published_optimum or problem.optimum
    for part, expected in case.get("published_optimum", {}).items():
        assert getattr(published, part) == close(expected)
    x, y = (np.array([point[part] for point in case["points"]]) for part in "xy")
    for symbol, values in values_at(problem, x, y).items():
        assert values == close([point[symbol] for point in case["points"]])


@pytest.mark.parametrize("name", problem_names())
class TestEveryProblem:
    def test_a_batch_gives_what_its_points_give(self, name):
        problem = get_problem(name)
        x, y = random_pairs(problem, 3)
        together = values_at(problem, x, y)
        for row in range(3):
            for symbol, value in values_at(problem, x[row], y[row]).items():
                assert value == close(together[symbol][row])

    def test_the_optimum_is_feasible_and_has_its_stated_values(self, name):
        assert_optimum_is_feasible_and_as_stated(get_problem(name))

    def test_the_check_passes_the_optimum(self, name):
        problem = get_problem(name)
        check = bl.check(problem, problem.optimum.x, problem.optimum.y)
        assert check.verdict == "passed", check.message

    def test_the_catalog_describes_it(self, name):
        problem, entry = get_problem(name), catalog_entry(name)
        assert (problem.name, problem.n_upper, problem.n_lower) == (name, entry.n_upper, entry.n_lower)
        assert problem.about.description.endswith(".") and problem.about.source
        assert "F =" in problem.about.latex[0] and "f =" in problem.about.latex[1]
        assert all(line.count("{") == line.count("}") for line in problem.about.latex)


@pytest.mark.parametrize("name", [name for name in problem_names() if catalog_entry(name).scalable])
def test_the_optimum_holds_at_awkward_sizes(name):
    for n_upper, n_lower in [(3, 3), (2, 5), (7, 6), (19, 28), (20, 30), (22, 13), (23, 40), (50, 50)]:
        assert_optimum_is_feasible_and_as_stated(get_problem(name, n_upper=n_upper, n_lower=n_lower))


@pytest.mark.parametrize(
    ("name", "size", "best", "published"),
    [
        ("smd10", 25, (72.898175, 61.424371), (81.712585, 38.613893)),
        ("smd10", 50, (145.89862, 132.84063), (173.490646, 81.139456)),
        ("smd12", 10, (28.4398, 12.805556), (28.597179, 12.805556)),
        ("smd12", 30, (89.699196, 69.508386), (99.910024, 46.552995)),
        ("smd12", 50, (164.192389, 122.083682), (173.919218, 82.139456)),
    ],
)
def test_a_beaten_published_optimum_is_kept_and_explained(name, size, best, published):
    problem = get_problem(name, n_upper=size, n_lower=size)
    about = problem.about
    assert best == pytest.approx((problem.optimum.F, problem.optimum.f), abs=1e-6)
    assert published == pytest.approx((about.published_optimum.F, about.published_optimum.f), abs=1e-6)
    assert "is beaten" in about.note


def test_an_unbeaten_published_optimum_needs_no_note():
    about = get_problem("smd10", n_upper=10, n_lower=10).about
    assert (about.published_optimum, about.note) == (None, "")


def test_the_published_point_can_fail_through_the_follower_alone():
    problem = get_problem("smd10", n_upper=2, n_lower=30)
    assert problem.optimum.f < problem.about.published_optimum.f
    assert "not the follower's best reply" in problem.about.note


def test_no_optimum_of_smd12_is_claimed_above_50_variables():
    problem = get_problem("smd12", n_upper=51, n_lower=50)
    assert problem.optimum is None
    assert "No optimum is claimed" in problem.about.note


@pytest.mark.parametrize("number", range(1, 9))
def test_modified_tp_adds_two_follower_variables(number):
    modified = get_problem(f"m-tp{number}")
    x, y = random_pairs(modified, 4)
    u, v = y[:, -2], y[:, -1]
    expected = values_at(get_problem(f"tp{number}"), x, y[:, :-2])
    expected["F"] += u**2 + v**2
    expected["f"] += (u - v) ** 2
    for symbol, values in values_at(modified, x, y).items():
        assert values == close(expected[symbol])


def test_a_problem_stated_as_formulas_is_typeset_from_them_and_keeps_the_default_names():
    problem = get_problem("m-tp1")
    leader, follower = problem.about.latex
    assert r"x_{1} + x_{2} \le 25" in leader and r"\left(y_{3} - y_{4}\right)^{2}" in follower
    assert (problem.upper.names, problem.lower.names) == (None, None)


def test_mersha_dempe_at_a_reply_that_breaks_the_leaders_constraints():
    values = values_at(get_problem("mersha-dempe"), np.array([5.0]), np.array([12.0]))
    assert {symbol: value.tolist() for symbol, value in values.items()} == {
        "F": -29,
        "f": -12,
        "G": [14, 3],
        "g": [0, -3],
    }


@pytest.mark.parametrize(
    ("name", "x", "y", "F", "gap"),
    [
        ("smd2", [0, 0], [0.05, 0, 1], -0.0025, 0.0025),
        ("smd12", [1, 1], [-1, -1, 0], 3, 16),
        ("pmm5", [0, 2], [0, 2, 0], 0, 4),
    ],
)
def test_the_check_rejects_pairs_that_look_optimal(name, x, y, F, gap):
    problem = get_problem(name)
    assert problem.upper.objective(np.array(x, float), np.array(y, float)) == close(F)
    check = bl.check(problem, x, y)
    assert check.verdict == "follower-not-optimal"
    assert check.follower_gap == pytest.approx(gap, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("gold_mining", {}, "Did you mean 'gold-mining'"),
        (None, {}, "Unknown problem None"),
        ("smd1", {"n_uper": 4}, "Did you mean 'n_upper'"),
        ("smd1", {"n_upper": 1}, "n_upper of at least 2"),
        ("smd1", {"n_upper": 10, "n_lower": 6}, "n_lower of at least 7"),
        ("smd1", {"n_upper": 2.5}, "whole number"),
        ("smd1", {"n_lower": 10**12}, "at most"),
        ("pmm1", {"n_lower": 2}, "n_lower of at least 3"),
        ("pmm2", {"n_lower": 101}, "at most 100"),
        ("tp1", {"n_upper": 3}, "TP1 has n_upper=2 and n_lower=2"),
        ("mec", {"n_upper": 3}, "Set n_users instead"),
        ("mec", {"deadline": 2}, "Did you mean 'deadline_s'"),
    ],
)
def test_bad_requests_name_their_cause(name, parameters, message):
    with pytest.raises(bl.InputError, match=message):
        get_problem(name, **parameters)


def test_a_scalable_problem_gets_its_other_parameters_too():
    entry = CatalogEntry("new", "New", dict, 2, 3, scalable=True, keywords=("cost",))
    assert entry.build({"n_lower": 5, "cost": 7}) == {"n_upper": 2, "n_lower": 5, "cost": 7}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 10**400)]}, "bounds must hold"),
        ({"names": 5}, "1 different name,"),
        ({"maximize": np.array([True, False])}, "True or False"),
    ],
)
def test_an_odd_level_is_refused_briefly(arguments, message):
    with pytest.raises(bl.InputError, match=message) as refusal:
        bl.Level(**{"objective": min, "bounds": [(0, 1)]} | arguments)
    assert len(str(refusal.value)) < 200


def test_capitals_in_a_name_do_not_matter():
    assert get_problem("m-TP3").name == "m-tp3"

"""The grouping phase: right groups, at any scale, with every probe counted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bilevel_core as bl
from benchmarks.grouping import scaled, smd_groups
from bilevel_core.evaluator import Evaluator
from bilevel_core.grouping.finding import find_groups
from bilevel_core.grouping.links import Group, double_difference, groups_of, links_of, printed_links
from bilevel_core.grouping.probing import probe, probe_cost
from bilevel_core.grouping.retesting import retested
from bilevel_core.problems import get_problem


def problem_of(F, f, size=(2, 2), upper=None, lower=None):
    return bl.Problem(
        bl.Level(F, [(-2, 2)] * size[0], **(upper or {})), bl.Level(f, [(-2, 2)] * size[1], **(lower or {}))
    )


def sphere(x, y):
    return x @ x + y @ y


def coupled_by_the_leader():
    return problem_of(
        lambda x, y: (x[0] - 1) ** 2 + (x[1] + 1) ** 2 + (x[0] - y[1]) ** 2, lambda x, y: (y - x) @ (y - x)
    )


def joined(problem, **options):
    """The groups of more than one variable."""
    groups = find_groups(problem, **options).groups
    return [(group.upper, group.lower) for group in groups if len(group.upper + group.lower) > 1]


@pytest.mark.parametrize("number", range(1, 13))
@pytest.mark.parametrize(("size", "test"), [(10, "safe"), (50, "safe"), (10, "printed")])
def test_smd_groups(number, size, test):
    problem = get_problem(f"smd{number}", n_upper=size, n_lower=size)
    assert set(find_groups(problem, seed=1, interaction_test=test).groups) == smd_groups(number, size)


@pytest.mark.parametrize("number", [2, 7, 11])
@pytest.mark.parametrize("factors", [(1e6, 1e-6), (1e-6, 1e6)])
def test_scaling_an_objective_changes_no_group(number, factors):
    problem = scaled(get_problem(f"smd{number}", n_upper=10, n_lower=10), *factors)
    assert set(find_groups(problem).groups) == smd_groups(number, 10)


def test_only_the_safe_test_sees_a_link_through_the_leaders_objective():
    problem = coupled_by_the_leader()
    assert joined(problem) == [((0, 1), (0, 1))]
    assert joined(problem, interaction_test="printed") == [((0,), (0,)), ((1,), (1,))]
    *_, probes = probe(Evaluator(problem), np.random.default_rng(0))
    assert np.argwhere(links_of(probes).direct & ~printed_links(probes).direct).tolist() == [[0, 3], [3, 0]]


@pytest.mark.parametrize(
    ("upper", "lower", "expected"),
    [
        ({"inequalities": lambda x, y: [x[0] + y[1], x[1]]}, None, [((0,), (1,))]),
        ({"equalities": lambda x, y: y[0] - y[1]}, None, [((), (0, 1))]),
        (None, {"inequalities": lambda x, y: x[0] + x[1]}, [((0, 1), ())]),
        (None, {"inequalities": lambda x, y: 1e-9 * (x[1] + y[0])}, [((1,), (0,))]),
    ],
)
def test_a_shared_constraint_is_a_link(upper, lower, expected):
    assert joined(problem_of(sphere, sphere, upper=upper, lower=lower)) == expected


def test_a_product_of_leader_variables_in_f_is_no_link():
    assert joined(problem_of(sphere, lambda x, y: y @ y + x[0] * x[1])) == []


def test_retests_find_a_link_that_the_base_point_hides():
    problem = problem_of(sphere, lambda x, y: y @ y + max(x[1] + y[3], 0.0), size=(4, 4))
    runs = [list(probe(Evaluator(problem), np.random.default_rng(seed)))[-1] for seed in range(20)]
    retests = [retest for probes in runs for retest in probes.lower.retests]
    assert retests
    assert all(np.argwhere(links_of(probes).f).tolist() == [[1, 7], [7, 1]] for probes in runs)
    for retest in retests:
        point = retest.base.copy()
        point[[retest.first, retest.second]] = retest.moved[[retest.first, retest.second]]
        assert problem.lower.objective(point[:4], point[4:]) == retest.values[3]


@pytest.mark.parametrize("seed", range(5))
def test_an_undefined_region_of_one_variable_joins_nothing(seed):
    assert joined(problem_of(sphere, lambda x, y: y @ y + np.sqrt(y[0])), seed=seed) == []


def test_a_problem_that_is_undefined_everywhere_stays_whole():
    assert find_groups(problem_of(sphere, lambda x, y: np.nan)).groups == (Group((0, 1), (0, 1)),)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=5), st.integers(-8, 8))
def test_the_links_are_exactly_the_products_in_F(pairs, exponent):
    def F(x, y):
        z = np.r_[x, y]
        return 10.0**exponent * (1e3 + np.exp(z).sum() + sum(z[i] * z[j] for i, j in pairs))

    links = find_groups(problem_of(F, sphere, size=(3, 4))).links
    assert set(map(tuple, np.argwhere(links))) == {p for i, j in pairs if i != j for p in ((i, j), (j, i))}


def test_the_printed_test_costs_what_is_foretold():
    found = find_groups(get_problem("smd1", n_upper=10, n_lower=10), interaction_test="printed")
    assert (found.upper_evaluations, found.lower_evaluations) == probe_cost(10, 10, "printed") == (66, 166)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"seed": -1}, "seed"), ({"interaction_test": "save"}, "'safe'"), ({"link_threshold": -1}, "at least")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bl.InputError, match=message):
        find_groups(coupled_by_the_leader(), **options)


def test_an_exception_in_the_problem_is_reported_with_its_point():
    with pytest.raises(bl.InputError, match=r"ZeroDivisionError.* at x = "):
        find_groups(problem_of(sphere, lambda x, y: 1 / 0))


def test_retests_find_a_link_that_takes_several_variables_at_once():
    """From zero, x1 y1 y2 changes only when all three move, so no half of (x2, y1 | y2, y3) shows it."""
    box = Evaluator(problem_of(sphere, sphere, size=(2, 3)))
    *_, probes = probe(box, np.random.default_rng(0))
    linked = problem_of(lambda x, y: sphere(x, y) + x[..., 0] * y[..., 0] * y[..., 1], sphere, size=(2, 3))
    found = retested(Evaluator(linked), probes, np.zeros(5), np.full(5, 0.5))
    assert {group.upper + group.lower for group in groups_of(links_of(found), 2)} == {(0, 0, 1), (1,), (2,)}
    for retest in found.upper.retests:
        assert double_difference(*retest.values) == 0.125

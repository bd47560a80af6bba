"""A pessimistic leader, and several followers."""

import numpy as np
import pytest
from scipy.optimize import linprog

import bilevel_core as bl
from bilevel_core.problems.files.document import problem_from_document
from tests.support.paths import DATA


def pessimist(F, f, bounds, G=None, **follower):
    upper = bl.Level(F, [(0, 20)], inequalities=G)
    return bl.Problem(upper, bl.Level(f, bounds, **follower), vectorized=True, ties="pessimistic")


def test_the_pessimists_optimum_passes_and_the_optimists_does_not():
    problem = bl.load_problem(DATA / "cases" / "pessimistic.toml")
    assert bl.check(problem, [10, 0], [0, 0, 0, 0]).verdict == "passed"
    hoped = bl.check(problem, [0, 2], [0, 8, 0, 0])
    assert (hoped.verdict, hoped.F) == ("follower-not-optimal", pytest.approx(26.4))
    assert "not the worst tie" in str(hoped)


@pytest.mark.parametrize("whole", [False, True, [True, False]])
@pytest.mark.parametrize("below", [1e-6, 0])
def test_a_toll_just_below_indifference_has_one_reply(below, whole):
    roads = pessimist(
        lambda x, y: -x[:, 0] * y[:, 0],
        lambda x, y: (2 + x[:, 0]) * y[:, 0] + 12 * y[:, 1],
        [(0, None)] * 2,
        equalities=lambda x, y: y.sum(axis=1) - 3,
        integrality=whole,
    )
    check = bl.check(roads, [10 - below], [3, 0])
    assert check.verdict == ("passed" if below else "follower-not-optimal")
    assert check.y == pytest.approx([3, 0] if below else [0, 3], abs=1e-6)


def test_a_true_tie_is_found_beside_a_near_one():
    problem = pessimist(
        lambda x, y: y @ [9, 1, 0],
        lambda x, y: y @ [1 + 1e-6, 1, 1],
        [(0, 1)] * 3,
        equalities=lambda x, y: y.sum(1) - 1,
    )
    assert bl.check(problem, [0], [0, 0, 1]).y == pytest.approx([0, 1, 0], abs=1e-3)
    assert bl.check(problem, [0], [0, 1, 0]).verdict == "passed"


@pytest.mark.parametrize(
    ("f", "kind", "worst"),
    [
        (lambda x, y: ((y**2).sum(axis=1) - 2) ** 2, [-1, 1], [1, 1]),
        (lambda x, y: np.abs(y[:, 0] - 2 * y[:, 1]), [0, 0], [3, 1.5]),
        (lambda x, y: (y[:, 0] ** 2 - 4) ** 2 + y[:, 1] ** 2, [-2, 0], [2, 0]),
        (lambda x, y: 0.3 * y[:, 0] - x[:, 0] * y[:, 0], [-3, 3], [3, 3]),
        (lambda x, y: 7 + ((y - 1) ** 4).sum(axis=1), None, [1, 1]),
    ],
    ids=["circle", "kink", "two wells", "rounding of x", "flat but unique"],
)
def test_curved_and_separate_ties(f, kind, worst):
    problem = pessimist(lambda x, y: y.sum(axis=1), f, [(-3, 3)] * 2)
    assert bl.check(problem, [0.3 - 1e-16], worst).verdict == "passed"
    if kind:
        check = bl.check(problem, [0.3 - 1e-16], kind)
        assert (check.verdict, check.F) == ("follower-not-optimal", pytest.approx(sum(worst), rel=0.05))


@pytest.mark.parametrize(("whole", "top"), [(False, 4), (True, 4), (True, 40_000)])
def test_every_tie_must_meet_the_leaders_constraints(whole, top):
    problem = pessimist(
        lambda x, y: -y[:, 0],
        lambda x, y: np.maximum(y[:, 0] - 3, 0),
        [(0, top)],
        G=lambda x, y: y - x,
        integrality=whole,
    )
    assert bl.check(problem, [3], [0]).verdict == "passed"
    check = bl.check(problem, [2.5], [0])
    assert (check.verdict, check.breaks_leader_constraints) == ("infeasible", True)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("size", "whole"), [(6, False), (12, True), (40, True)])
def test_only_the_worst_tie_of_a_linear_follower_passes(size, whole, seed):
    rng = np.random.default_rng([seed, size])
    uses, harm = rng.integers(1, 4, (2, size)), rng.integers(-9, 10, size)
    limits, gain = uses.sum(axis=1) // [3, 2], uses[0] - (rng.random(size) < 0.2)

    def solve(cost, rows, room):
        return linprog(cost, rows, room, bounds=(0, 1), integrality=np.full(size, whole)).x.round(12)

    most = gain @ solve(-gain, uses, limits)
    kind, worst = (solve(sign * harm, np.vstack([uses, -gain]), [*limits, -most]) for sign in (1, -1))
    problem = pessimist(
        lambda x, y: y @ harm,
        lambda x, y: -y @ gain,
        [(0, 1)] * size,
        inequalities=lambda x, y: y @ uses.T - limits,
        integrality=whole,
    )
    assert harm @ worst > harm @ kind
    assert bl.check(problem, [0], worst).verdict == "passed"
    check = bl.check(problem, [0], kind)
    assert (check.verdict, check.F) == ("follower-not-optimal", pytest.approx(harm @ worst, abs=1e-3))


def test_cournot_rivals_pass_at_their_equilibrium_and_not_as_a_cartel():
    rivals = bl.load_problem(DATA / "cases" / "cournot-followers.toml")
    assert "any of the 2 followers" in str(bl.check(rivals, [6], [2, 2]))
    assert str(bl.check(rivals, [6], [1.5, 1.5])).startswith("First rival would not reply this way")
    check = bl.check(rivals, [6], [2.5, 1])
    assert str(check).startswith("Second rival would not")
    assert (*check.y, check.follower_gap, check.F) == pytest.approx((2.5, 1.75, 0.5625, 10.5))


def followers(objectives, leader, top=1, integer=False, ties="optimistic", subject_to=()):
    lower = [
        {"name": f"{{{i}}}", "variables": {f"y{i}": [0, top]}, "minimize": f, "integer": [f"y{i}"] * integer}
        for i, f in enumerate(objectives)
    ]
    upper = {"variables": {"x": [0, 1]}, "minimize": leader, "subject_to": list(subject_to)}
    return problem_from_document({"ties": ties, "upper": upper, "lower": lower})


@pytest.mark.parametrize("seed", range(3))
def test_exactly_the_equilibria_of_an_integer_game_pass(seed):
    a, b, c = np.random.default_rng(seed).integers(-3, 4, (3, 2))
    objectives = [f"({a[i]})*y{i}^2 + ({b[i]})*y0*y1 + ({c[i]})*y{i}" for i in range(2)]
    game, y = followers(objectives, "y0 + 3*y1", top=2, integer=True), np.indices((3, 3))
    f = [a[i] * y[i] ** 2 + b[i] * y[0] * y[1] + c[i] * y[i] for i in range(2)]
    stable = (f[0] == f[0].min(axis=0)) & (f[1] == f[1].min(axis=1, keepdims=True))
    assert [bl.check(game, [0], pair).verdict == "passed" for pair in np.ndindex(3, 3)] == list(stable.flat)


def test_many_followers_cost_a_light_search_each():
    chain = followers([f"(y{i} - y{(i + 1) % 12}/2 - 1)^2" for i in range(12)], "y0", top=9)
    check = bl.check(chain, [0], [2] * 12)
    assert check.verdict == "passed"
    assert check.lower_evaluations < 12 * 1000
    assert str(bl.check(chain, [0], [2] * 11 + [3])).startswith("{10} would not")


@pytest.mark.parametrize("integer", [False, True])
def test_independent_followers_may_harm_a_pessimist_only_together(integer):
    idle = ["x*y0", "x*y1"]
    check = bl.check(followers(idle, "y0*y1", integer=integer, ties="pessimistic"), [0], [0, 0])
    assert (check.verdict, *check.y) == ("follower-not-optimal", 1, 1)
    shared = followers(idle, "x", integer=integer, ties="pessimistic", subject_to=["y0 + y1 <= 1.5"])
    assert [bl.check(shared, [x], [0, 0]).verdict for x in (0, 1e-6)] == ["infeasible", "passed"]

"""The check on dear and noisy functions."""

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.runs.repeat import command_line
from bilevel_core.runs.spec import ProblemSpec, RunSpec
from bilevel_core.runs.store import RunSummary
from bilevel_core.runs.store.saved import SavedRun, from_document, to_document
from bilevel_core.solving.assessment import Tone, assess
from tests.support.noisy import coupled, missing_by

BOX = [(-3, 3)]


def capped(problem, x, y, cap):
    return bl.check(problem, x, y, budget=bl.Budget(check=cap))


def one_follower(f, bounds=BOX, **level):
    return bl.Problem(bl.Level(lambda x, y: x[0] + y[0], BOX), bl.Level(f, bounds, **level))


@pytest.mark.parametrize("cap", [7, 12, 30, 200, 900])
@pytest.mark.parametrize("kind", ["plain", "fails", "vectorised", "several", "whole", "pessimist"])
def test_the_cap_holds_for_every_true_call_and_a_pass_is_thin(kind, cap):
    calls = []

    def counted(x, y):
        calls.extend(np.atleast_2d(y))
        if kind in ("fails", "vectorised") and (y[..., 0] < 0).any():
            raise ValueError("outside")
        return ((y - 1) ** 2).sum(axis=-1)

    lower = bl.Level(counted, [(-300, 300)] * 2, integrality=kind == "whole")
    y, ties = [1, 1], "pessimistic" if kind == "pessimist" else "optimistic"
    if kind == "several":  # each evaluation of their sum calls both
        lower, y, cap = [lower, bl.Level(lambda x, y: y[0] ** 2, BOX)], [1, 1, 0], cap + 12
    problem = bl.Problem(bl.Level(counted, BOX), lower, vectorized=kind == "vectorised", ties=ties)
    check = capped(problem, [0], y, cap)
    assert len(calls) <= check.upper_evaluations + check.lower_evaluations <= cap
    assert check.verdict == "passed" and check.is_thin
    assert f"The evidence is thin: a check budget of {cap} " in str(check)
    assert ("worse for the leader were not ruled out" in str(check)) == (kind == "pessimist")


@pytest.mark.parametrize(("size", "cap", "gap"), [(2, 20, 1e-2), (10, 25, 0.3), (10, 50, 1e-2)])
def test_a_small_cap_finds_a_local_gain(size, cap, gap):
    problem, x, best = coupled(size)
    check = capped(problem, x, missing_by(gap, best, np.random.default_rng(0)), cap)
    assert check.verdict == "follower-not-optimal" and not check.is_thin
    assert 0 < check.follower_gap <= gap * (1 + 1e-9)
    assert check.f == pytest.approx(problem.lower.objective(x, check.y))


def test_a_small_cap_finds_another_basin_a_whole_step_and_a_broken_constraint():
    wells = one_follower(lambda x, y: min((y[0] - 2) ** 2, (y[0] + 2) ** 2 - 0.5))
    assert capped(wells, [0], [2], 50).follower_gap > 0.2
    steps = one_follower(lambda x, y: ((y - 40.3) ** 2).sum(), [(0, 100)] * 4, integrality=True)
    assert capped(steps, [0], [40, 40, 41, 40], 20).y.tolist() == [40] * 4
    limited = one_follower(lambda x, y: y[0], inequalities=lambda x, y: 1 - y[0])
    assert capped(limited, [0], [0], 10).verdict == "infeasible"


def test_a_cap_that_holds_the_whole_check_is_not_thin():
    few = one_follower(lambda x, y: abs(y[0] - 2), [(0, 9)], integrality=True)
    check = capped(few, [0], [2], 60)
    assert not check.is_thin and "every one was tried" in str(check)
    assert not capped(one_follower(lambda x, y: y[0] ** 2), [0], [0], 20_000).is_thin


def test_a_cap_too_small_for_any_rival_gives_no_verdict():
    problem, x, best = coupled(2)
    with pytest.raises(bl.InputError, match="too small to try even one other reply"):
        capped(problem, x, best, 5)
    result = bl.solve(problem, "bide", seed=1, budget=bl.Budget(upper=1, check=1))
    assert result.check is None and "The answer was not checked" in result.findings[-1]
    with pytest.raises(bl.InputError, match=r"must be a Budget\(check=\)"):
        bl.check(problem, x, best, budget=bl.Budget(lower=50))


def test_a_thin_pass_is_never_green_and_is_stored_as_thin():
    spec = RunSpec(ProblemSpec("tp1"), "auto", budget=bl.Budget(check=40))
    run = from_document(to_document(SavedRun("a", spec, spec.prepare().execute())), "a", "")
    assessment = assess(run.result)
    assert (assessment.tone, assessment.headline) == (Tone.CAUTION, "Only lightly checked")
    assert run.spec == spec and RunSummary.of(run).verdict == "thin"
    assert command_line(run.spec).endswith("--check-budget 40")
    unchecked = bl.solve(bl.get_problem("tp1"), seed=1, check=False)
    assert run.result.lower_evaluations == unchecked.lower_evaluations


def test_a_small_budget_is_told_what_the_check_spent():
    result = bl.solve(one_follower(lambda x, y: y[0] ** 2), "bobp", seed=1, budget=bl.Budget(upper=3))
    cost = result.check.upper_evaluations + result.check.lower_evaluations
    assert f"The check took {cost:,} evaluations beyond the budget. Budget(check=)" in result.findings[-1]


def test_dear_functions_are_warned_before_a_long_check(monkeypatch):
    monkeypatch.setattr("bilevel_core.solving.driver._LONG_CHECK", 0)
    with pytest.warns(UserWarning, match="The check is outside the budget"):
        bl.solve(one_follower(lambda x, y: y[0] ** 2), "bide", seed=1, budget=bl.Budget(lower=100))


@pytest.mark.parametrize(
    ("kind", "size", "level", "words"),
    [
        ("gaussian", 5, 1e-4, "allows for noise of about"),
        ("constraint", 2, 1e-3, "noise in the follower's constraints"),
        ("rough", 2, 1e-3, "numerical noise of about"),
        ("rounded", 2, 1e-3, "rounding of about"),
    ],
)
def test_noise_is_measured_and_allowed_for_and_hides_no_clear_gain(kind, size, level, words):
    problem, x, best = coupled(size, kind, level)
    rng = np.random.default_rng(0)
    right = bl.check(problem, x, missing_by(level / 2, best, rng))
    assert right.verdict == "passed" and not right.is_thin and words in str(right)
    assert right.noise == pytest.approx(level / 12**0.5 if kind == "rounded" else level, rel=0.5)
    assert right.lower_evaluations < 15_000
    wrong = bl.check(problem, x, missing_by(15 * level, best, rng))
    assert wrong.verdict == "follower-not-optimal"
    assert wrong.follower_gap == pytest.approx(15 * level, rel=0.3)


def test_a_pass_is_thin_where_noise_drowns_f_or_hides_ties():
    assert "the noise is large" in str(bl.check(*coupled(1, "gaussian", 1.0)))
    check = bl.check(*coupled(1, "gaussian", 1e-3, ties="pessimistic"))
    assert check.is_thin and "noise hides ties" in str(check)


@pytest.mark.parametrize(
    "f",
    [
        lambda x, y: y[0] ** 2 + 0.01 * np.sin(3000 * y[0]),
        lambda x, y: np.ceil(4 * abs(y[0])),
        lambda x, y: 1e9 + abs(y[0]),
        lambda x, y: 0.0,
    ],
    ids=["ripples", "stairs", "constant added", "flat"],
)
def test_a_true_shape_is_not_taken_for_noise(f):
    assert capped(one_follower(f), [0], [0.5], 1000).noise == 0


def test_followers_given_as_plain_functions_are_judged_one_by_one():
    """The second is indifferent between 1 and 2, of which a pessimist must expect 2."""
    followers = [
        bl.Level(lambda x, y: (y[0] - x[0]) ** 2, BOX),
        bl.Level(lambda x, y: y[0] * (3 - y[0]), [(0, 5)], maximize=True, integrality=True),
    ]
    leader = bl.Level(lambda x, y: x[0] + y[0] + y[1], BOX)
    optimist, pessimist = (bl.Problem(leader, followers, ties=ties) for ties in ("optimistic", "pessimistic"))
    assert "for any of the 2 followers" in str(bl.check(optimist, [1], [1, 1]))
    assert str(bl.check(optimist, [1], [0, 1])).startswith(
        "Follower 1 would not reply this way: it can gain 1,"
    )
    assert str(bl.check(optimist, [1], [1, 3])).startswith(
        "Follower 2 would not reply this way: it can gain 2,"
    )
    assert "must be a whole number" in str(bl.check(optimist, [1], [1, 1.5]))
    assert bl.check(pessimist, [1], [1, 1]).y == pytest.approx([1, 2], abs=1e-4)
    assert bl.check(pessimist, [1], [1, 2]).verdict == "passed"

"""What every registered algorithm promises."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import bilevel_core as bl
from bilevel_core.algorithms.registry import get_algorithm
from bilevel_core.settings import options_of
from bilevel_core.solving.driver import Run, Supervisor

pytestmark = pytest.mark.parametrize("algorithm", bl.algorithm_names())

X_BOX, Y_BOX = np.array([(-1.0, 2.0), (0.5, 3.0)]), np.array([(-2.0, 1.5), (1.0, 4.0)])
SHORT = bl.Budget(upper=150, lower=12_000)
SHORTER_FOR_MODELS = bl.Budget(upper=45, lower=12_000)


def short_budget(algorithm):
    return SHORTER_FOR_MODELS if algorithm.endswith("bobp") else SHORT


class Spy:
    """A small constrained problem that records every point at which each function is called."""

    def __init__(self, optimum=None, name="spy"):
        self.calls = {"F": [], "G": [], "f": [], "g": []}
        self.problem = bl.Problem(
            upper=bl.Level(
                self.watched("F", lambda x, y: ((x - 1) ** 2).sum(axis=1) + (y**2).sum(axis=1)),
                X_BOX,
                inequalities=self.watched("G", lambda x, y: x[:, :1] - 1.5),
            ),
            lower=bl.Level(
                self.watched("f", lambda x, y: ((y - x) ** 2).sum(axis=1)),
                Y_BOX,
                inequalities=self.watched("g", lambda x, y: y[:, 1:] - 3.5),
            ),
            vectorized=True,
            optimum=optimum,
            name=name,
        )

    def watched(self, name, function):
        def call(x, y):
            self.calls[name].append(np.hstack([x, y]))
            return function(x, y)

        return call

    def count(self, name):
        return sum(map(len, self.calls[name]))


def run(algorithm, spy, **arguments):
    arguments = {"seed": 3, "budget": short_budget(algorithm), "check": False, **arguments}
    return bl.solve(spy.problem, algorithm, **arguments)


@cache
def reference_run(algorithm):
    spy = Spy()
    return spy, run(algorithm, spy)


def outcome(result):
    counts = result.upper_evaluations, result.lower_evaluations
    return result.x.tolist(), result.y.tolist(), result.F, result.f, counts, result.stop_reason


def test_reported_counts_equal_the_calls_made(algorithm):
    spy, result = reference_run(algorithm)
    assert spy.count("F") == spy.count("G") == result.upper_evaluations > 1
    assert spy.count("f") == spy.count("g") == result.lower_evaluations > 1


def test_no_point_outside_the_box_is_evaluated(algorithm):
    spy, _ = reference_run(algorithm)
    points, box = np.vstack(spy.calls["F"] + spy.calls["f"]), np.vstack([X_BOX, Y_BOX])
    assert ((points >= box[:, 0]) & (points <= box[:, 1])).all()


def test_the_answer_holds_its_true_values(algorithm):
    _, result = reference_run(algorithm)
    problem, x, y = Spy().problem, result.x[None], result.y[None]
    assert pytest.approx(problem.upper.objective(x, y)[0], rel=1e-12) == result.F
    assert result.f == pytest.approx(problem.lower.objective(x, y)[0], rel=1e-12, abs=1e-15)


def test_the_seed_alone_decides_the_run_whatever_else_is_running(algorithm):
    _, alone = reference_run(algorithm)
    global_state = np.random.get_state()[1].tolist()  # noqa: NPY002
    with ThreadPoolExecutor(2) as threads:
        same, other = threads.map(lambda seed: run(algorithm, Spy(), seed=seed), (3, 4))
    assert outcome(same) == outcome(alone)
    assert outcome(other) != outcome(alone)
    assert np.random.get_state()[1].tolist() == global_state  # noqa: NPY002


def test_name_and_optimum_change_nothing_without_a_target(algorithm):
    _, blind = reference_run(algorithm)
    told = run(algorithm, Spy(optimum={"x": blind.x, "y": blind.y, "F": blind.F, "f": blind.f}, name="smd1"))
    assert outcome(told) == outcome(blind)


@pytest.mark.parametrize(
    ("budget", "reason"),
    [
        (bl.Budget(upper=1), "upper-budget"),
        (bl.Budget(upper=9), "upper-budget"),
        (bl.Budget(lower=1), "lower-budget"),
        (bl.Budget(lower=37), "lower-budget"),
        (bl.Budget(seconds=1e-9), "time-budget"),
    ],
    ids=str,
)
def test_budgets_hold(algorithm, budget, reason):
    spy = Spy()
    result = run(algorithm, spy, budget=budget)
    assert spy.count("F") <= (budget.upper or np.inf)
    assert spy.count("f") <= (budget.lower or np.inf)
    assert result.stop_reason == reason


def test_a_stop_request_is_honoured_before_the_next_batch(algorithm):
    spy, batches = Spy(), 9

    class Impatient(Supervisor):
        def wants_stop(self):
            return len(spy.calls["F"]) + len(spy.calls["f"]) >= batches

    result = Run(spy.problem, algorithm, seed=3, check=False).execute(Impatient())
    assert result.stop_reason == "stopped"
    assert len(spy.calls["F"]) + len(spy.calls["f"]) == batches
    assert np.isfinite(result.F)


def one_by_one(F, f, **constraints):
    upper = bl.Level(F, [(0, 4)], inequalities=constraints.get("G"), maximize=True)
    return bl.Problem(upper, bl.Level(f, [(0, 4)], inequalities=constraints.get("g")), vectorized=True)


def test_undefined_points_count_as_infeasible_without_a_warning(algorithm):
    problem = one_by_one(lambda x, y: np.sqrt(x - 1) - y, lambda x, y: (y - x) ** 2 - np.sqrt(3 - y))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        result = bl.solve(problem, algorithm, seed=1, budget=short_budget(algorithm), check=False)
    assert result.feasible
    assert result.x[0] >= 1
    assert result.y[0] <= 3


def test_with_no_feasible_pair_the_result_says_so(algorithm):
    problem = one_by_one(lambda x, y: x + y, lambda x, y: (y - x) ** 2, G=lambda x, y: x + 1)
    result = bl.solve(problem, algorithm, seed=1, budget=short_budget(algorithm), check=False)
    assert not result.feasible
    assert result.violation == pytest.approx(result.x[0] + 1)


def test_every_setting_is_described_and_accepts_its_default(algorithm):
    described = get_algorithm(algorithm)
    assert described.name == algorithm
    for option in options_of(described.settings):
        assert option.help
        assert option.checked(option.default) == option.default

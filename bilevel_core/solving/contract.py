"""What every algorithm promises, as tests that need no test runner. Ours are held to the same ones."""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.arrays import Array, Matrix
from bilevel_core.problem import Function, Level, Problem
from bilevel_core.problems.terms import squares
from bilevel_core.result import Result
from bilevel_core.settings import options_of
from bilevel_core.solving import CallbackSupervisor
from bilevel_core.solving.driver import Run, Supervisor
from bilevel_core.stopping import Budget, StopReason

SHORT = Budget(upper=150, lower=12_000)
LONG = Budget(lower=150_000)
_BOX = np.array([(-1.0, 2.0), (0.5, 3.0), (-2.0, 1.5), (1.0, 4.0)])


class BrokenPromise(AssertionError):
    """The message says what the algorithm did, and what to do instead."""


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise BrokenPromise(fault)


class Spy:
    """A small constrained problem that records every point at which each function is called."""

    def __init__(self, **known: Any) -> None:
        self.calls: dict[str, list[Matrix]] = {"F": [], "G": [], "f": [], "g": []}
        F, f = self._watched("F", lambda x, y: squares(x - 1) + squares(y)), self._watched("f", _distance)
        G, g = self._watched("G", lambda x, y: x[:, 0] - 1.5), self._watched("g", lambda x, y: y[:, 1] - 3.5)
        upper, lower = Level(F, _BOX[:2], inequalities=G), Level(f, _BOX[2:], inequalities=g)
        self.problem = Problem(upper, lower, vectorized=True, **known)

    def count(self, name: str) -> int:
        return sum(map(len, self.calls[name]))

    def _watched(self, name: str, function: Function) -> Function:
        def call(x: Array, y: Array) -> Any:
            self.calls[name].append(np.hstack([x, y]))
            return function(x, y)

        return call


class Contract:
    """Each of `promises()` runs the algorithm on small problems, and raises `BrokenPromise`.

    `budget` caps most runs. Give a smaller one to an algorithm whose steps are slow.

    >>> from bilevel_core.algorithms.registry import get_algorithm
    >>> Contract(get_algorithm("bide")).reports_true_values()
    """

    def __init__(self, algorithm: Algorithm[Any], budget: Budget = SHORT) -> None:
        self.algorithm, self.budget = algorithm, budget

    def promises(self) -> list[Callable[[], None]]:
        """Those of every algorithm, and one for each feature that this one takes."""
        common = [
            *(self.describes_its_settings, self.counts_every_evaluation, self.stays_in_the_box),
            *(self.reports_true_values, self.depends_on_its_seed_alone, self.is_blind_to_name_and_optimum),
            *(self.ends_with_its_budget, self.stops_when_asked),
            *(self.avoids_undefined_points, self.admits_infeasibility),
        ]
        by_feature = {
            Feature.EQUALITIES: self.meets_equalities,
            Feature.OPEN_BOUNDS: self.searches_open_boxes,
            Feature.OPTIMISTIC_TIES: self.breaks_ties,
        }
        return common + [by_feature[feature] for feature in self.algorithm.takes if feature in by_feature]

    def run(self, problem: Problem, supervisor: Supervisor | None = None, **given: Any) -> Result:
        arguments: dict[str, Any] = {"seed": 3, "budget": self.budget, "check": False} | given
        return Run(problem, self.algorithm, **arguments).execute(supervisor)

    @cached_property
    def reference(self) -> tuple[Spy, Result]:
        spy = Spy()
        return spy, self.run(spy.problem)

    def describes_its_settings(self) -> None:
        for option in options_of(self.algorithm.settings):
            _require(option.help, f"The setting {option.name} has no help.")
            _require(option.checked(option.default) == option.default, f"{option.name} refuses its default.")

    def counts_every_evaluation(self) -> None:
        spy, result = self.reference
        counts = result.upper_evaluations, result.lower_evaluations
        called = (spy.count("F"), spy.count("f")), (spy.count("G"), spy.count("g"))
        _require(called == (counts, counts), "It evaluated the problem other than through the box.")
        _require(
            len(result.history()) > 1, "It yielded no Best within the budget. Yield one every iteration."
        )

    def stays_in_the_box(self) -> None:
        spy, _ = self.reference
        for point in np.vstack(spy.calls["F"] + spy.calls["f"]):
            _require(all((point >= _BOX[:, 0]) & (point <= _BOX[:, 1])), f"It evaluated {point}. Clip first.")

    def reports_true_values(self) -> None:
        _, result = self.reference
        problem, x, y = Spy().problem, result.x[None], result.y[None]
        true = [float(level.objective(x, y)[0]) for level in (problem.upper, problem.lower)]
        _require(
            np.allclose([result.F, result.f], true, rtol=1e-12, atol=1e-15),
            f"It reported F and f as {[result.F, result.f]}, but at its x and y they are {true}.",
        )

    def depends_on_its_seed_alone(self) -> None:
        before = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
        with ThreadPoolExecutor(2) as threads:
            again, _ = threads.map(lambda seed: self.run(Spy().problem, seed=seed), (3, 4))
        after = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
        untouched = before["pos"] == after["pos"] and np.array_equal(before["key"], after["key"])
        _require(untouched, "It uses NumPy's global random state. Draw from `rng` alone.")
        _require(
            outcome(again) == outcome(self.reference[1]),
            "One seed gave two results. Draw from `rng` alone, and keep no state outside the search.",
        )

    def is_blind_to_name_and_optimum(self) -> None:
        _, blind = self.reference
        told = Spy(optimum={"x": blind.x, "y": blind.y, "F": blind.F, "f": blind.f}, name="smd1")
        _require(outcome(self.run(told.problem)) == outcome(blind), "With them, the same seed ran otherwise.")

    def ends_with_its_budget(self) -> None:
        _, whole = self.reference
        for budget, reason in (
            (Budget(upper=1), StopReason.UPPER_BUDGET),
            (Budget(upper=min(9, whole.upper_evaluations - 1) or 1), StopReason.UPPER_BUDGET),
            (Budget(lower=1), StopReason.LOWER_BUDGET),
            (Budget(lower=min(37, whole.lower_evaluations - 1) or 1), StopReason.LOWER_BUDGET),
            (Budget(seconds=1e-9), StopReason.TIME_BUDGET),
        ):
            ended = self.run((spy := Spy()).problem, budget=budget).stop_reason
            within = spy.count("F") <= (budget.upper or np.inf) and spy.count("f") <= (budget.lower or np.inf)
            _require(
                within and ended == reason, f"With {budget} it ended as {ended}. Let SearchStopped through."
            )

    def stops_when_asked(self) -> None:
        spy, whole = Spy(), self.reference[0].calls
        batches = min(9, len(whole["F"] + whole["f"]) - 1)

        class Impatient(Supervisor):
            def wants_stop(self) -> bool:
                return len(spy.calls["F"] + spy.calls["f"]) >= batches

        result = self.run(spy.problem, Impatient())
        in_time = result.stop_reason == StopReason.STOPPED and len(spy.calls["F"] + spy.calls["f"]) == batches
        _require(in_time, f"Asked to stop, it ended as {result.stop_reason}. Let SearchStopped through.")
        _require(np.isfinite(result.F), "Stopped early, its answer has no F. Yield only evaluated pairs.")

    def avoids_undefined_points(self) -> None:
        upper = Level(lambda x, y: np.sqrt(x - 1) - y, [(0, 4)], maximize=True)
        lower = Level(lambda x, y: (y - x) ** 2 - np.sqrt(3 - y), [(0, 4)])
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            result = self.run(Problem(upper, lower, vectorized=True), seed=1)
        defined = result.feasible and result.x[0] >= 1 and result.y[0] <= 3
        _require(defined, "Its answer lies where a function is undefined. Rank pairs by `Pair.rank`.")

    def admits_infeasibility(self) -> None:
        upper = Level(lambda x, y: x + y, [(0, 4)], inequalities=lambda x, y: x + 1, maximize=True)
        result = self.run(Problem(upper, Level(_distance, [(0, 4)]), vectorized=True), seed=1)
        _require(
            np.isclose(result.violation, result.x[0] + 1, rtol=1e-6),
            f"It reported a violation of {result.violation:g} for {result.x[0] + 1:g}. Use `Pair.of`.",
        )

    def meets_equalities(self) -> None:
        upper = Level(lambda x, y: squares(x + y), _BOX[:2], equalities=lambda x, y: x.sum(axis=1) - 2)
        lower = Level(_distance, _BOX[2:], equalities=lambda x, y: y.sum(axis=1) - 2)
        until_feasible = CallbackSupervisor(lambda progress: progress.feasible)
        result = self.run(Problem(upper, lower, vectorized=True), until_feasible, budget=LONG)
        _require(result.feasible, f"It misses them by {result.violation:.2g}. See algorithms/repair.py.")

    def searches_open_boxes(self) -> None:
        upper = Level(lambda x, y: squares(x - 300) + squares(y - 100), [(0, np.inf)])
        result = self.run(Problem(upper, Level(_distance, [(-np.inf, np.inf)]), vectorized=True), budget=LONG)
        _require(abs(result.x[0] - 200) < 1, f"It ended at x = {result.x[0]:g}, and the optimum is at 200.")

    def breaks_ties(self) -> None:
        """The follower fixes only the sum of four variables. The leader wants them all equal."""
        upper = Level(lambda x, y: squares(x - 1) + squares(y - 0.25), [(0, 2)])
        lower = Level(lambda x, y: (y.sum(axis=1) - x[:, 0]) ** 2, [(-2, 3)] * 4)
        loss = 4 * np.var(self.run(Problem(upper, lower, vectorized=True), budget=LONG).y)
        _require(loss < 1e-4, f"Another of the follower's best replies makes F better by {loss:.2g}.")


def outcome(result: Result) -> tuple[object, ...]:
    counts = result.upper_evaluations, result.lower_evaluations
    return result.x.tolist(), result.y.tolist(), result.F, result.f, counts, result.stop_reason


def _distance(x: Array, y: Array) -> Array:
    return squares(y - x)

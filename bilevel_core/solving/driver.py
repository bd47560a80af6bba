"""Drives an algorithm's generator to its end, records the events and has the answer checked."""

import copy
import math
import secrets
import time
import warnings
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bilevel_core.algorithms.base import TIES_NOT_BROKEN, Algorithm, Feature
from bilevel_core.algorithms.registry import algorithms_taking, checked, get_algorithm
from bilevel_core.arrays import Vector
from bilevel_core.blackbox import BlackBox
from bilevel_core.boxes.implied import implied_box
from bilevel_core.boxes.joint import JointBox
from bilevel_core.errors import InputError, brief, counted, positive_number, whole_number
from bilevel_core.evaluator import EvaluationFailed, Evaluator, Failure, WorkersLost, workers_for
from bilevel_core.evaluator.workers import Workers, checked_workers
from bilevel_core.events import Best, Event, Finding, Population
from bilevel_core.events.nested import Distributions
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.follower_check import CapTooSmall, Check, check_pair
from bilevel_core.formulas.scalars import has_formulas, model_of
from bilevel_core.problem import Level, Problem, require_problem
from bilevel_core.result import Progress, Result
from bilevel_core.search.base import uniform_points
from bilevel_core.search.blas import one_blas_thread
from bilevel_core.search.outward import is_wide, origin_of, window_around
from bilevel_core.settings import PaperSettings, build_settings, form_in_words
from bilevel_core.solving.fit import require_fit
from bilevel_core.solving.nested_loop import NestedLoopRecorder, has_nested_loop
from bilevel_core.solving.proving import optimality_of
from bilevel_core.solving.summary import ENDED_IN_CHECK
from bilevel_core.stopping import Budget, SearchStopped, StopReason
from bilevel_core.values import Pair

_RANGES_NAMED = 4
_CHOSEN_BY_OPTIMUM = Finding(
    "target",
    "The last iteration's best pair met the target and is the answer, though the algorithm preferred "
    "another. That choice used the known optimum.",
)
_NOT_SHARED = Finding(
    "workers", "Vectorised functions get each batch whole, so the workers did not evaluate them."
)
_HOW_TO_CAP = "Budget(check=) caps it, as does --check-budget."
_LEAST_CHECK = 5000  # evaluations that a full check takes, about
_PACE_SHOWN = 20  # evaluations; the time of fewer is mostly that of starting
_LONG_CHECK = 120  # seconds, from which someone who gave a budget is warned before the check


class Supervisor:
    """Whoever watches a run. Each method is called on the run's thread and may wait there."""

    idle_seconds = 0.0
    """Time spent waiting in these methods, which the run's clock leaves out."""

    def wants_stop(self) -> bool:
        """Called before every batch of evaluations."""
        return False

    def on_iteration(self, progress: Progress) -> None:
        """Called after every iteration."""

    def on_check(self) -> None:
        """Called when the search is over and the check begins."""

    def wants_check_skipped(self) -> bool:
        """Called before every batch of the check's evaluations. The answer then goes unchecked."""
        return False


class Run:
    """One run. Making it validates the request; `execute` does the work."""

    def __init__(
        self,
        problem: Problem,
        algorithm: str | Algorithm[Any],
        *,
        seed: int | None = None,
        budget: Budget | None = None,
        target: float | None = None,
        lower_target: float | None = None,
        options: Mapping[str, object] | None = None,
        check: bool = True,
        workers: Workers = 1,
    ) -> None:
        require_problem(problem)
        if budget is not None and not isinstance(budget, Budget):
            raise InputError(f"budget must be a Budget(upper=, lower=, seconds=, check=), not {budget!r}.")
        self.problem = problem
        self._algorithm = get_algorithm(algorithm) if isinstance(algorithm, str) else checked(algorithm)
        require_fit(problem, self._algorithm)
        self._settings = build_settings(self._algorithm.settings, options)
        self._seed = fresh_seed() if seed is None else whole_number("seed", seed, minimum=0)
        self.trace = Trace(RunInfo.of(problem, self._algorithm.name, self._seed))
        self._target = _checked_target(target, self.trace.info.optimum_F, "F")
        self._lower_target = _checked_target(lower_target, self.trace.info.optimum_f, "f")
        self._check, self._workers = check, checked_workers(workers)
        budget = budget or Budget()
        self._check_cap = budget.check
        self.box = Evaluator(problem, replace(budget, check=None), self._checkpoint)
        if Feature.FORMULAS in self._algorithm.takes and has_formulas(problem):
            self.box.formulas = partial(model_of, problem)
        self.box.is_benchmark = not self.trace.info.own_problem
        self._supervisor = Supervisor()
        self._started = 0.0
        self._last_active = 0.0
        """The run's seconds at its last evaluation or event, after which it may have paused or hung."""
        self._failure: Failure | None = None
        self._has_ended = False
        """Whether the search came to an end of its own."""

    def execute(self, supervisor: Supervisor | None = None) -> Result:
        self._supervisor = supervisor or self._supervisor
        start_rng, search_rng, check_rng, box_rng = np.random.default_rng(self._seed).spawn(4)
        x, y = (_first_point(level, start_rng) for level in (self.problem.upper, self.problem.lower))
        self._answer = Pair(x, y, math.nan, math.nan, math.inf)
        with one_blas_thread(), workers_for(self.problem, self._workers) as self.box.workers:
            self._started = time.monotonic() - self._supervisor.idle_seconds
            try:
                self._evaluate_start()
                reason = self._search(self._box_to_search(box_rng), search_rng)
                self._has_ended = True
            except SearchStopped as stop:
                reason = stop.reason
                self._failure = stop.failure if isinstance(stop, EvaluationFailed | WorkersLost) else None
            if Feature.OPTIMISTIC_TIES not in self._algorithm.takes and not self.box.pessimistic:
                self._record(TIES_NOT_BROKEN)
            if self.box.has_follower_solver and (remark := self._remark_on_solver()):
                self._record(Finding("follower_solver", remark))
            if self.problem.vectorized and self._workers != 1:
                self._record(_NOT_SHARED)
            if isinstance(self._settings, PaperSettings):
                self._record(Finding("form", form_in_words(self._settings)))
            final = self._progress(self._answer, self._seconds())
            verdict = self._checked(final, check_rng) if self._check else None
        return self._result(final, reason, verdict, self.trace)

    def _checked(self, final: Progress, rng: np.random.Generator) -> Check | None:
        self._supervisor.on_check()
        spent = final.upper_evaluations + final.lower_evaluations
        # Whoever gives plain functions a small budget may expect it to cover the check.
        is_surprise = bool(self.box.budget.caps) and not self._check_cap and not has_formulas(self.problem)
        is_surprise &= self.trace.info.own_problem
        seconds = _LEAST_CHECK * final.seconds / (spent + self.box.follower_solves or math.inf)
        if is_surprise and _PACE_SHOWN <= spent < _LEAST_CHECK and seconds > _LONG_CHECK:
            wait = f"at this pace may take {seconds / 60:,.0f} minutes or more"
            warnings.warn(f"The check is outside the budget, and {wait}. {_HOW_TO_CAP}", stacklevel=4)
        try:
            check = check_pair(
                self.problem,
                final.x,
                final.y,
                rng,
                self._check_checkpoint,
                has_worked=self.trace.latest(Best) is not None,
                cap=self._check_cap,
                workers=self.box.workers,
                origin=self._origin_of_reply(),
            )
        except (CapTooSmall, WorkersLost) as error:
            cause = f"{error.failure}." if isinstance(error, WorkersLost) else error
            self._record(Finding("check", f"The answer was not checked. {cause}"))
            return None
        except SearchStopped:
            return None
        if is_surprise and (cost := check.upper_evaluations + check.lower_evaluations) > spent:
            self._record(
                Finding("check", f"The check took {cost:,} evaluations beyond the budget. {_HOW_TO_CAP}")
            )
        return check

    def _remark_on_solver(self) -> str:
        if not (solves := self.box.follower_solves) and Feature.FOLLOWER_SOLVER not in self._algorithm.takes:
            return (
                f"follower_solver was not used: {self._algorithm.name} solves the follower in its own way. "
                f"These use it: {', '.join(algorithms_taking(Feature.FOLLOWER_SOLVER))}."
            )
        missing = self.box.solver_outcomes[1]
        return f"follower_solver had no reply in {missing:,} of {counted(solves, 'call')}." * bool(missing)

    def _origin_of_reply(self) -> str:
        best = self.trace.latest(Best)
        if not self.box.solver_outcomes[0] or not best or best.event.provisional:
            return ""
        return f"The reply came from follower_solver: test it at x = {brief(self._answer.x.tolist())}."

    def so_far(self, reason: StopReason) -> Result | None:
        """The unchecked result if the run ended here, or None before its first pair. Any thread may ask."""
        trace = copy.copy(self.trace)
        if (best := trace.latest(Best)) is None:
            return None
        result = self._result(self._progress(best.event.pair, self._last_active), reason, None, trace)
        return replace(result, findings=(*result.findings, ENDED_IN_CHECK)) if self._has_ended else result

    def _result(self, final: Progress, reason: StopReason, verdict: Check | None, trace: Trace) -> Result:
        optimality, bound = optimality_of(final, verdict, trace, self._check)
        return Result(
            **vars(final),
            algorithm=self._algorithm.name,
            seed=self._seed,
            stop_reason=reason,
            check=verdict,
            error=self._failure,
            findings=tuple(record.event.text for record in trace.records(Finding)),
            optimality=optimality,
            bound=bound,
            follower_solves=self.box.follower_solves,
            _trace=trace,
        )

    def _evaluate_start(self) -> None:
        """One random pair, so that wrong shapes show at once and the shortest run still has an answer."""
        x, y = self._answer.x, self._answer.y
        lower, upper = self.box.lower(x, y), self.box.upper(x, y)
        self._answer = Pair.of(x, y, upper, lower)
        self._record(Best(self._answer, provisional=True))

    def _box_to_search(self, rng: np.random.Generator) -> BlackBox:
        """For an algorithm that needs a box, wide and open ranges are cut to what the constraints imply."""
        joint, upper, lower = JointBox(self.box), self.problem.upper, self.problem.lower
        if Feature.OPEN_BOUNDS in self._algorithm.takes or not is_wide(joint.bounds).any():
            return self.box
        constrained = any(part for level in (upper, lower) for part in (level.inequalities, level.equalities))
        bounds = implied_box(joint, rng, curved=True) if constrained else joint.bounds
        info = self.trace.info
        names = np.array(info.upper_names + info.lower_names)
        if len(unbounded := names[np.isinf(bounds).any(axis=1)]):
            raise InputError(
                f"{self._algorithm.name} needs a box, and the constraints give {unbounded[0]} none. "
                f"Bound it, or use {' or '.join(algorithms_taking(Feature.OPEN_BOUNDS))}."
            )
        box = joint.within(bounds)
        if len(cut := np.flatnonzero((bounds != joint.bounds).any(axis=1))):
            self.trace.info = replace(
                info, upper_bounds=box.upper_bounds, lower_bounds=box.lower_bounds, stated_bounds=joint.bounds
            )
            ranges = [f"{names[i]} in [{bounds[i, 0]:.3g}, {bounds[i, 1]:.3g}]" for i in cut[:_RANGES_NAMED]]
            more = f" and {len(cut) - len(ranges)} more" * (len(cut) > len(ranges))
            self._record(Finding("box", f"The constraints narrowed the search to {', '.join(ranges)}{more}."))
        return box

    def _search(self, box: BlackBox, rng: np.random.Generator) -> StopReason:
        recorder = NestedLoopRecorder(self.problem.n_upper, self.problem.n_lower, box.lower_evaluations)
        if has_nested_loop(self._algorithm) and isinstance(box, Evaluator):
            box.on_lower = recorder.see_batch
        events = self._algorithm.search(box, self._settings, rng)
        if not isinstance(events, Generator):
            raise self._misuse("be a generator, which yields a Best after each iteration", events)
        with closing(events):
            while True:
                try:
                    event = next(events)
                except StopIteration as end:
                    if not isinstance(end.value, str) or end.value not in list(StopReason):
                        raise self._misuse("return a StopReason when it ends", end.value) from None
                    return StopReason(end.value)
                if isinstance(event, Distributions):
                    recorder.see_distributions(event)
                    continue
                if isinstance(event, Population) and (loop := recorder.close_generation(event)):
                    self._record(loop)
                if not isinstance(event, Best):
                    self._record(self._storable(event))
                    continue
                self._answer = self._copied(event.pair)
                if hit := self._pair_on_target(event):
                    self._answer = self._copied(hit)
                    if hit is not event.pair:
                        self._record(_CHOSEN_BY_OPTIMUM)
                self._record(Best(self._answer, provisional=bool(event.provisional)))
                self._supervisor.on_iteration(self._progress(self._answer, self._seconds()))
                if hit:
                    return StopReason.TARGET

    def _storable(self, event: object) -> Event:
        """A saved run must open without its algorithm, so it holds no event class of the algorithm's."""
        if not isinstance(event, Event):
            raise self._misuse("yield events, such as Best(pair)", event)
        if (kind := type(event)).__module__.startswith("bilevel_core.events."):
            return event
        return Finding(kind.__name__, f"The algorithm's {kind.__name__} events are not recorded.")

    def _copied(self, pair: Pair) -> Pair:
        """Plain numbers, in arrays that the algorithm cannot edit afterwards."""
        shapes = (self.problem.n_upper,), (self.problem.n_lower,), (), (), ()
        parts: list[Any] = [getattr(pair, name, None) for name in ("x", "y", "F", "f", "violation")]
        if (found := tuple(map(np.shape, parts))) != shapes:
            raise self._misuse(
                f"report a Pair whose x, y, F, f and violation have the shapes {shapes}", found
            )
        return Pair(np.array(pair.x, float), np.array(pair.y, float), *map(float, parts[2:]))

    def _misuse(self, duty: str, found: object) -> InputError:
        return InputError(f"The search of {self._algorithm.name} must {duty}, not {brief(found)}.")

    def _pair_on_target(self, best: Best) -> Pair | None:
        if self._target is None or best.provisional:
            return None
        info = self.trace.info
        for pair in (best.pair, best.contender):
            if (
                pair is not None
                and pair.violation == 0
                and _within(info.upper_sign * pair.F, info.optimum_F, self._target)
                and _within(info.lower_sign * pair.f, info.optimum_f, self._lower_target)
            ):
                return pair
        return None

    def _checkpoint(self) -> None:
        if self._supervisor.wants_stop():
            raise SearchStopped(StopReason.STOPPED)
        self._last_active = self._seconds()
        if (limit := self.box.budget.seconds) is not None and self._last_active >= limit:
            raise SearchStopped(StopReason.TIME_BUDGET)

    def _check_checkpoint(self) -> None:
        if self._supervisor.wants_check_skipped():
            raise SearchStopped(StopReason.STOPPED)

    def _seconds(self) -> float:
        return time.monotonic() - self._supervisor.idle_seconds - self._started

    def _record(self, event: Event) -> None:
        self._last_active = self._seconds()
        self.trace.add(event, self.box.upper_evaluations, self.box.lower_evaluations, self._last_active)

    def _progress(self, answer: Pair, seconds: float) -> Progress:
        info = self.trace.info
        return Progress(
            x=answer.x.copy(),
            y=answer.y.copy(),
            F=float(info.upper_sign * answer.F),
            f=float(info.lower_sign * answer.f),
            violation=float(answer.violation),
            upper_evaluations=self.box.upper_evaluations,
            lower_evaluations=self.box.lower_evaluations,
            seconds=seconds,
        )


def _first_point(level: Level, rng: np.random.Generator) -> Vector:
    """Its start, or a random point that in a wide range is near the origin."""
    radii = np.where(is_wide(level.bounds), 1.0, np.inf)
    drawn: Vector = uniform_points(window_around(origin_of(level.bounds), radii, level.bounds), 1, rng)[0]
    whole = np.clip(np.round(drawn), np.ceil(level.bounds[:, 0]), np.floor(level.bounds[:, 1])) + 0.0
    return np.where(level.integrality, whole, drawn) if level.start is None else level.start.copy()


def fresh_seed() -> int:
    return secrets.randbelow(2**31)


def _checked_target(target: float | None, optimum: float | None, symbol: str) -> float | None:
    if target is None:
        return None
    if optimum is None:
        raise InputError(
            f"A target is a distance from the optimal {symbol}, which this problem does not state. "
            "Leave the target out, or give the problem an optimum."
        )
    return positive_number("target", target)


def _within(value: float, optimum: float | None, distance: float | None) -> bool:
    return distance is None or (optimum is not None and abs(value - optimum) < distance)

"""A row: what an experiment keeps of one run, and the function that makes it on a worker."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bilevel_core.arrays import Indices, Vector
from bilevel_core.events import Best
from bilevel_core.events.proof import Bound
from bilevel_core.events.trace import Trace
from bilevel_core.follower_check import Verdict
from bilevel_core.follower_check.answer import FEASIBILITY_TOLERANCE
from bilevel_core.result import Result
from bilevel_core.runs.experiments.statistics import worst_from_here
from bilevel_core.runs.spec import RunSpec
from bilevel_core.runs.version import installed_version
from bilevel_core.solving.driver import Run, Supervisor
from bilevel_core.stopping import StopReason

_EVEN_POINTS = 40
_LEVELS_PER_DECADE = 10
_SMALLEST_ERROR = 1e-10


@dataclass(frozen=True, kw_only=True)
class Row:
    """Stored as JSON, so a field added later needs a default. None stands for a value that does not exist."""

    seed: int
    stop_reason: str
    error: str = ""
    verdict: str | None = None
    feasible: bool = False
    F: float | None = None
    f: float | None = None
    F_error: float | None = None
    f_error: float | None = None
    follower_gap: float | None = None
    checked_F: float | None = None
    """F under the best reply that the check found."""
    upper_evaluations: int = 0
    lower_evaluations: int = 0
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    seconds_with_check: float = 0.0
    x: list[float] = field(default_factory=list)
    y: list[float] = field(default_factory=list)
    curve: list[list[Any]] = field(default_factory=list)
    """[evaluations, F] of the answer as the run went; F is None while it is infeasible."""
    findings: list[str] = field(default_factory=list)
    optimality: str = "unknown"
    read_formulas: bool = False
    """Its evaluations then say nothing of its work."""
    version: str = field(default_factory=installed_version)

    @property
    def evaluations(self) -> int:
        return self.upper_evaluations + self.lower_evaluations

    @property
    def rejected(self) -> bool:
        """Whether the check failed; without a check, whether the answer is infeasible."""
        return not self.error and not (self.verdict == Verdict.PASSED if self.verdict else self.feasible)

    @property
    def trusted(self) -> bool:
        return not self.error and not self.rejected

    @classmethod
    def failed(cls, spec: RunSpec, message: str) -> "Row":
        return cls(seed=spec.seed, stop_reason=StopReason.ERROR.value, error=message)


def run_row(spec: RunSpec, prepared: Run | None = None) -> Row:
    """Make one run. Whatever goes wrong in it becomes the row's error."""
    try:
        return _run_row(spec, prepared or spec.prepare())
    except Exception as error:
        return Row.failed(spec, f"{type(error).__name__}: {error}")


class _CpuClock(Supervisor):
    """The processor time of a run's search, without its check."""

    def __init__(self) -> None:
        self._started = time.thread_time()
        self._check_began: float | None = None

    def on_check(self) -> None:
        self._check_began = time.thread_time()

    def seconds(self) -> float:
        return (self._check_began or time.thread_time()) - self._started


def _run_row(spec: RunSpec, run: Run) -> Row:
    run.box.is_benchmark = True
    started, clock = time.monotonic(), _CpuClock()
    result = run.execute(clock)
    check, info = result.check, run.trace.info
    return Row(
        seed=spec.seed,
        stop_reason=result.stop_reason.value,
        error=str(result.error or ""),
        verdict=check.verdict.value if check else None,
        feasible=result.violation <= FEASIBILITY_TOLERANCE,
        F=_finite(result.F),
        f=_finite(result.f),
        F_error=None if info.optimum_F is None else _finite(abs(result.F - info.optimum_F)),
        f_error=None if info.optimum_f is None else _finite(abs(result.f - info.optimum_f)),
        follower_gap=_finite(check.follower_gap) if check else None,
        checked_F=_finite(check.F) if check else None,
        upper_evaluations=result.upper_evaluations,
        lower_evaluations=result.lower_evaluations,
        seconds=result.seconds,
        cpu_seconds=clock.seconds(),
        seconds_with_check=time.monotonic() - started,
        x=result.x.tolist(),
        y=result.y.tolist(),
        curve=_curve(run.trace, result),
        findings=list(result.findings),
        optimality=result.optimality.value,
        read_formulas=run.trace.latest(Bound) is not None,
    )


def _curve(trace: Trace, result: Result) -> list[list[Any]]:
    answers = {
        record.evaluations: (trace.info.upper_sign * record.event.pair.F, record.event.pair.violation)
        for record in trace.records(Best)
    }
    answers[result.upper_evaluations + result.lower_evaluations] = result.F, result.violation
    F = np.array([F if violation <= FEASIBILITY_TOLERANCE else np.nan for F, violation in answers.values()])
    optimum, evaluations = trace.info.optimum_F, list(answers)
    errors = np.abs(F - (F[-1] if optimum is None else optimum))
    return [[evaluations[index], _finite(F[index])] for index in telling_points(errors)]


def telling_points(errors: Vector) -> Indices:
    """The points of a curve to keep: some evenly spaced, and those around each lasting drop in the error."""
    level = np.ceil(_LEVELS_PER_DECADE * np.log10(worst_from_here(errors).clip(_SMALLEST_ERROR, 1e300)))
    before_drop = np.flatnonzero(np.diff(level))
    even = np.linspace(0, len(errors) - 1, _EVEN_POINTS).round().astype(int)
    return np.unique(np.concatenate([even, before_drop, before_drop + 1]))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None

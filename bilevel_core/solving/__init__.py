"""`solve`: one call from a problem to a checked answer."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bilevel_core.algorithms.base import Algorithm
from bilevel_core.algorithms.registry import DEFAULT_ALGORITHM
from bilevel_core.errors import InputError
from bilevel_core.evaluator.workers import Workers
from bilevel_core.problem import Problem
from bilevel_core.result import Progress, Result
from bilevel_core.solving.driver import Run, Supervisor
from bilevel_core.stopping import Budget, SearchStopped, StopReason


def solve(
    problem: Problem,
    algorithm: str | Algorithm[Any] = DEFAULT_ALGORITHM,
    *,
    seed: int | None = None,
    budget: Budget | None = None,
    target: float | None = None,
    options: Mapping[str, object] | None = None,
    check: bool = True,
    callback: Callable[[Progress], object] | None = None,
    workers: Workers = 1,
) -> Result:
    """Solve `problem`, then check that the answer's y really is the follower's best reply.

    `algorithm` is one of `algorithm_names()`, or an `Algorithm` of your own. Without a `seed` one is drawn,
    and reported in the result. `target` stops the run within that distance of the known optimal F.
    `callback` gets the best answer after each iteration, and stops the run by returning True.
    `workers` is a number of processes for the problem's functions, or a map such as a Dask client's.

    >>> import bilevel_core as bl
    >>> result = bl.solve(bl.get_problem("smd1"), "bl-cma-es", seed=1, target=1e-6)
    >>> print(result.stop_reason, result.check.verdict)
    target-reached passed
    """
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one argument, not {callback!r}.")
    run = Run(
        problem,
        algorithm,
        seed=seed,
        budget=budget,
        target=target,
        options=options,
        check=check,
        workers=workers,
    )
    return run.execute(CallbackSupervisor(callback) if callback else None)


class CallbackSupervisor(Supervisor):
    """Passes each iteration to a callback, and stops once that returns True."""

    def __init__(self, callback: Callable[[Progress], object]) -> None:
        self._callback = callback

    def on_iteration(self, progress: Progress) -> None:
        answer = self._callback(progress)
        if answer is True or answer is np.True_:  # not the count that a logging call returns
            raise SearchStopped(StopReason.STOPPED)

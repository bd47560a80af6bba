"""One step of a BOBP run, with its model rebuilt and evaluated on a grid. The figures draw this."""

from dataclasses import dataclass

import numpy as np

from bilevel_core.algorithms.bobp.belief import Belief, Outlook, best_sample
from bilevel_core.arrays import Matrix, Vector
from bilevel_core.errors import InputError
from bilevel_core.events.bayesian import BayesianChoice, BayesianSamples
from bilevel_core.events.trace import RunInfo, Trace
from bilevel_core.search.base import from_unit, to_unit
from bilevel_core.search.blas import one_blas_thread

_LINE_POINTS, _PLANE_POINTS = 401, 61


@dataclass(frozen=True, eq=False)
class BayesianStep:
    """Values are minimised, as in events."""

    info: RunInfo
    samples: BayesianSamples
    """Those that the model had seen, or in the initial design those taken so far."""
    choice: BayesianChoice | None
    """None in the initial design."""
    variables: tuple[int, ...]
    ticks: tuple[Vector, ...]
    """The grid along each of those variables. The others stay at the best sample's values."""
    outlook: Outlook | None
    """On the grid, with the first variable running fastest. None while there is no model of F."""
    acquisition: str
    k: float
    """What `outlook.acquisition` shows: the run's own rule, or the one asked about."""
    alternative: Vector | None
    """Where the rule asked about would have sampled."""

    @property
    def best(self) -> int:
        return best_sample(self.samples)


def step_numbers(trace: Trace) -> list[int]:
    """The numbers, from 1, of the samples that can be shown being taken."""
    latest, choices = trace.latest(BayesianSamples), trace.records(BayesianChoice)
    designed = choices[0].event.samples if choices else len(latest.event.x) if latest else 0
    return [*range(1, designed + 1), *(record.event.samples + 1 for record in choices)]


def bayesian_step(
    trace: Trace,
    number: int | None = None,
    variables: tuple[int, int] = (0, 1),
    what_if: tuple[str, float] | None = None,
) -> BayesianStep:
    """The step that took sample `number`, by default the last. `what_if` is another acquisition and k."""
    numbers, latest = step_numbers(trace), trace.latest(BayesianSamples)
    if latest is None:
        raise InputError("This run has no Bayesian samples. Use a run of bobp.")
    if number is None:
        number = numbers[-1]
    if number not in numbers:
        raise InputError(f"This run has no step {number}. Its steps go from 1 to {numbers[-1]}.")
    choice = next((r.event for r in trace.records(BayesianChoice) if r.event.samples + 1 == number), None)
    samples, bounds = latest.event.first(choice.samples if choice else number), trace.info.upper_bounds
    shown = (0,) if len(bounds) == 1 else variables
    ticks = _ticks(samples, bounds, shown)
    acquisition, k = what_if or ((choice.acquisition, choice.k) if choice else ("lcb", 0.0))

    outlook = alternative = None
    if choice and choice.objective_fit:
        grid = np.tile(samples.x[best_sample(samples)], (len(ticks[0]) ** len(ticks), 1))
        grid[:, shown] = np.column_stack([along.ravel() for along in np.meshgrid(*ticks)])
        with one_blas_thread():  # as in the run, or the last digits could differ
            belief = Belief.behind(choice, samples, bounds)
            outlook = belief.outlook(to_unit(grid, bounds), acquisition, k)
            if what_if:
                alternative = from_unit(belief.preferred(acquisition, k, choice.seed), bounds)
    return BayesianStep(trace.info, samples, choice, shown, ticks, outlook, acquisition, k, alternative)


def _ticks(samples: BayesianSamples, bounds: Matrix, variables: tuple[int, ...]) -> tuple[Vector, ...]:
    if len(variables) == 2:
        return tuple(np.linspace(low, high, _PLANE_POINTS) for low, high in bounds[list(variables)])
    # The band pinches at each sample, and an acquisition's peak can hide between two close ones.
    taken, (low, high) = np.unique(samples.x[:, 0]), bounds[0]
    return (np.unique(np.r_[np.linspace(low, high, _LINE_POINTS), taken, (taken[1:] + taken[:-1]) / 2]),)

"""What BOBP reports: enough to rebuild the very model behind any of its choices, and nothing drawn."""

from dataclasses import dataclass, fields

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.events.base import Event
from bilevel_core.search.models.gaussian_process import KernelFit


@dataclass(frozen=True, eq=False)
class BayesianSamples(Event):
    """Every x tried so far, oldest first, so that an earlier step's samples are the first rows."""

    latest_only = True

    x: Matrix
    replied: Mask
    """Whether the follower has a feasible reply."""
    F: Vector
    inequalities: Matrix
    equalities: Matrix
    """The leader's values at that reply."""
    violation: Vector
    margin: Vector
    """The least that the follower can make its worst constraint; NaN where this is not known."""

    def first(self, count: int) -> "BayesianSamples":
        return BayesianSamples(*(getattr(self, part.name)[:count] for part in fields(self)))


@dataclass(frozen=True, eq=False)
class BayesianChoice(Event):
    """One choice of the next x, and all that decided it."""

    samples: int
    """How many samples the models had seen."""
    objective_fit: KernelFit | None
    constraint_fit: KernelFit | None
    margin_fit: KernelFit | None
    """None where there was nothing to model."""
    caution: float
    """Deviations added to each constraint's mean before it had to hold. Negative is hopeful."""
    acquisition: str
    k: float
    seed: int
    """Of the search over the acquisition."""
    x: Vector
    exploring: bool
    """The acquisition's best point told nothing new, so `x` is the emptiest allowed place instead."""

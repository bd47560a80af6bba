"""The nested loop: a generation's leader samples, each with the follower search that it cost.

Points of a search are kept in the level's first and last variable, which is what a picture can show.
A Gaussian is one array: its mean in the first row, and its covariance below.
"""

import math
from dataclasses import dataclass

from bilevel_core.arrays import Array, Indices, Matrix, Vector
from bilevel_core.events.base import Event

_ALWAYS_RECORDED = 5
_SPACING = 1.4  # between later generations: closer shows more of a run, and makes it larger and slower


def shown_variables(count: int) -> slice:
    return slice(None, None, max(count - 1, 1))


def is_recorded(generation: int) -> bool:
    """Generations count from 1. Ever fewer are recorded, so a run of 2,000 has 22."""
    recorded = _ALWAYS_RECORDED
    while recorded < generation:
        recorded = math.ceil(_SPACING * recorded)
    return generation <= _ALWAYS_RECORDED or generation == recorded


@dataclass(frozen=True, eq=False)
class Sampling:
    """For each kept step of a CMA-ES, the Gaussian that it drew from."""

    gaussians: Array
    starts: Indices
    """The steps at which a search began."""
    lenders: Indices
    """The sample whose search it had just borrowed from most, or −1."""
    own: Array
    """Its Gaussian before it borrowed."""
    lent: Array
    """The lender's."""


@dataclass(frozen=True, eq=False)
class FollowerSearch:
    """A leader sample with its reply, and the evaluations of f at its x. A step is one batch of them."""

    number: int
    """Its row in the generation's `Population`."""
    x: Vector
    y: Vector
    F: float
    violation: float
    spent: Indices
    """The evaluations up to each kept step, those of the steps between included. The last step is kept."""
    best: Matrix
    best_f: Vector
    """The best point and its f after each kept step."""
    steps: Indices
    """For each of the points, its place among the kept steps."""
    points: Matrix
    f: Vector
    sampling: Sampling | None = None

    @property
    def evaluations(self) -> int:
        return int(self.spent[-1]) if len(self.spent) else 0


@dataclass(frozen=True, eq=False)
class NestedLoop(Event):
    """The driver makes it from the evaluations that it saw, so an algorithm need only yield `Population`."""

    generation: int
    searches: tuple[FollowerSearch, ...]
    population: int
    """How many samples the generation had. Only some are kept of many, and none that share an x."""
    evaluations: int
    """Of f, in the whole generation."""
    leader: Matrix | None = None
    """The Gaussian that the samples were drawn from."""


@dataclass(frozen=True, eq=False)
class Distributions(Event):
    """Follower searches by CMA-ES, with a row for each time that any of them drew samples.

    It comes before the generation's `Population`. The driver keeps a part, in `NestedLoop`.
    """

    leader: Matrix
    x: Matrix
    after_evaluations: Indices
    drawn_from: Array
    learnt: Array
    """(rows, searches, Gaussian): as each stood then, and as its own last update had left it."""
    lenders: Indices

"""What BLEAQ's models of the follower believe: Ψ for its reply, φ for its best value."""

from dataclasses import dataclass
from enum import StrEnum

from bilevel_core.arrays import Mask, Matrix, Vector
from bilevel_core.events.base import Event
from bilevel_core.search.models.fitting import Quadratic


class MappingKind(StrEnum):
    PSI = "psi"
    PHI = "phi"


class MappingPurpose(StrEnum):
    OFFSPRING = "offspring"
    LOCAL_SEARCH = "local-search"


@dataclass(frozen=True, eq=False)
class MappingModels(Event):
    """After a generation: both models around the best member, and the population."""

    generation: int
    best_x: Vector
    best_y: Vector
    model: Quadratic
    """Its outputs are Ψ, one per follower variable, and then φ."""
    support_x: Matrix
    support_y: Matrix
    support_f: Vector
    """The solved pairs that the model was fitted to."""
    member_x: Matrix
    member_y: Matrix
    member_f: Vector
    member_solved: Mask
    member_predicted: Mask
    """A member that is neither solved nor predicted has no feasible reply."""
    solves: int
    predictions: int
    """How many x have had a true follower solve so far, and how many only a prediction."""


@dataclass(frozen=True, eq=False)
class MappingChoice(Event):
    """One use of a model. Errors are leave-one-out mean squares, as shares of the variance to explain."""

    generation: int
    purpose: MappingPurpose
    chosen: MappingKind
    psi_error: float
    phi_error: float

    @property
    def channel(self) -> str:
        return self.purpose


@dataclass(frozen=True, eq=False)
class MappingMiss(Event):
    """How far each model's predicted reply lay from the solved one (Fig. 11–12). None if it made none."""

    generation: int
    psi_distance: float
    phi_distance: float | None

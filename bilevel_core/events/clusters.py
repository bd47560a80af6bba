"""What TCEA reports: its clusters, and which offspring were worth a follower solve."""

from dataclasses import dataclass

from bilevel_core.arrays import Indices, Mask, Matrix, Vector
from bilevel_core.events.base import Event


@dataclass(frozen=True, eq=False)
class ClusterGeneration(Event):
    """One generation: the population as it was clustered, and the offspring as they were screened."""

    x: Matrix
    F: Vector
    f: Vector
    """The members, best first."""
    cluster: Indices
    correlation: Vector
    """Each cluster's rank correlation ρ between F and f."""
    correlation_threshold: float
    offspring_x: Matrix
    offspring_cluster: Indices
    predicted_F: Vector
    """F at each offspring's predicted reply; empty when all are solved unseen."""
    threshold_F: float
    """The F that a prediction had to beat."""
    chance: Vector
    """Each offspring's probability of a follower solve."""
    solved: Mask
    predicted_violation: Vector | None = None
    threshold_violation: float = 0.0
    """Predictions meet the threshold under the feasibility rule, so these come before F."""


@dataclass(frozen=True, eq=False)
class SolveTally(Event):
    """Running totals at the end of a generation."""

    solves: int
    """Every follower solve: of the first population, of offspring, and repeated for a new best pair."""
    skipped: int
    """Offspring whose follower was only predicted."""

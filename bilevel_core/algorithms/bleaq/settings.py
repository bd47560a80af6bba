"""The settings of the genetic-algorithm family."""

from dataclasses import dataclass
from typing import Literal

from bilevel_core.search.ga import ACROSS_DEVIATION, OFFSPRING, OUTWARD_DEVIATION, SMALLEST_POPULATION, Omegas
from bilevel_core.settings import PaperSettings, option

_POPULATION = {"minimum": SMALLEST_POPULATION, "maximum": 1000}
_OMEGA = {"minimum": 0, "maximum": 10, "published": 0.1}
_OFFSPRING_HELP = "Offspring in a generation of a follower GA."
_VARIANCE_HELP = "Stop when the variance of x falls to this share of its first value."


@dataclass(frozen=True)
class NestedSettings(PaperSettings):
    upper_population: int | None = option(50, "Members of the leader's population.", **_POPULATION)
    variance_ratio: float = option(1e-7, _VARIANCE_HELP, minimum=0, maximum=1)
    patience: int = option(
        200, "Stop after this many generations without progress.", minimum=1, maximum=100_000
    )
    omega_xi: float = option(
        OUTWARD_DEVIATION, "ω_ξ: the crossover's spread away from the parents.", **_OMEGA
    )
    omega_eta: float = option(ACROSS_DEVIATION, "ω_η: its spread along the two lesser parents.", **_OMEGA)
    audit: bool = option(
        True, "Solve the best member's follower again every ten generations, and at the end.", published=False
    )

    @property
    def omegas(self) -> Omegas:
        return self.omega_xi, self.omega_eta


@dataclass(frozen=True)
class FollowerGaSettings(NestedSettings):
    lower_population: int | None = option(
        None,
        "Members of the follower's population. By default 10 per variable, from 20 to 50.",
        published=50,
        **_POPULATION,
    )
    lower_offspring: int = option(OFFSPRING, _OFFSPRING_HELP, minimum=1, maximum=10)
    lower_limit: int = option(
        6000, "Evaluations that end a follower GA, tested every ten generations.", minimum=1
    )
    lower_window: int = option(300, "Evaluations without progress that end a follower GA.", minimum=1)
    quadratic_try: bool = option(
        True, "First test whether the follower's problem is a convex quadratic program, and solve it as one."
    )


@dataclass(frozen=True)
class NbleaSettings(FollowerGaSettings):
    lower_variance_ratio: float = option(
        1e-5, "End a follower's search when the variance of y falls to this share.", minimum=0, maximum=1
    )


@dataclass(frozen=True)
class LocalSearchSettings(NestedSettings):
    local_search_period: int = option(
        10, "Generations from one local search to the next.", minimum=1, maximum=100_000
    )
    local_search_steps: int = option(
        10,
        "The most steps of a local search, each with a follower solve.",
        minimum=1,
        maximum=100,
        published=1,
    )
    second_start: bool = option(
        True, "Search also from the best pair that no local search has been near.", published=False
    )
    second_opinion: bool = option(
        True, "Challenge a local search's new best pair by SQP from a random start.", published=False
    )
    feasible_start: bool = option(
        True, "Move half of the first members to where the fitted constraints hold.", published=False
    )
    negligible_error: float = option(
        1e-12,
        "Errors of Ψ and φ below this count as equal, and Ψ is then used.",
        minimum=0,
        maximum=1,
        published=0.0,
    )


@dataclass(frozen=True)
class NestedSqpSettings(LocalSearchSettings):
    mapping: Literal["none", "psi", "phi"] = option(
        "none", "The local search's model: of the follower's reply (psi), of its best value (phi), or none."
    )


@dataclass(frozen=True)
class BleaqSettings(LocalSearchSettings, FollowerGaSettings):
    # The local search supplies the precision, so a smaller population may stop sooner.
    upper_population: int | None = option(
        None,
        "Members of the leader's population. By default 10 per variable, from 20 to 50.",
        published=50,
        **_POPULATION,
    )
    variance_ratio: float = option(1e-4, _VARIANCE_HELP, minimum=0, maximum=1)
    lower_offspring: int = option(OFFSPRING, _OFFSPRING_HELP, minimum=1, maximum=10, published=2)
    cold_followers: bool = option(
        False, "Give every follower that is no convex quadratic program the whole GA of Table VI."
    )
    solve_probability: float = option(
        0.0,
        "The chance that an offspring is solved though it could be predicted. The authors' code uses 1.",
        minimum=0,
        maximum=1,
    )
    solve_new_best: bool = option(
        True, "Solve an offspring's follower if its prediction would take the lead.", published=False
    )
    polish_replies: bool = option(True, "Refine the result of every follower GA by SQP.", published=False)

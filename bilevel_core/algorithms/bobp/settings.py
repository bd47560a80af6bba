"""BOBP's settings."""

from dataclasses import dataclass
from typing import Literal

from bilevel_core.settings import PaperSettings, option


@dataclass(frozen=True)
class BobpSettings(PaperSettings):
    acquisition: Literal["lcb", "ei", "mpi"] = option(
        "lcb",
        "How the next x is chosen: lower confidence bound, expected improvement or maximum probability "
        "of improvement.",
    )
    k: float = option(
        2.0,
        "Deviations below the mean in the lower confidence bound. More explores more.",
        minimum=0,
        maximum=100,
    )
    kernel: Literal["matern52", "squared-exponential"] = option(
        "matern52", "The covariance function of the Gaussian processes.", published="squared-exponential"
    )
    initial_samples: int | None = option(
        None,
        "Latin-hypercube samples before the first model. By default one more than the leader has variables, "
        "and at least 5.",
        minimum=2,
        maximum=500,
    )
    restarts: int = option(
        2,
        "Further SLSQP starts for a follower that found no feasible reply, or whose reply would make a new "
        "best pair.",
        minimum=0,
        maximum=100,
        published=0,
    )
    feasible_restart: bool = option(
        True,
        "If SLSQP ends infeasible, start it again from the follower's most feasible point.",
        published=False,
    )
    model_margin: bool = option(
        True,
        "Model where the follower has a feasible reply. This costs follower evaluations.",
        published=False,
    )
    follower_tolerance: float = option(
        1e-10, "SLSQP's tolerance on f, as a share of its slope across the box.", minimum=0, maximum=1
    )
    stop_window: int = option(12, "The latest proposals that the stop rule looks at.", minimum=2, maximum=500)
    variance_ratio: float = option(
        1e-6, "Stop when their variance falls to this share of the initial design's.", minimum=0, maximum=1
    )
    second_look: bool = option(True, "Before the run ends, take 12 steps that explore more.", published=False)

"""TCEA's settings. Defaults by size are those of the paper's experiments."""

from dataclasses import dataclass

from bilevel_core.settings import PaperSettings, option


@dataclass(frozen=True)
class TceaSettings(PaperSettings):
    solve_all: bool = option(False, "Solve every offspring's follower, in place of only the promising ones.")
    upper_population: int | None = option(
        None,
        "Members. By default 25 for up to 2 leader variables, 50 for up to 5, and 100 beyond.",
        minimum=5,
        maximum=1000,
    )
    generations: int | None = option(
        None, "By default 50 for up to 5 leader variables, and 100 beyond.", minimum=1, maximum=100_000
    )
    crossover: float = option(
        0.8, "Each member's chance of a child on a sphere round the best.", minimum=0, maximum=1
    )
    mutation: float = option(0.1, "Each member's chance of a Gaussian mutant.", minimum=0, maximum=1)
    partial_share: float = option(
        0.5,
        "The share of those children that move in only one or two variables.",
        minimum=0,
        maximum=1,
        published=0.0,
    )
    partial_mutation: bool = option(True, "A mutant moves in one variable, and not in all.", published=False)
    rival_guesses: bool = option(
        True, "The polynomial competes with the replies of the best pair and of the nearest.", published=False
    )
    prediction_steps: int = option(
        4,
        "BFGS steps, or under constraints SQP steps, on each predicted reply.",
        minimum=0,
        maximum=100,
        published=0,
    )
    solve_best_prediction: bool = option(
        True, "Always solve the offspring with a generation's best prediction.", published=False
    )
    confirm_best: bool = option(
        True, "Look for a better reply before a pair becomes the best one.", published=False
    )
    correlation_threshold: float = option(
        0.5,
        "The size of ρ beyond which a cluster's F and f count as agreeing or opposed.",
        minimum=0,
        maximum=1,
    )
    promising_share: float = option(
        0.5,
        "An offspring is promising if its predicted F is among this best share of the members.",
        minimum=0,
        maximum=1,
    )
    lower_limit: int = option(
        200,
        "Evaluations of the global search that begins each follower solve.",
        minimum=20,
        maximum=1_000_000,
    )

    def members(self, n_upper: int) -> int:
        return self.upper_population or (25 if n_upper <= 2 else 50 if n_upper <= 5 else 100)

    def planned_generations(self, n_upper: int) -> int:
        return self.generations or (50 if n_upper <= 5 else 100)

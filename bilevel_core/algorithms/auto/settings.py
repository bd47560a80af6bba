"""What a user may set."""

from dataclasses import dataclass

from bilevel_core.settings import option


@dataclass(frozen=True)
class Settings:
    effort: float = option(
        1.0,
        "Multiplies the samples and restarts of every global search, at both levels.",
        minimum=0.5,
        maximum=20,
    )
    grouping: bool = option(True, "Find out which variables are independent, and solve them apart.")
    extra_rounds: int = option(
        3,
        "With a budget, ever wider rounds of search follow the first. It stops after this many in a row "
        "have found nothing better.",
        minimum=0,
        maximum=10,
    )
    use_formulas: bool | None = option(
        None,
        "Read the formulas, and prove the answer as exact does. Unless set, that is done for problems from "
        "files and the editor, but not for built-in ones or in experiments.",
    )
    fit_polynomials: bool = option(
        True, "If the functions' values show them to be polynomials of low degree, solve those as exact does."
    )

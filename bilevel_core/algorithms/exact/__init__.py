"""`exact`: reads the formulas, and proves its answer with SCIP. docs/algorithms/exact.md has the method."""

from dataclasses import dataclass
from typing import cast

from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.exact.proof import Proof
from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox, WholeProblem
from bilevel_core.errors import InputError
from bilevel_core.settings import option


@dataclass(frozen=True)
class Settings:
    work: int = option(
        200_000,
        "It stops after this much work, with its best pair and its bound. A unit is a node of branch and "
        "bound, or 15 simplex iterations, and less in a large problem.",
        minimum=1,
    )


def search(box: BlackBox, settings: Settings, rng: Rng) -> Search:
    if (formulas := cast(WholeProblem, box).formulas) is None:
        raise InputError(
            "exact needs formulas, and this problem has functions only. Use auto, or a problem file."
        )
    try:
        proof = Proof(box, formulas(), rng)
    except InputError as error:
        raise InputError(f"exact cannot take this problem: {error}.") from None
    return proof.run(settings.work)


ALGORITHM = Algorithm(
    name="exact",
    label="Exact",
    summary="Reads the formulas, replaces the follower by its optimality conditions and by cuts, and proves "
    "the answer by branch and bound.",
    source="After Mitsos, Lemonidis and Barton (2008), on SCIP",
    settings=Settings,
    search=search,
    takes=[feature for feature in Feature if feature is not Feature.FOLLOWER_SOLVER],
)

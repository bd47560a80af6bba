"""BOBP: Bayesian optimisation of F(x, y*(x)), with the follower solved by SLSQP."""

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.algorithms.bobp.search import bobp
from bilevel_core.algorithms.bobp.settings import BobpSettings
from bilevel_core.search.de import de_search

ALGORITHM = Algorithm(
    name="bobp",
    label="BOBP",
    summary="A Gaussian process learns the leader's value of each choice, and picks the next one to try.",
    source="Kieffer, Danoy, Bouvry and Nagih (2017)",
    settings=BobpSettings,
    search=bobp,
    single_level=de_search,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)

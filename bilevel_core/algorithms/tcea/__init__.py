"""TCEA: an evolutionary algorithm that solves only the followers of promising offspring."""

from bilevel_core.algorithms.base import Algorithm, Feature
from bilevel_core.algorithms.tcea.search import tcea
from bilevel_core.algorithms.tcea.settings import TceaSettings
from bilevel_core.search.de import de_search

ALGORITHM = Algorithm(
    name="tcea",
    label="TCEA",
    summary="A polynomial predicts each reply, and the correlation of F and f in each cluster decides which "
    "followers are really solved.",
    source="Liu, Li, Chen and Ma (2022)",
    settings=TceaSettings,
    search=tcea,
    single_level=de_search,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)

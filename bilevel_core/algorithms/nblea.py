"""NBLEA: one steady-state GA for the leader, and another for the follower at every x."""

from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.bleaq.follower import GaFollower
from bilevel_core.algorithms.bleaq.nested import NestedGa
from bilevel_core.algorithms.bleaq.settings import NbleaSettings
from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.search.ga import ga_search


def search(box: BlackBox, settings: NbleaSettings, rng: Rng) -> Search:
    return NestedGa(box, settings, GaFollower(box, settings, rng), rng).run()


ALGORITHM = Algorithm(
    name="nblea",
    label="NBLEA",
    summary="A genetic algorithm for the leader runs another for the follower at every x: a plain baseline.",
    source="Sinha, Malo and Deb (2014), Test problem construction for single-objective bilevel optimization",
    settings=NbleaSettings,
    search=search,
    single_level=ga_search,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)

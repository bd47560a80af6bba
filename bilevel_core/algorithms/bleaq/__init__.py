"""BLEAQ-II, its Ψ-only form, and the nested approach that its paper starts from."""

from functools import partial

from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.bleaq.follower import SqpFollower
from bilevel_core.algorithms.bleaq.mapped import MappedGa
from bilevel_core.algorithms.bleaq.nested import NestedGa
from bilevel_core.algorithms.bleaq.predicting import PredictingGa
from bilevel_core.algorithms.bleaq.settings import BleaqSettings, NestedSqpSettings
from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.events.mappings import MappingKind
from bilevel_core.search.ga import ga_search

_PAPER = "Sinha, Lu, Deb and Malo, Bilevel optimization based on iterative approximation of mappings"


def _nested_sqp(box: BlackBox, settings: NestedSqpSettings, rng: Rng) -> Search:
    follower = SqpFollower(box, rng)
    if settings.mapping == "none":
        return NestedGa(box, settings, follower, rng).run()
    return MappedGa(box, settings, follower, rng, (MappingKind(settings.mapping),)).run()


def _bleaq(allowed: tuple[MappingKind, ...], box: BlackBox, settings: BleaqSettings, rng: Rng) -> Search:
    return PredictingGa(box, settings, rng, allowed).run()


NESTED_SQP = Algorithm(
    name="nested-sqp",
    label="Nested GA + SQP",
    summary="A GA for the leader and SQP for the follower; a local search on Ψ or φ is optional.",
    source=f"{_PAPER}, section IV",
    settings=NestedSqpSettings,
    search=_nested_sqp,
    single_level=ga_search,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)
BLEAQ = Algorithm(
    name="bleaq",
    label="BLEAQ (Ψ only)",
    summary="BLEAQ-II with φ switched off, standing in for its predecessor: it models only the reply.",
    source=f"{_PAPER}, section VI, without φ",
    settings=BleaqSettings,
    search=partial(_bleaq, (MappingKind.PSI,)),
    single_level=ga_search,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)
BLEAQ2 = Algorithm(
    name="bleaq2",
    label="BLEAQ-II",
    summary="Quadratic models of the follower's reply (Ψ) and best value (φ) replace most follower solves.",
    source=f"{_PAPER}, section VI",
    settings=BleaqSettings,
    search=partial(_bleaq, (MappingKind.PSI, MappingKind.PHI)),
    single_level=ga_search,
    takes=(Feature.EQUALITIES, Feature.OPTIMISTIC_TIES, Feature.FOLLOWER_SOLVER),
)

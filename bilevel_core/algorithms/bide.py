"""BIDE: differential evolution at both levels, with a fresh follower run for every leader trial."""

from bilevel_core.algorithms.base import Algorithm, Feature, Search
from bilevel_core.algorithms.nested_de import DeSettings, Leaders, evolved_replies, first_pairs
from bilevel_core.arrays import Rng
from bilevel_core.blackbox import BlackBox
from bilevel_core.events import Best, Population
from bilevel_core.search.convergence import collapsed
from bilevel_core.search.de import de_search
from bilevel_core.stopping import StopReason

_UPPER_LIMIT = 6000
_LOWER_LIMIT = 3000


def _search(box: BlackBox, settings: DeSettings, rng: Rng) -> Search:
    upper_limit = settings.upper_limit or box.budget.upper or _UPPER_LIMIT
    lower_limit = settings.lower_limit or _LOWER_LIMIT
    pairs = yield from first_pairs(box, settings, lower_limit, rng)
    leaders = Leaders(box, settings, pairs)
    while True:
        yield Population.of(pairs)
        yield Best(leaders.best)
        if settings.stop_early and collapsed(leaders.x, box.upper_bounds):
            return StopReason.CONVERGED
        if leaders.stalled():
            return StopReason.STAGNATED
        if box.upper_evaluations >= upper_limit:
            return StopReason.UPPER_BUDGET
        pairs = evolved_replies(box, leaders.trials(rng), settings, lower_limit, rng)
        leaders.select(pairs)


ALGORITHM = Algorithm(
    name="bide",
    label="BIDE",
    summary="Differential evolution at both levels; every leader trial gets a fresh follower run.",
    source="Angelo, Krempser and Barbosa (2013)",
    settings=DeSettings,
    search=_search,
    single_level=de_search,
    takes=(Feature.EQUALITIES, Feature.FOLLOWER_SOLVER),
)
